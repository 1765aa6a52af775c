"""Regression paths for people with X and y."""

from nonconvex_ag.regression._cv import cv_path
from nonconvex_ag.regression._fit import fit_path
from nonconvex_ag.regression._many import fit_paths
from nonconvex_ag.regression._mixed import fit_mixed_path
from nonconvex_ag.regression._request import read_grid
from nonconvex_ag.regression._stability import stability_selection
from nonconvex_ag.regression._warnings import ConvergenceWarning, SeparationWarning
from nonconvex_ag.regression.plots import plot_convergence, plot_penalty
from nonconvex_ag.regression.results import (
    CVResult,
    MixedPathFit,
    Model,
    PathFit,
    Stability,
    Summary,
    load,
)

__all__ = [
    "CVResult",
    "ConvergenceWarning",
    "MixedPathFit",
    "Model",
    "PathFit",
    "SeparationWarning",
    "Stability",
    "Summary",
    "cv_path",
    "fit_mixed_path",
    "fit_path",
    "fit_paths",
    "load",
    "plot_convergence",
    "plot_penalty",
    "stability_selection",
]
