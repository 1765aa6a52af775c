"""Sparse models with SCAD and MCP penalties, by accelerated gradient in JAX."""

from nonconvex_ag import _moved, prox  # noqa: F401
from nonconvex_ag.design import kinship, open_plink, read_plink_table
from nonconvex_ag.losses import (
    Cox,
    GeneralizedLeastSquares,
    Huber,
    LeastSquares,
    Logistic,
    Multinomial,
    Poisson,
)
from nonconvex_ag.numerics import Params
from nonconvex_ag.operators import Constraint, Proximal, Spectral, TotalVariation
from nonconvex_ag.path import NewtonAG, ag_path, ag_solve, lambda_max
from nonconvex_ag.penalties import L1, MCP, SCAD, LogSum, Penalty
from nonconvex_ag.regression import (
    ConvergenceWarning,
    CVResult,
    MixedPathFit,
    Model,
    PathFit,
    SeparationWarning,
    cv_path,
    fit_mixed_path,
    fit_path,
    load,
    plot_convergence,
    plot_penalty,
)
from nonconvex_ag.solver import (
    AdaptiveAG,
    GhadimiLan,
    History,
    OptimalAG,
    ProximalGradient,
    Solution,
    Status,
    ag_eval_params,
    ag_transform,
)

__version__ = "0.2.0"
__all__ = [
    "L1",
    "MCP",
    "SCAD",
    "AdaptiveAG",
    "CVResult",
    "Constraint",
    "ConvergenceWarning",
    "Cox",
    "GeneralizedLeastSquares",
    "GhadimiLan",
    "History",
    "Huber",
    "LeastSquares",
    "LogSum",
    "Logistic",
    "MixedPathFit",
    "Model",
    "Multinomial",
    "NewtonAG",
    "OptimalAG",
    "Params",
    "PathFit",
    "Penalty",
    "Poisson",
    "Proximal",
    "ProximalGradient",
    "SeparationWarning",
    "Solution",
    "Spectral",
    "Status",
    "TotalVariation",
    "ag_eval_params",
    "ag_path",
    "ag_solve",
    "ag_transform",
    "cv_path",
    "fit_mixed_path",
    "fit_path",
    "kinship",
    "lambda_max",
    "load",
    "open_plink",
    "plot_convergence",
    "plot_penalty",
    "prox",
    "read_plink_table",
]
