"""The loop that every method shares: step until the answer looks done, then certify it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree, Scalar

from nonconvex_ag import _tree
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.solver._methods import Loss, Method, State
from nonconvex_ag.solver._solution import History, Solution, Status

# The most steps between two certificates. It bounds the waste when a cheap test misleads.
_BURST = 200


class _Run(NamedTuple):
    state: State
    history: History | None
    trigger: Scalar
    kkt: Scalar
    tolerance: Scalar
    done: Bool[Array, ""]


def iterate(
    method: Method,
    loss: Loss,
    penalty: Penalty,
    state: State,
    trigger: Scalar,
    until: Any,
    history: History | None = None,
) -> tuple[State, History | None]:
    """Step until the gradient mapping is at most ``trigger``, or the step count is ``until``."""

    def unfinished(carry: tuple[State, History | None]) -> Bool[Array, ""]:
        return (carry[0].residual > trigger) & (carry[0].num_steps < until)

    def advance(carry: tuple[State, History | None]) -> tuple[State, History | None]:
        before, history = carry
        after = method.step(loss, penalty, before)
        if history is not None:
            entry = History(after.last.smooth + after.last.convex, after.residual, after.omega)
            history = jax.tree.map(lambda h, e: h.at[before.num_steps].set(e), history, entry)
        return after, history

    state = state._replace(residual=jnp.full_like(state.residual, jnp.inf))
    return jax.lax.while_loop(unfinished, advance, (state, history))


def run(
    method: Method,
    loss: Loss,
    penalty: Penalty,
    state: State,
    valid: Bool[Array, ""],
    rtol: Any,
    atol: Any,
    max_steps: int,
    record: bool,
) -> Solution:
    """Alternate bursts of steps with KKT checks at ``x_ag``. The first check is at the start."""
    x0 = state.iterates.x_ag
    infinity = jnp.full_like(state.omega, jnp.inf)
    relative = _tree.like(rtol, infinity) * _tree.like(penalty.lam, infinity)

    def burst(run: _Run) -> _Run:
        started = run.tolerance < infinity
        until = jnp.where(started, jnp.minimum(run.state.num_steps + _BURST, max_steps), 0)
        state, history = iterate(method, loss, penalty, run.state, run.trigger, until, run.history)

        x = state.iterates.x_ag
        value, gradient = jax.value_and_grad(loss)(x)
        finite = jnp.isfinite(value) & jnp.isfinite(_tree.max_norm(gradient))
        kkt = jnp.where(finite, penalty.kkt(x, gradient), jnp.nan)
        floor = _rounding_floor(loss, x, gradient, x0) if atol is None else atol
        tolerance = relative + _tree.like(floor, infinity)

        # If the cheap test passed and the real one did not, ask more of the cheap one.
        misled = started & (state.residual <= run.trigger)
        trigger = jnp.where(misled, jnp.minimum(state.residual / 2, tolerance), tolerance)
        trigger = jnp.where(misled & (state.residual == 0), -1, trigger)
        # x_ag may overshoot into overflow; only a point that the method has kept is fatal.
        lost = ~finite & ~jnp.isfinite(state.last.smooth + _tree.max_norm(state.last.gradient))
        done = (kkt <= tolerance) | lost | ~valid | (state.num_steps >= max_steps)
        return _Run(state, history, trigger, kkt, tolerance, done)

    blank = jnp.full(max(max_steps, 1), jnp.nan, infinity.dtype)
    history = History(blank, blank, blank) if record else None
    start = _Run(state, history, infinity, infinity, infinity, jnp.array(False))
    end = jax.lax.while_loop(lambda run: ~run.done, burst, _tree.on_mesh(start))

    status = jnp.where(end.kkt > end.tolerance, Status.MAX_STEPS.value, Status.CONVERGED.value)
    status = jnp.where(jnp.isfinite(end.kkt), status, Status.NON_FINITE.value)
    status = jnp.where(valid, status, Status.INVALID_ARGUMENT.value)
    x, steps = end.state.iterates.x_ag, end.state.num_steps
    # The objective is left for the caller, which evaluates it where derivatives can reach it.
    return Solution(x, infinity, end.kkt, end.tolerance, steps, jnp.int32(status), end.history)


def _rounding_floor(loss: Loss, x: PyTree, gradient: PyTree, x0: PyTree) -> Scalar:
    """The default ``atol``: how far a few dozen roundings of ``x`` would move the gradient.

    It is measured at ``x`` itself, so a wild start cannot inflate it. A trace of ``x0`` keeps it
    positive when the solution is zero.
    """
    eps, nudge = _tree.epsilon(x), 1e-3
    direction = _tree.add_scaled(x, eps**0.5, x0)
    nearby = jax.grad(loss)(_tree.add_scaled(x, -nudge, direction))
    floor = eps**0.75 * _tree.max_norm(_tree.subtract(nearby, gradient)) / nudge
    return jnp.where(jnp.isfinite(floor), floor, 0)
