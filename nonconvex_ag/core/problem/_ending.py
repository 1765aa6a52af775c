"""Where a path ends, and which of its fits have no minimum to converge to.

A path ends before a fit with too many columns, or at one that is *saturated*: it explains nearly
all of the deviance of classes or survival times, so the coefficients can only grow from there.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree, Scalar

from nonconvex_ag.core import losses, penalties
from nonconvex_ag.core.losses import Loss
from nonconvex_ag.core.numerics import Params, tree, when
from nonconvex_ag.core.penalties import Penalty
from nonconvex_ag.core.problem._certificate import finite
from nonconvex_ag.core.problem._divergence import Ray, lets_go
from nonconvex_ag.core.problem._solution import Outcome

SATURATED = 0.01  # the share of the null deviance that is left in a saturated fit
RUNAWAY = 100  # a fit that stalls with a predictor of this range is chasing separated outcomes


def saturation(least: Any, null: Any) -> Any:
    """The loss below which a fit is saturated, from the least that any has, and the null fit's."""
    return least + SATURATED * (null - least)


def num_active(x: PyTree, by_column: bool) -> Int[Array, ""]:
    """The nonzero entries, or the columns of a built-in loss that have one. No intercept counts."""
    nodes = jax.tree.leaves(x, is_leaf=lambda node: isinstance(node, Params))
    leaves = jax.tree.leaves([each.coef if isinstance(each, Params) else each for each in nodes])
    used = [
        (leaf != 0).reshape(len(leaf), -1).any(1) if by_column else leaf != 0 for leaf in leaves
    ]
    return jnp.sum(jnp.stack([jnp.sum(each, dtype=jnp.int32) for each in used]), dtype=jnp.int32)


class Ending:
    """The rules, for one problem.

    Args:
        linear: The loss if it is a built-in one, and else None.
        may_end: Whether the later lambdas may be skipped at all.
        at_any_saturation: Whether saturation ends the path even where the penalty still holds the
            coefficients, so that each later lambda has a minimum.
    """

    def __init__(
        self,
        loss: Loss,
        linear: Any,
        penalty: Penalty,
        x: PyTree,
        max_active: Any,
        may_end: Any,
        at_any_saturation: bool,
    ) -> None:
        self._loss, self._linear, self._penalty = loss, linear, penalty
        self.max_active, self._may_end, self._at_any = max_active, may_end, at_any_saturation
        self._least = None if linear is None else losses.least_loss(linear, tree.scalar_dtype(x))
        if self._least is not None:
            blank = jnp.zeros(losses.predictor_shape(linear, x), self._least.dtype)
            self._at_zero = losses.of_predictor(linear)(blank)
            ridge = next(penalties.on_leaves(penalty, x)).ridge
            if ridge is not None:  # on every column, it keeps the coefficients finite
                self._least = jnp.where(jnp.all(ridge > 0), jnp.nan, self._least)

    def least_value(self, null: Scalar) -> Any:
        """The loss below which a fit may be the last. ``null`` is NaN if that fit was not made."""
        concave = penalties.traits(self._penalty).concave
        if self._least is None or not (self._at_any or concave):
            return -jnp.inf
        return saturation(self._least, jnp.where(jnp.isnan(null), self._at_zero, null))

    def judge(self, lam: Scalar, fit: Outcome, null: Scalar) -> tuple[Array, Array]:
        """Whether ``fit`` has stalled on its way to infinity, and whether the path ends at it."""
        stalled = ends = jnp.array(False)
        if self._least is not None:
            free = lets_go(penalties.replace(self._penalty, lam=finite(lam)), fit.x)
            spread = losses.spread(self._linear, fit.x)
            stalled = free & ~fit.certified & (spread > RUNAWAY) & (fit.value < self._at_zero)
            saturated = (fit.value < self.least_value(null)) & (self._at_any | free)
            ends = self._may_end & (stalled | saturated)
        if self.max_active is not None:
            ends |= num_active(fit.x, self._linear is not None) > self.max_active
        return stalled, ends & (lam < jnp.inf)

    def diverged(self, lambdas: Float[Array, "fits"], fits: Outcome, lockstep: bool) -> Array:
        """Which ``fits`` only look stationary, or were stopped on their way to infinity."""
        if self._linear is None:
            return fits.diverged | jax.lax.map(lambda each: self._runs_off(*each), (lambdas, fits))
        if self._least is None:
            return fits.diverged
        suspect = fits.value < saturation(self._least, self._at_zero)

        def examined(diverged: Array) -> Array:
            return diverged | (suspect & jax.vmap(self._separates)(lambdas, fits.x))

        return when(suspect.any(), examined, fits.diverged, lockstep)

    def _runs_off(self, lam: Scalar, fit: Outcome) -> Bool[Array, ""]:
        x, penalty = fit.x, penalties.replace(self._penalty, lam=lam)
        ray = Ray.of(lambda length: self._loss(tree.add_scaled(x, length, x)), penalty, x, x)
        return fit.certified & ray.levels_off()

    def _separates(self, lam: Scalar, x: PyTree) -> Bool[Array, ""]:
        eta, of_predictor = losses.predictor(self._linear, x), losses.of_predictor(self._linear)
        penalty = penalties.replace(self._penalty, lam=lam)
        ray = Ray.of(lambda length: of_predictor(tree.add_scaled(eta, length, eta)), penalty, x, x)
        return lets_go(penalty, x) & ray.never_rises()
