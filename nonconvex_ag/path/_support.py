"""Safeguarded Newton steps on the support, by Cholesky's factorization.

They move only the entries that are off zero and off their bounds, and stop any that reach one.
Freeing an entry is left to AG.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Scalar

from nonconvex_ag.numerics import tree
from nonconvex_ag.numerics.tree import put, take
from nonconvex_ag.path._model import Matrix, Model, Point, Vector, rise
from nonconvex_ag.path._subset import block, on_subset
from nonconvex_ag.penalties import LeafPenalty

_MAX_TRIALS = 8  # the step lengths tried along one direction
_FIXED_COST, _COST_PER_ENTRY = 40, 0.35  # of one step here, in AG's steps


def cost_in_steps(x: Vector) -> Scalar:
    """As many of AG's steps as take the time of one step on the support of ``x``."""
    return _FIXED_COST + _COST_PER_ENTRY * jnp.sum(x != 0, dtype=x.dtype)


def step_on_support(
    model: Model, penalty: LeafPenalty, point: Point, most: Int[Array, ""]
) -> Point:
    """A point that is no higher. It steps again while an entry drops out, at ``most`` so often."""

    def step(carry: tuple[Point, Array]) -> tuple[Point, Array]:
        start, remaining = carry
        free = penalty.free(start.x)
        direction, exact = _direction(model, penalty, start, free)
        end = _search(model, penalty, start, direction, exact)
        return end, jnp.where(jnp.any(free & ~penalty.free(end.x)), remaining - 1, 0)

    return jax.lax.while_loop(lambda carry: carry[1] > 0, step, (point, most))[0]


class _System(NamedTuple):
    """``hessian + diag(diagonal) + outer(bend * unit, unit)``, the last within groups only."""

    diagonal: Vector
    bend: Vector | None = None
    unit: Vector | None = None
    labels: Int[Array, "size"] | None = None


def _direction(
    model: Model, penalty: LeafPenalty, point: Point, free: Bool[Array, "size"]
) -> tuple[Vector, Bool[Array, ""]]:
    """Newton's direction, and True. If that is no descent, one that leaves out the concavity."""
    x, scale = point.x, jnp.where(free, 1 / model.root, 0)
    gradient, (along, across) = point.gradient + penalty.gradient(x), penalty.curvature(x)
    # A small ridge turns a singular direction into a long step, which ends at a kink.
    ridge = float(jnp.finfo(x.dtype).eps) ** 0.8

    def attempt(carry: tuple[Vector, Array, Array]) -> tuple[Vector, Array, Array]:
        tries = carry[1]
        radial = jnp.where(tries == 0, along, jnp.maximum(along, 0))
        system = _System(radial)
        if penalty.group is not None:
            size = penalty.size(x)
            unit = scale * x / jnp.where(size > 0, size, 1)
            system = _System(across, radial - across, unit, penalty.group.of_entries(x.shape))
        extra = jnp.where(tries < 2, ridge, _ROUNDED_RIDGE)
        diagonal = jnp.where(free, (system.diagonal + model.damping) * scale**2 + extra, 1)
        arguments = model.hessian, system._replace(diagonal=diagonal), scale, gradient
        direction = on_subset(functools.partial(_solve, *arguments), model.tuning.rungs, free)
        failed = ~jnp.isfinite(jnp.sum(direction))
        following = jnp.where((tries == 0) & ~jnp.any(free & (along < 0)), 2, tries + 1)
        return jnp.where(failed, 0, direction), jnp.where(failed, following, tries), failed

    start = jnp.zeros_like(x), jnp.int32(0), jnp.array(True)
    direction, tries, _ = jax.lax.while_loop(lambda c: c[2] & (c[1] < 3), attempt, start)
    return direction, tries == 0


_ROUNDED_RIDGE = 1e-5  # the last resort: it outweighs the rounding of a Hessian summed in float32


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
    model: Model, penalty: LeafPenalty, start: Point, direction: Vector, exact: Bool[Array, ""]
) -> Point:
    """The first lower point on the way back from the full step to the first kink, or before it.

    A direction that is not ``exact`` falls short on a concave stretch, so then it also goes on
    while that gains.
    """
    kink = jnp.minimum(_first_kink(penalty, start.x, direction), 1)

    def trial(carry: tuple[Point, Scalar, Array]) -> tuple[Point, Scalar, Array]:
        best, length, count = carry
        x = start.x + length * direction
        for on in penalty.levels:  # what would cross a kink stops there
            x = jnp.where((on.lam > 0) & (on.inner(start.x, x) <= 0), 0, x)
        point = model.moved(start, penalty.clip(x))
        gained = rise(penalty, best, point) <= 0
        back = jnp.where(
            length > 1.01 * kink,
            jnp.maximum(jnp.minimum(length / 4, jnp.sqrt(length * kink)), kink),
            length / 4,
        )
        done = jnp.where(gained, exact | (length < 1), length > 1)
        count = jnp.where(done, _MAX_TRIALS, count + 1)
        return tree.select(gained, point, best), jnp.where(gained, 4 * length, back), count

    carry = start, jnp.ones_like(kink), jnp.int32(0)
    return jax.lax.while_loop(lambda carry: carry[2] < _MAX_TRIALS, trial, carry)[0]


def _first_kink(penalty: LeafPenalty, x: Vector, direction: Vector) -> Scalar:
    """Just past the step length at which an entry first meets zero or a bound."""
    gaps = [
        (jnp.where(on.lam > 0, -on.inner(x, x), 0), on.inner(x, direction)) for on in penalty.levels
    ]
    gaps += [
        (bound - x, direction) for bound in (penalty.lower, penalty.upper) if bound is not None
    ]
    lengths = jnp.stack(
        [gap / jnp.where(rate == 0, 1, rate) * (rate != 0).astype(x.dtype) for gap, rate in gaps]
    )
    return jnp.min(jnp.where(lengths > 0, lengths, jnp.inf)) * (1 + 16 * jnp.finfo(x.dtype).eps)
