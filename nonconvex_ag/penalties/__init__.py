"""Penalties, each split into a convex part with a proximal operator and a smooth part."""

from nonconvex_ag.penalties._base import Penalty
from nonconvex_ag.penalties._builtin import L1, MCP, SCAD, LogSum

__all__ = ["L1", "MCP", "SCAD", "LogSum", "Penalty"]
