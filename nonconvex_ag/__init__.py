"""Sparse models with SCAD and MCP penalties, by accelerated gradient in JAX."""

from nonconvex_ag import prox
from nonconvex_ag._params import Params
from nonconvex_ag.losses import (
    Cox,
    GeneralizedLeastSquares,
    Huber,
    LeastSquares,
    Logistic,
    Multinomial,
    Poisson,
)
from nonconvex_ag.penalties import L1, MCP, SCAD, LogSum, Penalty
from nonconvex_ag.solver import (
    AdaptiveAG,
    GhadimiLan,
    History,
    OptimalAG,
    ProximalGradient,
    Solution,
    Status,
    ag_eval_params,
    ag_path,
    ag_solve,
    ag_transform,
)
