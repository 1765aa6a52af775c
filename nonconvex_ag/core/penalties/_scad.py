"""SCAD, the smoothly clipped absolute deviation."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from nonconvex_ag.core.numerics import Requirement, above, as_number
from nonconvex_ag.core.numerics.tree import like
from nonconvex_ag.core.penalties._base import Penalty
from nonconvex_ag.core.penalties._thresholding import along, as_inexact, best_of, l1


class SCAD(Penalty):
    """Fan and Li's (2001) smoothly clipped absolute deviation.

    Its slope is ``lam`` up to ``|x| = lam``, then falls linearly to 0 at ``gamma * lam``.
    ``gamma`` (often written ``a``) must exceed 1; for a loss of curvature 1, take it above 2.
    See `Penalty` for the options.
    """

    lam: Any = eqx.field(default=1.0, converter=as_number)
    gamma: Any = eqx.field(default=3.7, converter=as_number)

    def smooth(self, t: Array, lam: Array) -> Array:
        return _smooth(t, lam, like(self.gamma, t))

    def _knots(self) -> tuple[float, float]:
        return 1.0, float(self.gamma)

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        yield above("SCAD's gamma", self.gamma, 1)


def _smooth(t: Array, lam: Any, gamma: Any) -> Array:
    bent = jnp.where(t > lam, (t - lam) ** 2 * (-0.5 / (gamma - 1)), 0)
    return jnp.where(t < gamma * lam, bent, (gamma + 1) * lam**2 / 2 - lam * t)


def scad(x: ArrayLike, lam: ArrayLike, gamma: ArrayLike = 3.7, step: ArrayLike = 1.0) -> Array:
    """The exact operator of SCAD, also where ``step >= gamma - 1`` makes it nonconvex."""
    size, knot = jnp.abs(as_inexact(x)), jnp.multiply(gamma, lam)
    ratio = jnp.divide(step, jnp.subtract(gamma, 1))
    # Where the middle piece is concave its least value is at an end, which a neighbour covers.
    middle = (size - ratio * knot) / jnp.where(ratio < 1, 1 - ratio, 1)
    candidates = [
        jnp.minimum(l1(size, lam, step), lam),
        jnp.clip(middle, lam, knot),
        jnp.maximum(size, knot),
    ]
    costs = [lam * u + _smooth(u, lam, gamma) for u in candidates]
    return along(x, best_of(candidates, costs, size, step))
