"""What a fit returns, the rules that choose a model from it, and its saved form."""

from nonconvex_ag.regression.results._cv import CVResult, curves_of, losses_of
from nonconvex_ag.regression.results._false_discoveries import Thresholds
from nonconvex_ag.regression.results._fits import Rows, Training
from nonconvex_ag.regression.results._load import load
from nonconvex_ag.regression.results._mixed import MixedPathFit
from nonconvex_ag.regression.results._model import Model
from nonconvex_ag.regression.results._new_rows import UNSEEN
from nonconvex_ag.regression.results._path_fit import PathFit, shortened
from nonconvex_ag.regression.results._stability import Stability
from nonconvex_ag.regression.results._storage import write_whole
from nonconvex_ag.regression.results._summary import Summary
from nonconvex_ag.regression.results._summary_fit import Blocks, SummaryPathFit
