"""What a fit returns, the rules that choose a model from it, and its saved form."""

from nonconvex_ag.results._cv import CVResult, curve_of, losses_of
from nonconvex_ag.results._fits import Rows, Training
from nonconvex_ag.results._load import load
from nonconvex_ag.results._mixed import MixedPathFit
from nonconvex_ag.results._model import Model
from nonconvex_ag.results._path import PathFit, shortened
from nonconvex_ag.results._summary import Summary

__all__ = ["Summary"]
