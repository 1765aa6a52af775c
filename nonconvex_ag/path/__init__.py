"""The engine's pure layers, and `ag_solve` and `ag_path` on top of them.

The other names here are what the host's loop in `engine` needs of those layers.
"""

from nonconvex_ag.path._batch import Batch, Fits, solve_batch
from nonconvex_ag.path._ending import RUNAWAY, SATURATED, saturation
from nonconvex_ag.path._grid import LEAST_BRIDGE, TALL_RATIO, WIDE_RATIO, ratio_requirement
from nonconvex_ag.path._model import Point, Tuning
from nonconvex_ag.path._newton import NewtonAG
from nonconvex_ag.path._path import ag_path, lambda_max
from nonconvex_ag.path._problem import worth_a_hessian
from nonconvex_ag.path._smooth import Gram, Linear
from nonconvex_ag.path._solve import ag_solve

__all__ = ["NewtonAG", "ag_path", "ag_solve", "lambda_max"]
