"""The functional core: pure, and safe under jit, vmap and grad."""

from nonconvex_ag.solver._methods import AdaptiveAG, GhadimiLan, OptimalAG, ProximalGradient
from nonconvex_ag.solver._path import ag_path
from nonconvex_ag.solver._solution import History, Solution, Status
from nonconvex_ag.solver._solve import ag_solve
from nonconvex_ag.solver._transform import ag_eval_params, ag_transform

__all__ = [
    "AdaptiveAG",
    "GhadimiLan",
    "History",
    "OptimalAG",
    "ProximalGradient",
    "Solution",
    "Status",
    "ag_eval_params",
    "ag_path",
    "ag_solve",
    "ag_transform",
]
