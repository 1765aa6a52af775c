"""The quadratic model of a loss near a point, and its BFGS update."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from nonconvex_ag.core.methods import descended
from nonconvex_ag.core.numerics import reduce_together, tree
from nonconvex_ag.core.penalties import LeafPenalty
from nonconvex_ag.core.problem import Certificate

Vector = Float[Array, "size"]
Matrix = Float[Array, "size size"]

_LEAST_RATIO = 1e-3  # a secant further than this from the Hessian is rounding, or a wild step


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
        lockstep: Whether this is an accelerator, where the members of a batch go together and the
            host waits at every test of a loop.
    """

    rungs: int = 1
    fused: Callable[..., Any] | None = None
    lockstep: bool = False


PLAIN = Tuning()


class Trial(NamedTuple):
    """A point on a model.

    Attributes:
        rise: How far the objective is above that at the point before.
        gained: Whether that is no true rise.
        excess: The most by which a KKT residual exceeds its goal, in its entry's unit.
        nonzero: How many entries are.
        dropped: How many that were free have met zero or a bound.
    """

    point: Point
    rise: Scalar
    gained: Bool[Array, ""]
    excess: Scalar
    nonzero: Scalar
    dropped: Scalar


class Quadratic(NamedTuple):
    """A quadratic whose Hessian is ``hessian + diag(damping)``. It is given by any one `Point`.

    Attributes:
        hessian: Positive semidefinite.
        root: The unit of each entry, from `metric_root`.
    """

    hessian: Matrix
    damping: Vector
    root: Vector
    tuning: Tuning

    def tried(self, penalty: LeafPenalty, goal: Vector, start: Point, x: Vector) -> Trial:
        """The model at ``x``. Going from a nearby ``start`` keeps the digits of a small change."""
        move = x - start.x
        change = self.hessian @ move + self.damping * move
        gradient = start.gradient + change
        sums = [move * (start.gradient + change / 2), *penalty_change(penalty, start.x, x)]
        counts = [x != 0, penalty.free(start.x) & ~penalty.free(x)]
        loss, own, size, nonzero, dropped, excess = reduce_together(
            sums + counts, [self.excess(Certificate.of(penalty, x, gradient, goal))]
        )
        rise = jnp.where(jnp.isfinite(loss + own), loss + own, jnp.inf)
        gained = descended(rise, rise, jnp.abs(start.value) + size, tree.epsilon(x))
        return Trial(Point(x, start.value + loss, gradient), rise, gained, excess, nonzero, dropped)

    def excess(self, certificate: Certificate) -> Vector:
        return (certificate.residual - certificate.allowed) * (1 / self.root)


def penalty_change(penalty: LeafPenalty, old: Vector, new: Vector) -> tuple[Vector, Vector]:
    """Each entry's part of the change in the penalty, and of the size whose rounding that has.

    Where a penalty is flat its two parts cancel, so its rounding is that of the convex one.
    """
    before, after = penalty.convex(old), penalty.convex(new)
    change = after - before + (penalty.smooth(new) - penalty.smooth(old))
    return change, jnp.where(after == before, 0, jnp.abs(before))


def metric_root(hessian: Matrix, typical: Vector) -> Vector:
    """The root of the Hessian's diagonal, or half its usual share of ``typical`` if that is more.

    A centred column that separates a few outcomes has next to no curvature left, and on the other
    rows it repeats the intercept. Scaled up by their own diagonal, a hundred such columns would
    shorten every entry's step a hundred times.
    """
    root = jnp.sqrt(jnp.abs(diagonal_of(hessian)))
    total, count = reduce_together([root / typical, root > 0])
    share = total / jnp.maximum(count, 1)
    return jnp.where(root > 0, jnp.maximum(root, share * typical / 2), typical)


def diagonal_of(matrix: Matrix) -> Vector:
    return matrix.ravel()[:: len(matrix) + 1]


def bfgs(hessian: Matrix, move: Vector, change: Vector, tuning: Tuning) -> Matrix:
    """The nearest Hessian by which ``move`` gives this ``change`` in the gradient."""
    predicted = hessian @ move
    before, after = reduce_together([predicted * move, change * move])
    usable = (before > 0) & (after > _LEAST_RATIO * before) & (after * _LEAST_RATIO < before)
    sizes = jnp.sqrt(jnp.where(usable, jnp.stack([after, before]), 1))
    gain, loss = jnp.where(usable, jnp.stack([change, predicted]), 0) / sizes[:, None]

    def updated(row: Vector, own_gain: Scalar, own_loss: Scalar) -> Vector:
        return row + (own_gain * gain - own_loss * loss)

    if tuning.fused is None:
        return jax.vmap(updated)(hessian, gain, loss)

    def next_row(carry: tuple[Array, Matrix]) -> tuple[Array, Matrix]:
        i, matrix = carry
        row = updated(matrix[i], gain[i], loss[i])
        return i + 1, jax.lax.dynamic_update_index_in_dim(matrix, row, i, 0)

    return tuning.fused(lambda carry: carry[0] < len(gain), next_row, (jnp.int32(0), hessian))[1]
