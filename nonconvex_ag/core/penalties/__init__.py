"""Penalties, each split into a convex part with a proximal operator and a smooth part."""

from nonconvex_ag.core.penalties._base import (
    Composite,
    Penalty,
    gradient_mapping,
    has_plain_kink,
    map_leaves,
    options_of,
    replace,
)
from nonconvex_ag.core.penalties._flat import at_lambda, flatten, take
from nonconvex_ag.core.penalties._groups import Labelled
from nonconvex_ag.core.penalties._interface import (
    averaged,
    concave,
    concave_gradient,
    concave_lipschitz,
    extended,
    is_entrywise,
    knots,
    on_leaves,
    prox_by_entry,
    requirements,
    rescaled,
    total,
    traits,
)
from nonconvex_ag.core.penalties._lasso import L1
from nonconvex_ag.core.penalties._leaf import LeafPenalty, slope
from nonconvex_ag.core.penalties._logsum import LogSum
from nonconvex_ag.core.penalties._mcp import MCP, mcp
from nonconvex_ag.core.penalties._parts import as_penalty, checked_terms
from nonconvex_ag.core.penalties._scad import SCAD, scad
from nonconvex_ag.core.penalties._thresholding import l1
