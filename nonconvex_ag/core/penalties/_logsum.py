"""The log-sum penalty."""

import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from nonconvex_ag.core.numerics import Requirement, above, as_number
from nonconvex_ag.core.numerics.tree import like
from nonconvex_ag.core.penalties._base import Penalty


class LogSum(Penalty):
    """The log-sum penalty, ``gamma * lam**2 * log(1 + |x| / (gamma * lam))``.

    It is scaled to have MCP's slope and curvature at 0, so ``lam`` and ``gamma`` mean the same
    in both. ``gamma`` must be positive. See `Penalty` for the options.
    """

    lam: Any = eqx.field(default=1.0, converter=as_number)
    gamma: Any = eqx.field(default=3.0, converter=as_number)

    def smooth(self, t: Array, lam: Array) -> Array:
        return _smooth(t, lam, like(self.gamma, t))

    def _knots(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        yield above("LogSum's gamma", self.gamma, 0)


def _smooth(t: Array, lam: Any, gamma: Any) -> Array:
    width = gamma * jnp.where(lam > 0, lam, 1)
    return lam * (width * jnp.log1p(t / width) - t)
