"""The device's part of a path: the core's AG iteration over a batch of lambdas."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from nonconvex_ag import _tree
from nonconvex_ag._kernel import kernel
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.penalties._leaf import LeafPenalty
from nonconvex_ag.regression._models import Anchor, Model, Subset, put
from nonconvex_ag.solver import AdaptiveAG
from nonconvex_ag.solver._loop import iterate
from nonconvex_ag.solver._methods import State

_NEAR = 0.9  # a zero coefficient is free to move once its gradient is this share of its lambda
_BURST = 40  # steps between KKT checks, each of which also renews the free set


class Tolerance(NamedTuple):
    """A column's KKT residual may be ``relative * lam`` plus what rounding alone can cause."""

    relative: Any
    gradient_scale: Any
    curvature: Any

    def floor(self, x: Any, norm: Any) -> Any:
        """That rounding, for a column of norm 1, at each fit ``x`` on columns with ``norm``."""
        size = (abs(x) * norm[(None,) * (x.ndim - norm.ndim)]).sum(tuple(range(-norm.ndim, 0)))
        return 1e-13 * (self.gradient_scale + self.curvature * size)

    def typical(self, lam: Any, x: Any, norm: Any) -> Any:
        return self.relative * lam + self.floor(x, norm)


class Ending(NamedTuple):
    """A fit with more active slots than this, or a lower value, is the last of its batch."""

    max_active: Any = np.float64(np.inf)
    least_value: Any = np.float64(-np.inf)


class Fits(NamedTuple):
    """One row a lambda. ``kkt`` is over the working set."""

    x: Float[Any, "fits slots *classes"]
    value: Float[Any, "fits"]
    kkt: Float[Any, "fits"]
    steps: Int[Any, "fits"]


class Descent(NamedTuple):
    """``fits[:solved]`` are stationary. If ``solved < end``, ``fits[solved]`` stalled."""

    fits: Fits
    solved: Int[Any, ""]
    end: Int[Any, ""]
    omega: Float[Any, ""]


class _Loop(NamedTuple):
    result: Descent
    state: State
    support: Subset
    going: Bool[Array, ""]


def scaled(penalty: Penalty, lam: Any) -> Penalty:
    """The penalty at ``lam``, from the one at 1: both its parts grow with lambda."""
    ridge = None if penalty.ridge is None else penalty.ridge * lam
    return penalty._with(lam=penalty.lam * lam, ridge=ridge)


def on_array(penalty: Penalty, x: Array) -> LeafPenalty:
    return next(penalty._on_leaves(x))


def _fusible(model: Model, penalty: Penalty, *_: Any) -> bool:
    return model.fusible and penalty.groups is None


@functools.partial(kernel, fusible=_fusible)
def descend(
    model: Model,
    penalty: Penalty,
    norm: Float[Array, "slots *ones"],
    tolerance: Tolerance,
    lambdas: Float[Array, "fits"],
    start: Descent,
    ending: Ending,
    patience: Int[Array, ""],
) -> Descent:
    """Solve ``lambdas[start.solved : start.end]`` in turn, from ``start.fits.x[start.solved]``.

    Slots whose ``norm`` is 0 never move. It returns early if one lambda takes ``patience`` steps.
    """
    slots = jnp.arange(len(norm), dtype=jnp.int32)
    method, occupied = AdaptiveAG(), Subset(slots, slots, _extent(norm))

    def certify(result: Descent, here: Anchor) -> tuple[Descent, Bool[Array, ""]]:
        """Record the point at the current lambda, and move on if it is stationary there."""
        (fits, k, count, omega), x = result, here.x
        residual = jnp.abs(on_array(scaled(penalty, lambdas[k]), x).residual(x, here.gradient))
        allowed = tolerance.relative * lambdas[k] + tolerance.floor(x, norm) * norm
        stationary = jnp.all(residual <= allowed) & jnp.isfinite(here.value)
        entry = Fits(x, here.value, jnp.max(residual), fits.steps[k])
        fits = jax.tree.map(lambda rows, row: put(rows, row, k), fits, entry)
        k += stationary.astype(k.dtype)
        active = jnp.count_nonzero(x[1:].reshape(len(x) - 1, -1).any(1)).astype(float)
        last = stationary & ((active > ending.max_active) | (here.value < ending.least_value))
        count = jnp.where(last, k, count)
        return Descent(fits, k, count, omega), stationary & (k < count)

    def advance(loop: _Loop) -> _Loop:
        x = loop.state.iterates.x_ag
        value, gradient = model.value_and_gradient(x, loop.support, occupied)
        here = Anchor(x, value, jnp.where(norm > 0, gradient, 0))
        (fits, k, count, omega), _ = jax.lax.while_loop(
            lambda carry: carry[1], lambda carry: certify(carry[0], here), (loop.result, loop.going)
        )
        left = patience - (fits.steps[k] - start.fits.steps[k])
        going, current = (k < count) & (left > 0), scaled(penalty, lambdas[k])

        fresh = method.init(
            model.value, current, _guess(x, fits.x, lambdas, k), lipschitz=1 / omega
        )
        state = _tree.select(k > loop.result.solved, fresh, loop.state)
        leaf, points = (
            on_array(current, x),
            (x, state.iterates.x, state.iterates.x_md, state.last.x),
        )
        free = (leaf.size(sum(map(jnp.abs, points), jnp.zeros_like(x))) > 0) | (
            leaf.size(gradient) >= _NEAR * leaf.lam
        )
        support = Subset.where(free := free & (norm > 0))

        loss = _restricted(model.near(here, support), free)
        trigger = 0.8 * tolerance.typical(lambdas[k], x, norm)
        until = state.num_steps + jnp.where(going, jnp.minimum(left, _BURST), 0)
        end, _ = iterate(method, loss, current, state, trigger, until)
        steps = put(fits.steps, fits.steps[k] + end.num_steps - state.num_steps, k)
        return _Loop(Descent(fits._replace(steps=steps), k, count, end.omega), end, support, going)

    state = method.init(model.value, penalty, start.fits.x[start.solved], lipschitz=1 / start.omega)
    first = _Loop(start, state, occupied, jnp.array(True))
    return jax.lax.while_loop(lambda loop: loop.going, advance, first).result


def _guess(x: Array, earlier: Array, lambdas: Array, k: Array) -> Array:
    """A start at ``lambdas[k]``: the line through the last two fits, unless the path jumped."""
    ratio = (lambdas[k] - lambdas[k - 1]) / (lambdas[k - 1] - lambdas[k - 2])
    move = ratio * (x - earlier[k - 2])
    smooth = (k >= 2) & (ratio < 2) & jnp.all(jnp.abs(move) < lambdas[k] / 2)
    return jnp.where(smooth & (earlier[k - 2] * x > 0) & (jnp.abs(move) < jnp.abs(x)), x + move, x)


def _restricted(value_and_gradient: Callable, free: Bool[Array, "slots *classes"]) -> Callable:
    """The loss with a gradient only on ``free``, outside which ``x`` is zero and stays so."""

    def forward(x: Array) -> tuple[Scalar, Array]:
        value, gradient = value_and_gradient(x)
        return value, jnp.where(free, gradient, 0)

    loss = jax.custom_vjp(lambda x: forward(x)[0])
    loss.defvjp(forward, lambda gradient, scale: (_tree.scale(scale, gradient),))
    return loss


def _extent(norm: Array) -> Int[Array, ""]:
    """One more than the last slot in use."""
    place = jnp.arange(1, len(norm) + 1, dtype=jnp.int32)
    return jnp.max(jnp.where(norm.ravel() > 0, place, 0))
