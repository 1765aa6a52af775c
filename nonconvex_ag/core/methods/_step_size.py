"""Choosing the step ``omega``, and rejecting steps that went wrong."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree, Scalar

from nonconvex_ag.core.numerics import tree

_ROUNDINGS = 16  # the rounding error of an objective, in units in its last place


class Probe(NamedTuple):
    """What one evaluation tells about a point. The smooth part is the loss plus ``h``."""

    x: PyTree
    gradient: PyTree
    smooth: Scalar
    convex: Scalar


class Verdict(NamedTuple):
    keep: Bool[Array, ""]
    omega: Scalar


class Secant(NamedTuple):
    """How the gradient changed over a move: sums over the entries that moved."""

    move_squared: Scalar
    change_squared: Scalar
    change_along_move: Scalar

    @staticmethod
    def terms(move: Array, change: Array, metric: Any = 1, inverse: Any = 1) -> list[Array]:
        """Each entry's part of those sums, in a diagonal ``metric`` that has this ``inverse``."""
        # Multiplying by the mask, not selecting, lets a NaN anywhere in the gradient through.
        change = change * tree.like(move != 0, change)
        return [move * move * metric, change * change * inverse, change * move]

    @property
    def rate(self) -> Scalar:
        """How fast the gradient changed: a lower bound on its Lipschitz constant."""
        moved = self.move_squared > 0
        return jnp.sqrt(self.change_squared) / jnp.sqrt(jnp.where(moved, self.move_squared, 1))

    @property
    def curvature(self) -> Scalar:
        """Barzilai and Borwein's short-step estimate, which leans to the stiff directions."""
        cap = 3 * self.rate
        convex = self.change_along_move * cap > self.change_squared
        return jnp.where(
            convex, self.change_squared / jnp.where(convex, self.change_along_move, 1), cap
        )


def descended(rise: Scalar, by_gradients: Scalar, size: Scalar, eps: float) -> Bool[Array, ""]:
    """Whether an objective of this ``size`` did not truly ``rise``.

    Near a solution, rounding hides the change in the loss long before it hides the gradients. So a
    small rise counts only if the trapezoid rule, which finds it ``by_gradients``, agrees.
    """
    within_rounding = jnp.minimum(rise, by_gradients) <= _ROUNDINGS * eps * size
    return within_rounding & (rise <= eps**0.33 * size)


def is_no_higher(last: Probe, here: Probe, omega: Scalar) -> Bool[Array, ""]:
    """Whether the objective did not rise."""
    move, secant = tree.subtract(here.x, last.x), _secant(last, here)
    convex_rise = here.convex - last.convex
    rise = here.smooth - last.smooth + convex_rise
    trapezoid = tree.dot(last.gradient, move) + secant.change_along_move / 2 + convex_rise
    size = jnp.abs(last.smooth) + jnp.abs(last.convex)
    return descended(rise, trapezoid, size, tree.epsilon(here.x))


def is_stable(last: Probe, here: Probe, omega: Scalar) -> Bool[Array, ""]:
    """Whether the smooth part curved by under ``2 / omega``. It needs no value of the rest."""
    move, noise = tree.subtract(here.x, last.x), tree.epsilon(here.x) ** 0.5 * jnp.abs(last.smooth)
    bent = here.smooth - last.smooth - tree.dot(last.gradient, move)
    return omega * (bent - noise) <= tree.dot(move, move)


def follow_curvature(
    last: Probe, here: Probe, omega: Scalar, alpha: Scalar, keep: Bool[Array, ""]
) -> Verdict:
    """Steer ``omega`` to the inverse local curvature, or back off from a step not to ``keep``."""
    secant = _secant(last, here)
    curvature = secant.curvature
    keep &= jnp.isfinite(here.smooth + curvature)

    # Momentum tolerates only slow growth, so growth fades with alpha. A step that is far too
    # short jumps, which makes the first guess and the units of the problem irrelevant.
    ideal = 1 / curvature
    grown = jnp.minimum(ideal, jnp.maximum(omega * (1 + alpha / 2), ideal / 32))
    grown = jnp.where(curvature > 0, grown, jnp.where(secant.move_squared > 0, 2 * omega, omega))
    backed = jnp.where(ideal > omega / 16, jnp.minimum(ideal, 0.7 * omega), omega / 16)
    return Verdict(keep, jnp.where(keep, grown, backed))


def defend_constant(last: Probe, here: Probe, omega: Scalar, fraction: float) -> Verdict:
    """Keep ``omega = fraction / L`` unless the gradients prove ``L`` too small; then halve it."""
    move, rate = tree.subtract(here.x, last.x), _secant(last, here).rate
    above_rounding = tree.max_norm(move) > tree.epsilon(move) ** 0.5 * tree.max_norm(last.x)
    too_long = above_rounding & (omega * rate > 1.05 * fraction)
    keep = jnp.isfinite(here.smooth + rate) & ~too_long
    return Verdict(keep, jnp.where(keep, omega, omega / 2))


def _secant(last: Probe, here: Probe) -> Secant:
    move, change = tree.subtract(here.x, last.x), tree.subtract(here.gradient, last.gradient)
    terms = map(Secant.terms, jax.tree.leaves(move), jax.tree.leaves(change))
    return Secant(*map(tree.total, zip(*terms, strict=True)))
