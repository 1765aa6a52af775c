"""Regression paths for people with X and y."""

from nonconvex_ag.regression._cv import CVResult, cv_path
from nonconvex_ag.regression._fit import ConvergenceWarning, SeparationWarning, fit_path
from nonconvex_ag.regression._mixed import MixedPathFit, fit_mixed_path
from nonconvex_ag.regression._plots import plot_convergence, plot_penalty
from nonconvex_ag.regression._result import Model, PathFit, load

__all__ = [
    "CVResult",
    "ConvergenceWarning",
    "MixedPathFit",
    "Model",
    "PathFit",
    "SeparationWarning",
    "cv_path",
    "fit_mixed_path",
    "fit_path",
    "load",
    "plot_convergence",
    "plot_penalty",
]
