"""The loop that every method shares: step until the answer looks done, then certify it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PyTree, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.losses import Loss
from nonconvex_ag.core.methods._rounding import measured_certificate
from nonconvex_ag.core.numerics import tree
from nonconvex_ag.core.penalties import Penalty
from nonconvex_ag.core.problem import History, Outcome, Ray, Tolerance, still_redundant

AnyState = Any  # a method's, with at least the fields of its `State`
Step = Callable[[Loss, Penalty, AnyState], AnyState]

_UNCHECKED = 200  # the most steps between two certificates, for when the cheap test misleads
_SETTLING = 0.01  # an entry that moved by less than this share of the most is not running off
_NARROW = 1e-10  # a rounding unit above this is that of float32
_AIM = 1 / 32  # there, the share of an operator's limit that the steps aim for
_STILL = 1e-3  # unless a whole run of them has moved x by less than this share of its size


class Limits(NamedTuple):
    """When a solve ends.

    Attributes:
        lam: The lambda that scales the ``tolerance``.
        history_length: The room in a `History`, if one is kept.
        may_plunge: Whether the loss may have no lower bound.
    """

    tolerance: Tolerance
    lam: Scalar
    max_steps: Int[Array, ""]
    history_length: int | None
    may_plunge: bool


class _Run(NamedTuple):
    state: AnyState
    outcome: Outcome
    trigger: Scalar
    redundant: PyTree
    done: Bool[Array, ""]


def _iterate(
    step: Step,
    loss: Loss,
    penalty: Penalty,
    state: AnyState,
    trigger: Scalar,
    until: Any,
    history: History | None = None,
) -> tuple[AnyState, History | None]:
    """Step until the gradient mapping is at most ``trigger``, or the step count is ``until``."""

    def unfinished(carry: tuple[AnyState, History | None]) -> Bool[Array, ""]:
        return (carry[0].residual > trigger) & (carry[0].num_steps < until)

    def advance(carry: tuple[AnyState, History | None]) -> tuple[AnyState, History | None]:
        before, history = carry
        after = step(loss, penalty, before)
        if history is not None:
            entry = History(after.last.smooth + after.last.convex, after.residual, after.omega)
            history = jax.tree.map(lambda h, e: h.at[before.num_steps].set(e), history, entry)
        return after, history

    state = state._replace(residual=jnp.full_like(state.residual, jnp.inf))
    return jax.lax.while_loop(unfinished, advance, (state, history))


def run(
    step: Step,
    loss: Loss,
    penalty: Penalty,
    state: AnyState,
    limits: Limits,
    redundant: PyTree = None,
    near: Callable[[PyTree], Loss] | None = None,
) -> Outcome:
    """Alternate runs of steps with KKT checks at ``x_ag``. The first check is at the start.

    The ``redundant`` entries stay at zero unless the certificate needs them. ``near(x)`` may give
    the steps a cheaper form of the loss, whose rounding is least near ``x``.
    """
    x0 = state.iterates.x_ag

    def advance(run: _Run) -> _Run:
        last, started = run.outcome, run.trigger < jnp.inf
        until = jnp.minimum(run.state.num_steps + _UNCHECKED, limits.max_steps)
        cheap = _without(run.redundant, loss) if near is None else near(last.x)
        state, history = _iterate(
            step,
            cheap,
            penalty,
            run.state,
            run.trigger,
            jnp.where(started, until, 0),
            last.history,
        )
        x = state.iterates.x_ag
        value, certificate = measured_certificate(
            loss, penalty, limits.tolerance, limits.lam, x, x0, state.omega
        )
        kkt, limit = certificate.worst()
        kkt = jnp.where(jnp.isfinite(value), kkt, jnp.nan)

        # If the cheap test passed and the real one did not, ask more of the cheap one.
        misled = started & (state.residual <= run.trigger)
        aim, moving = limit, jnp.array(False)
        if penalties.traits(penalty).operator and tree.epsilon(x) > _NARROW:
            # Along collinear columns, what rounding could excuse is still far from the answer.
            aim = jnp.maximum(
                _AIM * limit,
                tree.like(limits.tolerance.rtol, limit) * jnp.nan_to_num(limits.lam, posinf=0),
            )
            aim, distance = jnp.minimum(aim, limit), tree.max_norm(tree.subtract(x, last.x))
            moving = started & ~misled & (distance > _STILL * tree.max_norm(x))
        trigger = jnp.where(misled, jnp.minimum(state.residual / 2, aim), aim)
        trigger = jnp.where(misled & (state.residual == 0), -1, trigger)
        # x_ag may overshoot into overflow; only a point that the method has kept is fatal.
        kept = jnp.isfinite(state.last.smooth + tree.max_norm(state.last.gradient))
        diverged = last.diverged
        if limits.may_plunge:
            diverged = started & _plunges(loss, penalty, last, state.last.x)
            x = tree.select(diverged, state.last.x, x)
        done = (
            ((kkt <= limit) & ~moving)
            | (jnp.isnan(kkt) & ~kept)
            | (state.num_steps >= limits.max_steps)
        )
        outcome = Outcome(x, value, value, kkt, limit, state.num_steps, diverged, history)
        if redundant is not None:
            run = run._replace(redundant=still_redundant(run.redundant, certificate.violated))
        return _Run(state, outcome, trigger, run.redundant, done | diverged)

    blank = Outcome.blank(x0, limits.history_length)
    start = _Run(state, blank, jnp.full_like(state.omega, jnp.inf), redundant, jnp.array(False))
    end = jax.lax.while_loop(lambda run: ~run.done, advance, tree.on_mesh(start)).outcome
    return end._replace(objective=end.value + penalties.total(penalty, end.x))


def _without(redundant: PyTree, loss: Loss) -> Loss:
    if redundant is None:
        return loss
    return lambda x: loss(jax.tree.map(lambda out, leaf: jnp.where(out, 0, leaf), redundant, x))


def _plunges(loss: Loss, penalty: Penalty, last: Outcome, x: PyTree) -> Bool[Array, ""]:
    """Whether the objective falls without limit, the way that the steps have come from ``last``."""
    move = tree.subtract(x, last.x)
    least = _SETTLING * tree.max_norm(move)
    move = jax.tree.map(
        lambda leaf: jnp.where(jnp.abs(leaf) < tree.like(least, leaf), 0, leaf), move
    )
    ray = Ray.of(lambda length: loss(tree.add_scaled(x, length, move)), penalty, x, move)
    return ray.plunges(last.value)
