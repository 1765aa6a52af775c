"""The quadratic model of a loss near a point, and its BFGS update."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from nonconvex_ag.penalties import LeafPenalty

Vector = Float[Array, "size"]
Matrix = Float[Array, "size size"]

_LEAST_RATIO = 1e-3  # a secant further than this from the Hessian is rounding, or a wild step
_ROUNDINGS = 32  # the rounding error of an objective, in units in its last place


class Point(NamedTuple):
    """A point, with a smooth function's value and gradient there.

    For a loss of a linear predictor, ``slopes`` is the gradient in that predictor.
    """

    x: Vector
    value: Scalar
    gradient: Vector
    slopes: Float[Any, "n *classes"] = None


class Tuning(NamedTuple):
    """How the steps on a model are compiled. It changes only their speed.

    Attributes:
        rungs: How many sizes of subset to compile them for.
        fused: A `jax.lax.while_loop` for plain arithmetic, whose turns cost next to nothing.
    """

    rungs: int = 1
    fused: Callable[..., Any] | None = None


PLAIN = Tuning()


class Model(NamedTuple):
    """A quadratic whose Hessian is ``hessian + diag(damping)``. It is given by any one `Point`.

    Attributes:
        hessian: Positive semidefinite.
        root: The unit of each entry, from `metric_root`.
    """

    hessian: Matrix
    damping: Vector
    root: Vector
    tuning: Tuning

    def moved(self, start: Point, x: Vector) -> Point:
        """The model at ``x``. Going from a nearby ``start`` keeps the digits of a small change."""
        move = x - start.x
        change = self.hessian @ move + self.damping * move
        return Point(x, start.value + move @ (start.gradient + change / 2), start.gradient + change)


def metric_root(hessian: Matrix, typical: Vector) -> Vector:
    """The root of the Hessian's diagonal, or half its usual share of ``typical`` if that is more.

    A centred column that separates a few outcomes has next to no curvature left, and on the other
    rows it repeats the intercept. Scaled up by their own diagonal, a hundred such columns would
    shorten every entry's step a hundred times.
    """
    root = jnp.sqrt(jnp.abs(diagonal_of(hessian)))
    share = jnp.sum(root / typical) / jnp.maximum(jnp.sum(root > 0, dtype=root.dtype), 1)
    return jnp.where(root > 0, jnp.maximum(root, share * typical / 2), typical)


def diagonal_of(matrix: Matrix) -> Vector:
    return matrix.ravel()[:: len(matrix) + 1]


def bfgs(hessian: Matrix, move: Vector, change: Vector, tuning: Tuning) -> Matrix:
    """The nearest Hessian by which ``move`` gives this ``change`` in the gradient."""
    predicted = hessian @ move
    before, after = predicted @ move, change @ move
    usable = (before > 0) & (after > _LEAST_RATIO * before) & (after * _LEAST_RATIO < before)
    sizes = jnp.sqrt(jnp.where(usable, jnp.stack([after, before]), 1))
    pair = jnp.where(usable, jnp.stack([change, predicted]), 0) / sizes[:, None]
    gain, loss = jax.lax.optimization_barrier(pair)  # or it would be redone for each entry

    def updated(row: Vector, own_gain: Scalar, own_loss: Scalar) -> Vector:
        return row + (own_gain * gain - own_loss * loss)

    if tuning.fused is None:
        return jax.vmap(updated)(hessian, gain, loss)

    def next_row(carry: tuple[Array, Matrix]) -> tuple[Array, Matrix]:
        i, matrix = carry
        row = updated(matrix[i], gain[i], loss[i])
        row = jax.lax.optimization_barrier(row)  # in place, it would not be vectorized
        return i + 1, jax.lax.dynamic_update_index_in_dim(matrix, row, i, 0)

    return tuning.fused(lambda carry: carry[0] < len(gain), next_row, (jnp.int32(0), hessian))[1]


def rise(penalty: LeafPenalty, start: Point, end: Point) -> Scalar:
    """How far the objective is higher at ``end``, beyond rounding; infinite if it is not finite."""
    before, after = penalty.value(start.x), penalty.value(end.x)
    # Where a penalty is flat its two parts cancel, so its rounding is that of the convex one.
    size = jnp.abs(start.value) + jnp.sum(jnp.abs(penalty.convex(start.x)))
    noise = _ROUNDINGS * jnp.finfo(before.dtype).eps * size
    excess = end.value - start.value + (after - before) - noise
    return jnp.where(jnp.isfinite(excess + jnp.sum(end.gradient)), excess, jnp.inf)
