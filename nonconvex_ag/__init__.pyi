from . import families, prox
from .core.losses import (
    Cox,
    GeneralizedLeastSquares,
    Huber,
    LeastSquares,
    Logistic,
    Multinomial,
    Poisson,
)
from .core.methods import AdaptiveAG, GhadimiLan, OptimalAG, ProximalGradient
from .core.newton import NewtonAG
from .core.numerics import Params
from .core.operators import Constraint, Proximal, Spectral, TotalVariation
from .core.path import ag_path, lambda_max
from .core.penalties import L1, MCP, SCAD, LogSum, Penalty
from .core.problem import History, Solution, Status
from .core.solve import ag_solve
from .core.transform import ag_eval_params, ag_transform
from .data.plink import kinship, open_plink, read_plink_table
from .families import Family
from .genetics import DisagreementWarning, fit_summary_path, read_summary_statistics
from .regression import (
    ConvergenceWarning,
    SeparationWarning,
    cv_path,
    fit_mixed_path,
    fit_path,
    fit_paths,
    stability_selection,
)
from .regression.plots import plot_convergence, plot_penalty
from .regression.results import (
    CVResult,
    MixedPathFit,
    Model,
    PathFit,
    Stability,
    SummaryPathFit,
    load,
)

__version__: str
__all__ = [
    "L1",
    "MCP",
    "SCAD",
    "AdaptiveAG",
    "CVResult",
    "Constraint",
    "ConvergenceWarning",
    "Cox",
    "DisagreementWarning",
    "Family",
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
    "Stability",
    "Status",
    "SummaryPathFit",
    "TotalVariation",
    "ag_eval_params",
    "ag_path",
    "ag_solve",
    "ag_transform",
    "cv_path",
    "families",
    "fit_mixed_path",
    "fit_path",
    "fit_paths",
    "fit_summary_path",
    "kinship",
    "lambda_max",
    "load",
    "open_plink",
    "plot_convergence",
    "plot_penalty",
    "prox",
    "read_plink_table",
    "read_summary_statistics",
    "stability_selection",
]
