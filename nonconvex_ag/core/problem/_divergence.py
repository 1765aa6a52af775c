"""Telling that an objective has no minimum, by following it along a ray.

It may fall without limit. Or it may level off toward infinity, as on separated classes, where the
gradient vanishes and so passes any KKT check.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.numerics import tree
from nonconvex_ag.core.penalties import Penalty

_LENGTHS = (
    0,
    1 / 32,
    1,
    3,
    7,
    1e6,
    1e8,
)  # along the ray from x through 2 x, 1, 3 and 7 each double x
_PLUNGE = 1e5  # times the objective's size. One that is bounded below by 0 never falls so far.


class Ray(NamedTuple):
    """The loss at each of `_LENGTHS`, and by how much the objective has fallen there."""

    loss: Float[Array, "lengths"]
    fall: Float[Array, "lengths"]

    @classmethod
    def of(
        cls, loss_at: Callable[[Scalar], Scalar], penalty: Penalty, x: PyTree, direction: PyTree
    ) -> "Ray":
        """``loss_at(t)`` is the loss at ``x + t * direction``."""

        def both(length: Scalar) -> tuple[Scalar, Scalar]:
            own = penalties.extended(penalty, tree.add_scaled(x, length, direction))
            return tree.like(loss_at(length), own), own

        loss, own = jax.lax.map(both, jnp.asarray(_LENGTHS, tree.scalar_dtype(x)))
        # Where a penalty is flat its two parts cancel, and what is left is rounding.
        flat = _is_flat(own[0], own[3]) & (own < jnp.inf)
        return cls(loss, loss[0] - loss + jnp.where(flat, 0, own[0] - own))

    def never_rises(self) -> Bool[Array, ""]:
        """As far as 2 x. A loss that is already near its least value may overflow there."""
        return ~jnp.any(self.fall[:3] < -self._noise)

    def levels_off(self) -> Bool[Array, ""]:
        """Whether it keeps falling to the far end, or by ever less, which no quadratic does."""
        fall = self.fall
        slowing = fall[3] - fall[2] <= fall[2] / 2
        return (
            self._falls()
            & (self.loss[2] != 0)
            & (slowing | (fall[-1] > fall[4]) | (fall[2] == jnp.inf))
        )

    def plunges(self, before: Scalar) -> Bool[Array, ""]:
        """Whether it falls to far below its size here, and its value ``before``."""
        here, vast = self.loss[0], float(jnp.finfo(self.loss.dtype).max) ** 0.4
        far = self._falls() & jnp.any(self.fall > _PLUNGE * (jnp.abs(here) + jnp.abs(before)))
        return far | ((here < -vast) & (here < -_PLUNGE * jnp.abs(before)))

    @property
    def _noise(self) -> Scalar:
        return tree.rounding(self.loss) * jnp.abs(self.loss[0])

    def _falls(self) -> Bool[Array, ""]:
        return (self.fall[1] > self._noise) & ~jnp.any(jnp.diff(self.fall[:5]) < -self._noise)


def lets_go(penalty: Penalty, x: PyTree) -> Bool[Array, ""]:
    """Whether ``x`` could grow at no cost in penalty."""
    return _is_flat(*(penalties.extended(penalty, tree.scale(factor, x)) for factor in (1, 4)))


def _is_flat(value: Scalar, further: Scalar) -> Bool[Array, ""]:
    return further <= 1.01 * value
