"""Proximal operators as plain, entrywise functions.

Each returns the ``u`` that minimizes ``(u - x)**2 / (2 * step) + penalty(u)``. A complex
``x`` is shrunk by its modulus.
"""

from nonconvex_ag.core.penalties import l1, mcp, scad

__all__ = ["l1", "mcp", "scad"]
