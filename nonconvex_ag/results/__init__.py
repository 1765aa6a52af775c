"""What a fit returns, the rules that choose a model from it, and its saved form."""

from nonconvex_ag.results._cv import CVResult
from nonconvex_ag.results._fits import Training
from nonconvex_ag.results._mixed import MixedPathFit
from nonconvex_ag.results._path import Model, PathFit, load, shortened
from nonconvex_ag.results._summary import Summary
