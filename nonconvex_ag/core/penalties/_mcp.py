"""MCP, the minimax concave penalty."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from nonconvex_ag.core.numerics import Requirement, above, as_number
from nonconvex_ag.core.numerics.tree import like
from nonconvex_ag.core.penalties._base import Penalty
from nonconvex_ag.core.penalties._thresholding import along, as_inexact, best_of, l1


class MCP(Penalty):
    """Zhang's (2010) minimax concave penalty.

    Its slope falls linearly from ``lam`` at 0 to 0 at ``|x| = gamma * lam``. ``gamma`` must
    be positive; for a loss of curvature 1, take it above 1. See `Penalty` for the options.
    """

    lam: Any = eqx.field(default=1.0, converter=as_number)
    gamma: Any = eqx.field(default=3.0, converter=as_number)

    def smooth(self, t: Array, lam: Array) -> Array:
        return _smooth(t, lam, like(self.gamma, t))

    def _knots(self) -> tuple[float, float]:
        return 0.0, float(self.gamma)

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        yield above("MCP's gamma", self.gamma, 0)


def _smooth(t: Array, lam: Any, gamma: Any) -> Array:
    return jnp.where(t < gamma * lam, t**2 * (-0.5 / gamma), gamma * lam**2 / 2 - lam * t)


def mcp(x: ArrayLike, lam: ArrayLike, gamma: ArrayLike = 3.0, step: ArrayLike = 1.0) -> Array:
    """The exact operator of MCP: firm thresholding, or hard once ``step >= gamma``."""
    size, knot = jnp.abs(as_inexact(x)), jnp.multiply(gamma, lam)
    bend = 1 - jnp.divide(step, gamma)
    inner = jnp.where(bend > 0, l1(size, lam, step) / jnp.where(bend > 0, bend, 1), 0)
    candidates = [jnp.minimum(inner, knot), jnp.maximum(size, knot)]
    costs = [lam * u + _smooth(u, lam, gamma) for u in candidates]
    return along(x, best_of(candidates, costs, size, step))
