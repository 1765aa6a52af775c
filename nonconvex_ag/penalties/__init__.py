"""Penalties, each split into a convex part with a proximal operator and a smooth part.

``__all__`` is public. The other names here are for the rest of the package.
"""

from nonconvex_ag.penalties._base import (
    Composite,
    Penalty,
    gradient_mapping,
    has_plain_kink,
    map_leaves,
    replace,
)
from nonconvex_ag.penalties._builtin import L1, MCP, SCAD, LogSum
from nonconvex_ag.penalties._flat import at_lambda, flatten, take
from nonconvex_ag.penalties._groups import Labels
from nonconvex_ag.penalties._interface import (
    averaged,
    concave,
    concave_gradient,
    concave_lipschitz,
    extended,
    is_entrywise,
    on_leaves,
    overrides,
    prox_by_entry,
    requirements,
    rescaled,
    total,
)
from nonconvex_ag.penalties._leaf import LeafPenalty
from nonconvex_ag.penalties._parts import as_penalty, checked_terms

__all__ = ["L1", "MCP", "SCAD", "LogSum", "Penalty"]
