"""The host's loop: it brings columns from a design, screens the rest, and calls `path`."""

from nonconvex_ag.regression.screening._engine import LEAST_L1_RATIO, Engine, Problem, Trace
from nonconvex_ag.regression.screening._shape import PENALTIES, Shape
from nonconvex_ag.regression.screening._solve import MAX_STEPS, solve_lambdas
from nonconvex_ag.regression.screening._terms import Terms
from nonconvex_ag.regression.screening._working_set import batch_size
