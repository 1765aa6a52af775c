"""A batch of lambdas on one working set, each solved from the one before and then certified."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

from nonconvex_ag.core.newton._curvature import ModelState, begin, iterate
from nonconvex_ag.core.newton._quadratic import PLAIN, Tuning, Vector
from nonconvex_ag.core.newton._smooth import Smooth
from nonconvex_ag.core.numerics import reduce_together, tree, when
from nonconvex_ag.core.penalties import LeafPenalty
from nonconvex_ag.core.problem import Certificate, Tolerance, finite

_MAX_IDLE = 40  # iterations in a row that lower neither the objective nor the residual
_AIM = 0.25  # the share of that error to aim for, while iterations still gain


class Fits(NamedTuple):
    """One row a lambda. ``kkt`` is over the working set, and ``allowed`` is each entry's limit.

    ``slopes`` are those of `Point`, from which one product gives the gradient in any other column.
    """

    x: Float[Any, "fits size"]
    value: Float[Any, "fits"]
    kkt: Float[Any, "fits"]
    allowed: Float[Any, "fits size"]
    steps: Int[Any, "fits"]
    converged: Bool[Any, "fits"]
    slopes: Float[Any, "fits n *classes"]


class Batch(NamedTuple):
    """Solve ``lambdas[:count]`` in turn, from ``x``, with ``max_steps`` for each.

    An infinite lambda asks for the fit of the free entries alone.

    The first has already ``spent`` some. The batch ends early once it has taken a ``budget`` of
    steps, or after a fit that fails, has more than ``max_active`` nonzero entries, or has a loss
    below ``least_value``.
    """

    lambdas: Float[Any, "fits"]
    count: Int[Any, ""]  # type: ignore[assignment]
    x: Float[Any, "size"]
    max_steps: Int[Any, ""]
    spent: Int[Any, ""]
    budget: Any = jnp.inf
    max_active: Any = jnp.inf
    least_value: Any = -jnp.inf


class _Progress(NamedTuple):
    """At ``lambdas[k]``, which has taken ``steps``, and at which nothing was tried if ``fresh``."""

    state: ModelState
    fits: Fits
    k: Int[Array, ""]
    steps: Int[Array, ""]
    total: Int[Array, ""]  # the steps of the fits before
    least: tuple[Scalar, Scalar]  # of the objective, and of the largest scaled residual
    idle: Int[Array, ""]
    fresh: Bool[Array, ""]
    going: Bool[Array, ""]


def solve_batch(
    smooth: Smooth,
    penalty_at: Callable[[Scalar], LeafPenalty],
    scale: Vector,
    tolerance: Tolerance,
    batch: Batch,
    modelled: bool,
    tuning: Tuning = PLAIN,
) -> tuple[Fits, Int[Array, ""]]:
    """The fits, and how many there are. ``scale`` is the root of each entry's typical curvature.

    Each turn of the one loop certifies the point. It then iterates, or moves to the next lambda. So
    in lockstep no member waits for another to finish its lambda.
    """
    lambdas, dtype = batch.lambdas, batch.x.dtype
    first = begin(smooth, penalty_at(finite(lambdas[0])).clip(batch.x), scale, modelled)

    def turn(now: _Progress) -> _Progress:
        lam, k = tree.take(lambdas, now.k), now.k
        penalty = penalty_at(finite(lam))
        fit, goal, reached, nonzero, scores = _certified(penalty, tolerance, lam, now)
        # On a CPU, `.at[k].set` would compile to a loop for each field.
        write = functools.partial(jax.lax.dynamic_update_index_in_dim, index=k, axis=0)
        fits = jax.tree.map(write, now.fits, fit)

        lower = now.fresh | (scores[0] < now.least[0]) | (scores[1] < now.least[1])
        idle = jnp.where(lower, 0, now.idle + 1)
        least = tree.select(now.fresh, scores, jax.tree.map(jnp.minimum, scores, now.least))
        settled = fit.converged & (reached | (idle > 0))
        stuck = (idle >= _MAX_IDLE) | ~jnp.isfinite(fit.value + fit.kkt)
        finished = settled | stuck | (now.steps >= batch.max_steps) | ~now.going

        previous = fits.x[k - 2]  # read out here, so that the branch holds no whole array of fits

        def improved(carry: tuple[ModelState, Array]) -> tuple[ModelState, Array]:
            state, steps = carry
            guess = _extrapolated(penalty, state.point.x, previous, lambdas, k, now.fresh)
            left = batch.max_steps - steps
            state, taken = iterate(smooth, penalty, state, guess, goal, left, tuning)
            return state, steps + taken

        state, steps = when(~finished, improved, (now.state, now.steps), tuning.lockstep)
        total = jnp.where(finished, now.total + steps, now.total)
        onward = fit.converged & (k + 1 < batch.count) & (total.astype(dtype) < batch.budget)
        onward &= (nonzero <= batch.max_active) & ~(fit.value < batch.least_value)
        k, steps = jnp.where(finished, k + 1, k), jnp.where(finished, 0, steps)
        return _Progress(state, fits, k, steps, total, least, idle, finished, ~finished | onward)

    rows, zero = jnp.zeros((len(lambdas), len(batch.x)), dtype), jnp.int32(0)
    row, least = rows[:, 0], (jnp.zeros((), dtype),) * 2
    slopes = jax.tree.map(
        lambda one: jnp.zeros((len(row), *one.shape), one.dtype), first.point.slopes
    )
    fits = Fits(rows, row, row, rows, row.astype(jnp.int32), row.astype(bool), slopes)
    flags = jnp.array(True), batch.count > 0
    start = _Progress(first, fits, zero, batch.spent, zero, least, zero, *flags)
    end = jax.lax.while_loop(lambda now: now.going, turn, start)
    return end.fits, end.k


def _certified(
    penalty: LeafPenalty, tolerance: Tolerance, lam: Scalar, now: _Progress
) -> tuple[Fits, Vector, Bool[Array, ""], Scalar, tuple[Scalar, Scalar]]:
    """The fit, the goal and whether it is reached, the nonzero entries, and the two scores."""
    (x, value, gradient, slopes), scale = now.state.point, now.state.scale
    terms = [scale * jnp.abs(x), penalty.convex(x) + penalty.smooth(x), x != 0]
    (reach, own, nonzero), size = reduce_together(terms), jnp.sqrt(2 * jnp.abs(value))
    rounding = tree.rounding(x) * scale * (reach + size)
    allowed, goal = (
        tolerance.allowed(lam, penalty.lam, share * rounding, scale * size) for share in (1, _AIM)
    )
    certificate = Certificate.of(penalty, x, gradient, allowed)
    residual = certificate.residual
    total, violations, short, kkt, scaled = reduce_together(
        [residual, certificate.violated, residual > goal],
        [residual, residual / jnp.where(scale > 0, scale, 1)],
    )
    sound = jnp.isfinite(value + total)
    kkt, converged = jnp.where(sound, kkt, jnp.nan), sound & (violations == 0)
    fit = Fits(x, value, kkt, allowed, now.steps, converged, slopes)
    return fit, goal, short == 0, nonzero, (value + own, scaled)


def _extrapolated(
    penalty: LeafPenalty, x: Vector, previous: Vector, lambdas: Array, k: Array, fresh: Array
) -> Vector:
    """A start at the k-th lambda: the line through the last two fits, unless the path jumped.

    Only a concave penalty makes it jump. Without one, a long move is just collinearity.
    """
    lam, last, before = (finite(lambdas[k - back]) for back in range(3))
    ratio = (lam - last) / jnp.where(last == before, jnp.inf, last - before)
    move = ratio * (x - previous)
    long, concave = reduce_together([jnp.abs(move) >= lam / 2, penalty.smooth(x) != 0])
    steady = fresh & (k >= 2) & (jnp.abs(ratio) < 2) & ~((long > 0) & (concave > 0))
    same_sign = (previous * x > 0) & (jnp.abs(move) < jnp.abs(x))
    return penalty.clip(jnp.where(steady & same_sign, x + move, x))
