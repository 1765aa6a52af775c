"""The loop that every method shares: step until the answer looks done, then certify it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PyTree, Scalar

from nonconvex_ag import penalties
from nonconvex_ag.numerics import tree
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.solver._methods import Loss, Method, State
from nonconvex_ag.solver._solution import History, Outcome
from nonconvex_ag.solver._tolerance import Tolerance, worst

_UNCHECKED = 200  # the most steps between two certificates, for when the cheap test misleads
_NUDGE = 6  # x moves by this many roundings, and the gradient's response counts as many times
_SHORTEST = 100  # a step may be this many times shorter than the curvature calls for
_PROBES = 3  # so that no entry's response is small by chance
_SCRAMBLE = np.uint32(2654435761)  # the golden ratio's share of 2**32, which deals signs evenly


class _Run(NamedTuple):
    state: State
    history: History | None
    trigger: Scalar
    value: Scalar
    kkt: Scalar
    tolerance: Scalar
    done: Bool[Array, ""]


def _iterate(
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
    tolerance: Tolerance,
    max_steps: Int[Array, ""],
    history_length: int | None,
    near: Callable[[PyTree], Loss] | None = None,
) -> Outcome:
    """Alternate runs of steps with KKT checks at ``x_ag``. The first check is at the start.

    ``near(x)`` may give the steps a cheaper form of the loss, whose rounding is least near ``x``.
    """
    x0 = state.iterates.x_ag
    infinity = jnp.full_like(state.omega, jnp.inf)

    def advance(run: _Run) -> _Run:
        started = run.tolerance < infinity
        until = jnp.where(started, jnp.minimum(run.state.num_steps + _UNCHECKED, max_steps), 0)
        cheap = loss if near is None else near(run.state.iterates.x_ag)
        state, history = _iterate(
            method, cheap, penalty, run.state, run.trigger, until, run.history
        )
        value, kkt, limit = _certify(loss, penalty, tolerance, state.iterates.x_ag, x0, state.omega)

        # If the cheap test passed and the real one did not, ask more of the cheap one.
        misled = started & (state.residual <= run.trigger)
        trigger = jnp.where(misled, jnp.minimum(state.residual / 2, limit), limit)
        trigger = jnp.where(misled & (state.residual == 0), -1, trigger)
        # x_ag may overshoot into overflow; only a point that the method has kept is fatal.
        kept = jnp.isfinite(state.last.smooth + tree.max_norm(state.last.gradient))
        done = (kkt <= limit) | (jnp.isnan(kkt) & ~kept) | (state.num_steps >= max_steps)
        return _Run(state, history, trigger, value, kkt, limit, done)

    history = None
    if history_length is not None:
        history = History(*[jnp.full(max(history_length, 1), jnp.nan, infinity.dtype)] * 3)
    start = _Run(state, history, infinity, infinity, infinity, infinity, jnp.array(False))
    end = jax.lax.while_loop(lambda run: ~run.done, advance, tree.on_mesh(start))
    x = end.state.iterates.x_ag
    return Outcome(
        x,
        end.value + penalties.total(penalty, x),
        end.kkt,
        end.tolerance,
        end.state.num_steps,
        end.history,
    )


def _certify(
    loss: Loss, penalty: Penalty, tolerance: Tolerance, x: PyTree, x0: PyTree, omega: Scalar
) -> tuple[Scalar, Scalar, Scalar]:
    """The loss at ``x``, its KKT residual, and the limit for that."""
    value, gradient = jax.value_and_grad(loss)(x)
    rounding = gradient if tolerance.atol is not None else _rounding(loss, x, gradient, x0)
    allowed = penalties.map_leaves(
        penalty, lambda on, r: tolerance.allowed(penalty.lam, on.lam, r), rounding
    )
    if penalties.overrides(penalty, "kkt") or penalties.overrides(penalty, "prox"):
        allowed = tree.max_norm(allowed)  # its entries interact
        if penalties.overrides(penalty, "kkt"):
            residual = tree.max_norm(penalty.kkt(x, gradient))
        else:
            residual = tree.max_norm(penalties.gradient_mapping(penalty, x, gradient, omega))
        # The rounding of x blurs the residual. A step too short to move x must not excuse it.
        blur = _NUDGE * tree.epsilon(x) * tree.max_norm(x) / omega
        excused = tree.epsilon(x) ** 0.5 * tree.max_norm(gradient)
        if tolerance.atol is None:
            excused += _SHORTEST * tree.max_norm(rounding)
            allowed += jnp.minimum(blur, excused)
        residual = jnp.where(blur > excused, jnp.maximum(residual, blur), residual)
    else:
        residual = penalties.map_leaves(
            penalty, lambda on, x, g: jnp.abs(on.residual(x, g)), x, gradient
        )
    kkt, limit = worst(residual, allowed)
    value = tree.like(value, kkt)
    return value, jnp.where(jnp.isfinite(value + tree.max_norm(gradient)), kkt, jnp.nan), limit


def _rounding(loss: Loss, x: PyTree, gradient: PyTree, x0: PyTree) -> PyTree:
    """How far a few dozen roundings of ``x`` would move each entry of the gradient.

    It is measured at ``x`` itself, so a wild start cannot inflate it. A trace of ``x0`` keeps it
    positive when the solution is zero. Patterns of signs keep the entries' effects from cancelling.
    """
    eps = tree.epsilon(x)
    size = jax.tree.map(lambda a, b: _NUDGE * eps * (jnp.abs(a) + eps**0.5 * jnp.abs(b)), x, x0)

    def nudged(leaf: Array, size: Array, pattern: Array) -> Array:
        position = jnp.arange(leaf.size, dtype=jnp.uint32).reshape(leaf.shape)
        return leaf + jnp.where((position * _SCRAMBLE * pattern) >> 31 == 0, size, -size)

    def probe(pattern: Array, most: PyTree) -> PyTree:
        near = jax.grad(loss)(jax.tree.map(lambda a, s: nudged(a, s, pattern), x, size))
        return jax.tree.map(lambda m, a, b: jnp.fmax(m, jnp.abs(a - b)), most, near, gradient)

    most = jax.lax.fori_loop(jnp.uint32(0), jnp.uint32(_PROBES), probe, tree.scale(0, gradient))
    return jax.tree.map(lambda m: jnp.where(jnp.isfinite(m), _NUDGE * m, 0), most)
