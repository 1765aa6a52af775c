"""A batch of lambdas on one working set, each solved from the one before and then certified."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

from nonconvex_ag.path._curvature import State, begin, iterate
from nonconvex_ag.path._model import PLAIN, Tuning, Vector
from nonconvex_ag.path._smooth import Smooth
from nonconvex_ag.penalties import LeafPenalty
from nonconvex_ag.solver import Tolerance

_MAX_IDLE = 40  # iterations in a row that lower neither the objective nor the residual
_ROUNDINGS = 64  # the rounding error of a gradient, in units in the last place of its terms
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


def solve_batch(
    smooth: Smooth,
    penalty_at: Callable[[Scalar], LeafPenalty],
    scale: Vector,
    tolerance: Tolerance,
    batch: Batch,
    modelled: bool,
    tuning: Tuning = PLAIN,
) -> tuple[Fits, Int[Array, ""]]:
    """The fits, and how many there are. ``scale`` is the root of each entry's typical curvature."""
    lambdas = batch.lambdas
    first = begin(smooth, penalty_at(lambdas[0]).clip(batch.x), scale, modelled)

    def advance(carry: tuple[State, Fits, Array, Array]) -> tuple[State, Fits, Array, Array]:
        state, fits, k, _ = carry
        lam, x = lambdas[k], state.point.x
        penalty = penalty_at(lam)
        guess = _extrapolated(penalty, x, fits.x[k - 2], lambdas, k)
        state, fit = _solve(
            functools.partial(iterate, smooth, tuning=tuning),
            penalty,
            tolerance,
            lam,
            state,
            guess,
            jnp.where(k == 0, batch.spent, 0),
            batch.max_steps,
        )
        # On a CPU, `.at[k].set` would compile to a loop for each field.
        write = functools.partial(jax.lax.dynamic_update_index_in_dim, index=k, axis=0)
        fits = jax.tree.map(write, fits, fit)
        crowded = jnp.sum(fit.x != 0, dtype=x.dtype) > batch.max_active
        going = fit.converged & (k + 1 < batch.count) & ~crowded & (fit.value >= batch.least_value)
        going &= jnp.sum(fits.steps, dtype=x.dtype) < batch.budget
        return state, fits, k + 1, going

    rows = jnp.zeros((len(lambdas), len(batch.x)), batch.x.dtype)
    row = rows[:, 0]
    slopes = jax.tree.map(
        lambda one: jnp.zeros((len(row), *one.shape), one.dtype), first.point.slopes
    )
    fits = Fits(rows, row, row, rows, row.astype(jnp.int32), row.astype(bool), slopes)
    start = first, fits, jnp.int32(0), jnp.array(True)
    return jax.lax.while_loop(lambda carry: carry[3], advance, start)[1:3]


class _Solving(NamedTuple):
    state: State
    fit: Fits
    goal: Vector
    reached: Bool[Array, ""]
    guess: Vector
    least: Float[Array, "2"]  # of the objective, and of the residual over what is allowed
    idle: Int[Array, ""]


def _solve(
    step: Callable[..., tuple[State, Array]],
    penalty: LeafPenalty,
    tolerance: Tolerance,
    lam: Scalar,
    state: State,
    guess: Vector,
    spent: Array,
    max_steps: Array,
) -> tuple[State, Fits]:
    """Iterate at one lambda until the exact gradient certifies the point, or progress ends."""

    def certify(state: State, steps: Array) -> tuple[Fits, Vector, Array, Array]:
        (x, value, gradient, slopes), scale = state.point, state.scale
        residual, size = jnp.abs(penalty.residual(x, gradient)), jnp.sqrt(2 * jnp.abs(value))
        rounding = _ROUNDINGS * jnp.finfo(x.dtype).eps * scale * (scale @ jnp.abs(x) + size)
        allowed = tolerance.allowed(lam, penalty.lam, rounding, scale * size)
        converged = jnp.all(residual <= allowed) & jnp.isfinite(value)
        scores = value + penalty.value(x), jnp.max(residual / jnp.where(scale > 0, scale, 1))
        goal = tolerance.allowed(lam, penalty.lam, _AIM * rounding, scale * size)
        fit = Fits(x, value, jnp.max(residual), allowed, steps, converged, slopes)
        return fit, goal, jnp.all(residual <= goal), jnp.stack(scores)

    def unfinished(now: _Solving) -> Bool[Array, ""]:
        hopeful = (now.idle < _MAX_IDLE) & jnp.isfinite(now.fit.value + now.fit.kkt)
        settled = now.fit.converged & (now.reached | (now.idle > 0))
        return ~settled & (now.fit.steps < max_steps) & hopeful

    def advance(now: _Solving) -> _Solving:
        state, steps = step(penalty, now.state, now.guess, now.goal, max_steps - now.fit.steps)
        fit, goal, reached, scores = certify(state, now.fit.steps + steps)
        idle = jnp.where(jnp.any(scores < now.least), 0, now.idle + 1)
        return _Solving(state, fit, goal, reached, fit.x, jnp.minimum(scores, now.least), idle)

    fit, goal, reached, scores = certify(state, spent)
    start = _Solving(state, fit, goal, reached, guess, scores, jnp.int32(0))
    return jax.lax.while_loop(unfinished, advance, start)[:2]


def _extrapolated(
    penalty: LeafPenalty, x: Vector, previous: Vector, lambdas: Array, k: Array
) -> Vector:
    """A start at the k-th lambda: the line through the last two fits, unless the path jumped.

    Only a concave penalty makes it jump. Without one, a long move is just collinearity.
    """
    lam, last, before = (lambdas[k - back] for back in range(3))
    ratio = (lam - last) / jnp.where(last == before, jnp.inf, last - before)
    move = ratio * (x - previous)
    jumped = jnp.any(jnp.abs(move) >= lam / 2) & jnp.any(penalty.smooth(x) != 0)
    steady = (k >= 2) & (jnp.abs(ratio) < 2) & ~jumped
    same_sign = (previous * x > 0) & (jnp.abs(move) < jnp.abs(x))
    return penalty.clip(jnp.where(steady & same_sign, x + move, x))
