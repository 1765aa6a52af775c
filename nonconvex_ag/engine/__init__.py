"""The host's loop: it brings columns from a design, screens the rest, and calls `path`."""

from nonconvex_ag.engine._path import LEAST_L1_RATIO, Engine, Problem, Trace
from nonconvex_ag.engine._terms import PENALTIES, Terms
from nonconvex_ag.engine._working_set import batch_size
