"""Penalties, each split into a convex part with a proximal operator and a smooth part.

``__all__`` is public. The other names here are for the rest of the package.
"""

from nonconvex_ag.penalties._base import (
    Penalty,
    check_solvable,
    is_entrywise,
    map_leaves,
    overrides,
    replace,
    requirements,
    smooth_lipschitz,
    total,
)
from nonconvex_ag.penalties._builtin import L1, MCP, SCAD, LogSum
from nonconvex_ag.penalties._flat import at_lambda, flatten, take
from nonconvex_ag.penalties._groups import Labels
from nonconvex_ag.penalties._leaf import LeafPenalty

__all__ = ["L1", "MCP", "SCAD", "LogSum", "Penalty"]
