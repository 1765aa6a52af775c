"""The lasso, SCAD, MCP and the log-sum penalty."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import equinox as eqx
from jaxtyping import Array

from nonconvex_ag.numerics import Requirement, above, as_number, shapes
from nonconvex_ag.numerics.tree import like
from nonconvex_ag.penalties._base import Penalty


class L1(Penalty):
    """The lasso, ``lam * |x|``. See `Penalty` for weights, ridge, groups and bounds.

    >>> import jax.numpy as jnp
    >>> float(L1(0.5)(jnp.array([1.0, -3.0])))
    2.0
    """

    if TYPE_CHECKING:
        lam: Any = 1.0


class SCAD(Penalty):
    """Fan and Li's (2001) smoothly clipped absolute deviation.

    Its slope is ``lam`` up to ``|x| = lam``, then falls linearly to 0 at ``gamma * lam``.
    ``gamma`` (often written ``a``) must exceed 1; for a loss of curvature 1, take it above 2.
    See `Penalty` for the options.
    """

    lam: Any = eqx.field(default=1.0, converter=as_number)
    gamma: Any = eqx.field(default=3.7, converter=as_number)

    def smooth(self, t: Array, lam: Array) -> Array:
        return shapes.scad(t, lam, like(self.gamma, t))

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        yield above("SCAD's gamma", self.gamma, 1)


class MCP(Penalty):
    """Zhang's (2010) minimax concave penalty.

    Its slope falls linearly from ``lam`` at 0 to 0 at ``|x| = gamma * lam``. ``gamma`` must
    be positive; for a loss of curvature 1, take it above 1. See `Penalty` for the options.
    """

    lam: Any = eqx.field(default=1.0, converter=as_number)
    gamma: Any = eqx.field(default=3.0, converter=as_number)

    def smooth(self, t: Array, lam: Array) -> Array:
        return shapes.mcp(t, lam, like(self.gamma, t))

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        yield above("MCP's gamma", self.gamma, 0)


class LogSum(Penalty):
    """The log-sum penalty, ``gamma * lam**2 * log(1 + |x| / (gamma * lam))``.

    It is scaled to have MCP's slope and curvature at 0, so ``lam`` and ``gamma`` mean the same
    in both. ``gamma`` must be positive. See `Penalty` for the options.
    """

    lam: Any = eqx.field(default=1.0, converter=as_number)
    gamma: Any = eqx.field(default=3.0, converter=as_number)

    def smooth(self, t: Array, lam: Array) -> Array:
        return shapes.logsum(t, lam, like(self.gamma, t))

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        yield above("LogSum's gamma", self.gamma, 0)
