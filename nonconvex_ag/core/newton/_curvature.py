"""Layer 2: any smooth loss as a run of quadratic models.

Each iteration minimizes the model, and then takes the loss's exact gradient, which alone decides
whether the answer is stationary. The Hessian only guides the steps, so it is kept from iteration to
iteration and from lambda to lambda, with a BFGS update after each gradient. It is rebuilt when it
has stopped helping, and damped when even a fresh one leads uphill.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

from nonconvex_ag.core.methods import descended
from nonconvex_ag.core.newton._minimize import SHORTER, Descent, StepSizes, accelerate, minimize
from nonconvex_ag.core.newton._quadratic import (
    PLAIN,
    Point,
    Quadratic,
    Tuning,
    Vector,
    bfgs,
    diagonal_of,
    metric_root,
    penalty_change,
)
from nonconvex_ag.core.newton._smooth import Gram, Linear, Smooth
from nonconvex_ag.core.numerics import reduce_together, tree, when
from nonconvex_ag.core.penalties import LeafPenalty
from nonconvex_ag.core.problem import Certificate

_FORCING = 0.03  # a model is solved to this share of the residual: the model errs by about as much
_SLOW = 0.25  # an iteration that leaves more than this share of the residual is slow
_REJECTION = 4  # a step uphill on a stale Hessian counts as this many slow iterations
_SIZE_PER_GRADIENT = 32  # a Hessian of this size takes about the time of one gradient
_ENTRIES_PER_GRADIENT = 16  # as does one of sparse columns, whose longest row holds this many
_MODEL_STEPS = 2000  # the most AG steps between two exact gradients
_DAMPED_STEPS = 10  # this over the root of its damping is ample for a convex model
_RELIEF = 0.125  # what becomes of the damping after a step that gained


class ModelState(NamedTuple):
    """What one iteration hands to the next, and one lambda to the next.

    Attributes:
        hessian: None for a `Gram`, which has its own, and if the steps are on the loss itself.
        typical: The root of each entry's typical curvature; 0 if that is not known.
        scale: That, or the root of the Hessian's diagonal if larger. It is ``damping``'s unit.
        root: The model's, as of the last Hessian that was built.
        slow: The slow iterations since the Hessian was built.
        fresh: Whether it was built at ``point``.
    """

    point: Point
    hessian: Float[Any, "size size"]
    typical: Vector
    scale: Vector
    root: Vector
    damping: Scalar
    step_sizes: StepSizes
    slow: Int[Array, ""]
    fresh: Bool[Array, ""]


def begin(smooth: Smooth, x: Vector, typical: Vector, modelled: bool) -> ModelState:
    """The state at ``x``. If it is ``modelled``, the first iteration builds a Hessian."""
    hessian, root = None, typical
    if isinstance(smooth, Gram):
        root = metric_root(smooth.matrix, typical)
    elif modelled:
        hessian = jnp.zeros((len(x),) * 2, x.dtype)
    one, due = jnp.ones((), x.dtype), jnp.int32(_cost_of_hessian(smooth, x) if modelled else 0)
    point, step_sizes = smooth.at(x), StepSizes(one, one)
    return ModelState(
        point, hessian, typical, typical, root, 0 * one, step_sizes, due, jnp.array(False)
    )


def iterate(
    smooth: Smooth,
    penalty: LeafPenalty,
    state: ModelState,
    guess: Vector,
    allowed: Vector,
    max_steps: Any,
    tuning: Tuning = PLAIN,
) -> tuple[ModelState, Int[Array, ""]]:
    """One iteration toward KKT residuals within ``allowed``, and the AG steps that it took."""
    start, max_steps = state.point, jnp.minimum(max_steps, _MODEL_STEPS)
    if isinstance(smooth, Gram):  # the model is the loss
        model = Quadratic(smooth.matrix, jnp.zeros_like(guess), state.root, tuning)
        end, step_sizes, steps = minimize(
            model, penalty, start, guess, state.step_sizes, allowed, max_steps
        )
        return state._replace(
            point=end._replace(value=start.value + end.value), step_sizes=step_sizes
        ), steps
    if state.hessian is None:
        return _on_the_loss(smooth, penalty, state, guess, allowed, max_steps, tuning)

    due = state.slow >= _cost_of_hessian(smooth, guess)
    state = when(due, functools.partial(_rebuilt, smooth), state, tuning.lockstep)
    before = jnp.max(_distances(penalty, start, state.scale, allowed))
    goal = jnp.maximum(allowed / 2, _FORCING * before * state.scale)
    model = Quadratic(state.hessian, state.damping * state.scale**2, state.root, tuning)
    # A damped model that takes longer is sliding down a concave penalty, too far to be trusted.
    enough = jnp.minimum(_DAMPED_STEPS * (2 + jax.lax.rsqrt(state.damping)), _MODEL_STEPS)
    max_steps = jnp.minimum(max_steps, enough.astype(jnp.int32))
    descent = minimize(model, penalty, start, guess, state.step_sizes, goal, max_steps)
    end = smooth.at(descent.point.x)
    gained, after = _judged(penalty, start, end, state.scale, allowed)
    end = tree.select(gained, end, start)
    slow = after > _SLOW * before
    return state._replace(
        point=end,
        hessian=bfgs(state.hessian, end.x - start.x, end.gradient - start.gradient, tuning),
        damping=jnp.where(gained, _RELIEF * state.damping, _more_damping(state, descent)),
        step_sizes=descent.step_sizes,
        slow=state.slow + jnp.where(gained, jnp.int32(slow), jnp.where(state.fresh, 0, _REJECTION)),
        fresh=state.fresh & ~gained,
    ), descent.steps


def _on_the_loss(
    smooth: Smooth,
    penalty: LeafPenalty,
    state: ModelState,
    guess: Vector,
    allowed: Vector,
    max_steps: Any,
    tuning: Tuning,
) -> tuple[ModelState, Int[Array, ""]]:
    """AG's steps on the loss itself, for where a Hessian would cost more than it saves."""
    # Steps that ended higher are taken again, shorter and fewer.
    max_steps = jnp.maximum(max_steps >> state.slow, 1)
    x, omega, steps = accelerate(
        lambda x: smooth.at(x).gradient,
        penalty, state.scale**2, guess, state.step_sizes.omega, allowed, max_steps,
        tuning._replace(fused=None),
    )  # fmt: skip
    end = smooth.at(x)
    gained, _ = _judged(penalty, state.point, end, state.scale, allowed)
    point, omega = tree.select(
        gained, (end, omega), (state.point, SHORTER * state.step_sizes.omega)
    )
    slow = jnp.clip(state.slow + jnp.where(gained, -1, 2), 0, 16)
    return state._replace(
        point=point, step_sizes=state.step_sizes._replace(omega=omega), slow=slow
    ), steps


def _judged(
    penalty: LeafPenalty, start: Point, end: Point, scale: Vector, allowed: Vector
) -> tuple[Bool[Array, ""], Scalar]:
    """Whether the objective is no higher at ``end``, and the largest of `_distances` there."""
    trapezoid = (end.x - start.x) * (start.gradient + end.gradient) / 2
    trapezoid, own, size, distance = reduce_together(
        [trapezoid, *penalty_change(penalty, start.x, end.x)],
        [_distances(penalty, end, scale, allowed)],
    )
    rise, size = end.value - start.value + own, jnp.abs(start.value) + size
    finite = jnp.isfinite(rise + trapezoid)
    return finite & descended(rise, trapezoid + own, size, tree.epsilon(end.x)), distance


def _cost_of_hessian(smooth: Smooth, x: Vector) -> Any:
    """The slow iterations that take as long as building the Hessian."""
    if isinstance(smooth, Linear) and smooth.longest_row is not None:
        return 2 + smooth.longest_row // _ENTRIES_PER_GRADIENT
    return max(1, round(len(x) / _SIZE_PER_GRADIENT))


def _rebuilt(smooth: Smooth, state: ModelState) -> ModelState:
    hessian = smooth.hessian(state.point.x)
    scale = jnp.maximum(state.typical, jnp.sqrt(jnp.abs(diagonal_of(hessian))))
    scale = jnp.where(scale > 0, scale, 1)
    return state._replace(
        hessian=hessian,
        scale=scale,
        root=metric_root(hessian, scale),
        slow=jnp.int32(0),
        fresh=jnp.array(True),
    )


def _distances(penalty: LeafPenalty, point: Point, scale: Vector, allowed: Vector) -> Vector:
    """The KKT residuals that are not allowed, each in its entry's own scale.

    One that is allowed may never fall. On a small column it would hide those of the large ones.
    """
    certificate = Certificate.of(penalty, point.x, point.gradient, allowed)
    return jnp.where(certificate.violated, certificate.residual / scale, 0)


def _more_damping(state: ModelState, failed: Descent) -> Scalar:
    """Enough to cut the failed step to about a third, by the curvature that it implies."""
    move = failed.point.x - state.point.x
    change = failed.point.gradient - state.point.gradient
    bend, length = reduce_together([move * change, (state.scale * move) ** 2])
    implied = jnp.maximum(bend, jnp.abs(failed.point.value)) / jnp.where(length > 0, length, 1)
    return jnp.maximum(10 * state.damping, jnp.where(jnp.isfinite(implied), 2 * implied, 1))
