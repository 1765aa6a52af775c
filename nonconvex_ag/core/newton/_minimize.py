"""Layer 1: minimize a quadratic plus a penalty.

AG's steps find which coefficients are nonzero. A step costs the square of the working set's size,
whatever the number of rows. On collinear columns they would then need thousands more to settle the
values, so after a few dozen a Cholesky step on the support finishes the work.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.methods import (
    AdaptiveAG,
    Iterates,
    Secant,
    ag_update,
    at_rest,
    climb,
    restarted,
)
from nonconvex_ag.core.newton._quadratic import Point, Quadratic, Trial, Tuning, Vector
from nonconvex_ag.core.newton._subset import block, on_subset
from nonconvex_ag.core.newton._support import cost_in_steps, step_on_support
from nonconvex_ag.core.numerics import reduce_together, tree
from nonconvex_ag.core.numerics.tree import put, take
from nonconvex_ag.core.penalties import LeafPenalty
from nonconvex_ag.core.problem import Certificate

_MARGIN = 0.8  # AG's cheap test aims this far inside the tolerance, so that the exact one passes
# A zero entry takes steps once its gradient is the first share of its lambda, or if there is room,
# the second. Steps are wasted while one that should enter is left out.
_NEAR = 0.94, 0.8
_FEWEST_STEPS = 6  # between two steps on the support, so that entries can enter
_CHEAP = 1024  # this over the size is how many steps on the support may always follow each other
_PAID_OFF = 30  # a step on the support that cut the residual this many times is soon tried again
_DELAY = 1 / 16, 16.0  # its range
_STEPS_PER_TEST = 8  # in lockstep; about as many take the time of a step on the support there
SHORTER = 0.25  # what becomes of the step size after steps that ended higher than they began


class StepSizes(NamedTuple):
    """What one problem teaches about the next.

    Attributes:
        omega: AG's last step size.
        delay: AG takes this many times the steps that cost as much as one on the support.
    """

    omega: Scalar
    delay: Scalar


class Descent(NamedTuple):
    point: Point
    step_sizes: StepSizes
    steps: Int[Array, ""]


class _Stepping(NamedTuple):
    iterates: Iterates
    last_x: Vector
    last_gradient: Vector
    omega: Scalar
    steps: Int[Array, ""]
    going: Bool[Array, ""]


def accelerate(
    gradient_at: Callable[[Vector], Vector],
    penalty: LeafPenalty,
    metric: Vector,
    x: Vector,
    omega: Scalar,
    goal: Vector,
    max_steps: Int[Array, ""],
    tuning: Tuning,
) -> tuple[Vector, Scalar, Int[Array, ""]]:
    """Algorithm 1 from ``x``, with restarts, until each entry's gradient mapping meets ``goal``.

    Entry j takes steps of ``omega / metric[j]``, so the columns' units do not matter. ``omega``
    follows Barzilai and Borwein's short step, and may grow only as the momentum allows.
    """
    metric = penalty.averaged(metric)
    inverse = 1 / metric
    reach = _MARGIN * goal * inverse

    def step(state: _Stepping) -> _Stepping:
        old, gradient = state.iterates, gradient_at(state.iterates.x_md)
        move, change = old.x_md - state.last_x, gradient - state.last_gradient
        secant = Secant(*reduce_together(Secant.terms(move, change, metric, inverse)))
        convex = secant.change_along_move > 0
        ideal = jnp.where(convex, 1 / jnp.where(convex, secant.curvature, 1), state.omega)
        omega = jnp.clip(ideal, state.omega / 16, state.omega * (1 + old.alpha / 4))
        direction = (gradient + penalty.smooth_gradient(old.x_md)) * inverse
        new = ag_update(
            old, direction, lambda v, t: penalty.prox(v, t * inverse), omega, AdaptiveAG()
        )
        far = jnp.abs(new.x_ag - old.x_md) > omega * reach
        climbed, far = reduce_together([climb(old, new), far])
        going = (far > 0) & (state.steps + 1 < max_steps)
        return _Stepping(restarted(new, climbed), old.x_md, gradient, omega, state.steps + 1, going)

    def several(state: _Stepping) -> _Stepping:
        return jax.lax.fori_loop(
            0, _STEPS_PER_TEST, lambda _, old: tree.select(old.going, step(old), old), state
        )

    start = _Stepping(at_rest(x), x, jnp.zeros_like(x), omega, jnp.int32(0), max_steps > 0)
    fused = tuning.fused if penalty.group is None else None  # groups scatter
    end = (fused or jax.lax.while_loop)(
        lambda state: state.going, several if tuning.lockstep else step, start
    )
    return end.iterates.x_ag, end.omega, end.steps


class _Descending(NamedTuple):
    best: Trial
    step_sizes: StepSizes
    steps: Int[Array, ""]
    x: Vector
    going: Bool[Array, ""]


def minimize(
    model: Quadratic,
    penalty: LeafPenalty,
    start: Point,
    guess: Vector,
    step_sizes: StepSizes,
    goal: Vector,
    max_steps: Int[Array, ""],
) -> Descent:
    """Descend from ``start`` until each entry's KKT residual is within ``goal``.

    The first steps set out from ``guess``, which is zero wherever ``start`` is.
    """
    certificate = Certificate.of(penalty, start.x, start.gradient, goal)
    reach = model.excess(certificate._replace(allowed=-goal))
    nonzero, excess, unit = reduce_together([start.x != 0], [model.excess(certificate), reach])
    unit = jnp.where(unit > 0, unit, 1)  # keeps the distances within float32's range

    def advance(now: _Descending) -> _Descending:
        (omega, delay), start = now.step_sizes, now.best.point
        allotted = (_FEWEST_STEPS + delay * cost_in_steps(now.best.nonzero)).astype(jnp.int32)
        allotted = jnp.int32(_STEPS_PER_TEST) if model.tuning.lockstep else allotted
        limit = jnp.minimum(allotted, max_steps - now.steps)
        x, omega, taken = _steps(model, penalty, start, now.x, omega, goal, limit, unit)
        # No step was checked, and an overshoot can strand a coefficient where the penalty is flat.
        trial = model.tried(penalty, goal, start, x)
        # The curvature is at most the size, so a shorter step only answered rounding errors.
        usable = jnp.maximum(omega, 1 / len(x))
        best, omega = tree.select(trial.gained, (trial, usable), (now.best, SHORTER * omega))

        before, steps = best.excess, now.steps + taken
        stalled = (before > 0) & (taken == allotted)
        # If both kinds of step keep failing, many collinear entries must drop out one by one.
        most = jnp.where(stalled, (max(2, _CHEAP // len(x)) + delay**2 / 2).astype(jnp.int32), 0)
        best = step_on_support(model, penalty, goal, best, most)
        changed = jnp.where(best.excess < before / _PAID_OFF, delay / 2, 4 * delay)
        delay = jnp.where(stalled, jnp.clip(changed, *_DELAY), delay)
        moved = ~trial.gained | (best.point.value != start.value) | (best.excess != now.best.excess)
        going = (best.excess > 0) & (steps < max_steps) & moved
        return _Descending(best, StepSizes(omega, delay), steps, best.point.x, going)

    zero, yes = jnp.zeros_like(excess), jnp.array(True)
    first = Trial(Point(start.x, zero, start.gradient), zero, yes, excess, nonzero, zero)
    end = jax.lax.while_loop(
        lambda now: now.going, advance, _Descending(first, step_sizes, jnp.int32(0), guess, yes)
    )
    return Descent(end.best.point, end.step_sizes, end.steps)


def _steps(
    model: Quadratic,
    penalty: LeafPenalty,
    start: Point,
    x: Vector,
    omega: Scalar,
    goal: Vector,
    max_steps: Int[Array, ""],
    unit: Scalar,
) -> tuple[Vector, Scalar, Int[Array, ""]]:
    """AG's steps from ``x``, on the entries that are nonzero or close to entering.

    They read a float32 copy of those entries' Hessian, which stays in the CPU's cache. It only
    multiplies the distance from ``start``, so its error shrinks with that distance.
    """
    residual = penalty.residual(start.x, start.gradient)
    near, *spare = (penalty.size(start.gradient) > share * penalty.lam for share in _NEAR)
    wanted = (penalty.size(start.x) > 0) | near | (penalty.size(residual) > 0)

    def on_entries(index: Array) -> tuple[Array, ...]:
        vectors = start.x, start.gradient, x, goal, model.root, model.damping
        origin, slope, first, limit, root, damping = (take(values, index) for values in vectors)
        rounded = (block(model.hessian, index) * jnp.outer(1 / root, 1 / root)).astype(jnp.float32)
        inward, outward = root / unit, root * unit

        def gradient_at(x: Vector) -> Vector:
            product = rounded @ ((x - origin) * inward).astype(jnp.float32)
            return slope + product.astype(x.dtype) * outward + damping * (x - origin)

        some, metric = penalties.take(penalty, index), root**2 + damping
        end, *rest = accelerate(
            gradient_at, some, metric, first, jnp.minimum(omega, 1), limit, max_steps, model.tuning
        )
        return put(start.x, index, end), *rest

    return on_subset(on_entries, model.tuning.rungs, wanted, *spare)
