"""Safeguarded Newton steps on the support, by Cholesky's factorization.

They move only the entries that are off zero and off their bounds, and stop any that reach one.
Freeing an entry is left to AG.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Scalar

from nonconvex_ag.core.newton._quadratic import Matrix, Point, Quadratic, Trial, Vector
from nonconvex_ag.core.newton._subset import block, on_subset
from nonconvex_ag.core.numerics import reduce_together, tree, when
from nonconvex_ag.core.numerics.tree import put, take
from nonconvex_ag.core.penalties import LeafPenalty

_FIXED_COST, _COST_PER_ENTRY = 40, 0.35  # of one step here, in AG's steps
_ROUNDED_RIDGE = 1e-5  # the last resort: it outweighs the rounding of a Hessian summed in float32
_MAX_TRIALS = 8  # the step lengths tried along one direction
_EXACT, _CONVEX, _RIDGED = range(3)  # the systems that are tried, until one is definite


def cost_in_steps(nonzero: Scalar) -> Scalar:
    """As many of AG's steps as take the time of one step on a support of that size."""
    return _FIXED_COST + _COST_PER_ENTRY * nonzero


def step_on_support(
    model: Quadratic, penalty: LeafPenalty, goal: Vector, best: Trial, most: Int[Array, ""]
) -> Trial:
    """A point that is no higher. It steps again while an entry drops out, at ``most`` so often."""

    def step(carry: tuple[Trial, Array, Array]) -> tuple[Trial, Array, Array]:
        best, remaining, system = carry
        x, free = best.point.x, penalty.free(best.point.x)
        direction = _direction(model, penalty, best.point, free, system)
        broken, concave, kink = reduce_together(
            [~jnp.isfinite(direction), free & (penalty.curvature(x)[0] < 0)],
            [-_to_kinks(penalty, x, direction)],
        )
        trial = _search(model, penalty, goal, best, direction, -kink, system == _EXACT, broken == 0)

        again = (broken > 0) & (system < _RIDGED)
        following = jnp.where(concave > 0, system + 1, _RIDGED)
        remaining = jnp.where(trial.dropped > 0, remaining - 1, jnp.where(again, remaining, 0))
        return (
            trial,
            remaining,
            jnp.where(again, following, _EXACT),
        )

    def steps(best: Trial) -> Trial:
        start = best, most, jnp.int32(_EXACT)
        return jax.lax.while_loop(lambda carry: carry[1] > 0, step, start)[0]

    # Without the test, XLA would prepare the loop's masks even if it never runs.
    return steps(best) if model.tuning.lockstep else when(most > 0, steps, best, False)


class _System(NamedTuple):
    """``hessian + diag(diagonal) + outer(bend * unit, unit)``, the last within groups only."""

    diagonal: Vector
    bend: Vector | None = None
    unit: Vector | None = None
    labels: Int[Array, "size"] | None = None


def _direction(
    model: Quadratic, penalty: LeafPenalty, point: Point, free: Bool[Array, "size"], kind: Array
) -> Vector:
    """Newton's direction, or by the ``kind`` of system one that leaves out the concavity."""
    x, scale = point.x, jnp.where(free, 1 / model.root, 0)
    gradient, (along, across) = point.gradient + penalty.gradient(x), penalty.curvature(x)
    radial = jnp.where(kind == _EXACT, along, jnp.maximum(along, 0))
    system = _System(radial)
    if penalty.group is not None:
        size = penalty.size(x)
        unit = scale * x / jnp.where(size > 0, size, 1)
        system = _System(across, radial - across, unit, penalty.group.of_entries(x.shape))
    # A small ridge turns a singular direction into a long step, which ends at a kink.
    ridge = jnp.where(kind == _RIDGED, _ROUNDED_RIDGE, tree.epsilon(x) ** 0.8)
    diagonal = jnp.where(free, (system.diagonal + model.damping) * scale**2 + ridge, 1)
    arguments = model.hessian, system._replace(diagonal=diagonal), scale, gradient
    return on_subset(functools.partial(_solve, *arguments), model.tuning.rungs, free)


def _solve(
    hessian: Matrix, system: _System, scale: Vector, gradient: Vector, index: Array
) -> Vector:
    """Minus the solution on the entries ``index``; NaN unless the matrix is definite."""
    system, factor, gradient = jax.tree.map(lambda v: take(v, index), (system, scale, gradient))
    matrix = block(hessian, index) * jnp.outer(factor, factor)
    matrix += jnp.where(jnp.eye(len(factor), dtype=bool), system.diagonal[None], 0)
    if system.labels is not None:
        together = system.labels[:, None] == system.labels[None]
        matrix += jnp.where(together, jnp.outer(system.bend * system.unit, system.unit), 0)
    # The transpose is the same matrix in LAPACK's order, which spares a copy.
    lower = jax.lax.linalg.cholesky(matrix.T, symmetrize_input=False)
    solution = jax.scipy.linalg.cho_solve((lower, True), factor * gradient)
    return put(jnp.zeros_like(scale), index, -factor * solution)


def _search(
    model: Quadratic,
    penalty: LeafPenalty,
    goal: Vector,
    first: Trial,
    direction: Vector,
    kink: Scalar,
    exact: Bool[Array, ""],
    usable: Bool[Array, ""],
) -> Trial:
    """The first lower point on the way back from the full step to the first kink, or before it.

    A direction that is not ``exact`` falls short on a concave stretch, so then it also goes on
    while that gains.
    """
    start, kink = first.point, jnp.minimum(kink * (1 + 16 * tree.epsilon(kink)), 1)  # just past it

    def attempt(carry: tuple[Trial, Scalar, Array]) -> tuple[Trial, Scalar, Array]:
        best, length, left = carry
        x = start.x + length * direction
        for on in penalty.levels:  # what would cross a kink stops there
            x = jnp.where((on.lam > 0) & (on.inner(start.x, x) <= 0), 0, x)
        trial = model.tried(penalty, goal, start, penalty.clip(x))
        gained = trial.gained & ((length <= 1) | (trial.rise <= best.rise))
        back = jnp.where(
            length > 1.01 * kink,
            jnp.maximum(jnp.minimum(length / 4, jnp.sqrt(length * kink)), kink),
            length / 4,
        )
        done = jnp.where(gained, exact | (length < 1), length > 1)
        length, left = jnp.where(gained, 4 * length, back), jnp.where(done, 0, left - 1)
        return tree.select(gained, trial, best), length, left

    left = jnp.where(usable, jnp.int32(_MAX_TRIALS), 0)
    carry = first._replace(dropped=jnp.zeros_like(kink)), jnp.ones_like(kink), left
    return jax.lax.while_loop(lambda carry: carry[2] > 0, attempt, carry)[0]


def _to_kinks(penalty: LeafPenalty, x: Vector, direction: Vector) -> Vector:
    """The step length at which each entry first meets zero or a bound."""
    gaps = [
        (jnp.where(on.lam > 0, -on.inner(x, x), 0), on.inner(x, direction)) for on in penalty.levels
    ]
    gaps += [
        (bound - x, direction) for bound in (penalty.lower, penalty.upper) if bound is not None
    ]
    lengths = (jnp.where(rate == 0, 0, gap) / jnp.where(rate == 0, 1, rate) for gap, rate in gaps)
    return functools.reduce(jnp.minimum, (jnp.where(each > 0, each, jnp.inf) for each in lengths))
