"""The device's part of a path: the core's AG iteration over a batch of lambdas."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from nonconvex_ag import _tree
from nonconvex_ag._kernel import kernel
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.penalties._groups import Labels
from nonconvex_ag.penalties._leaf import LeafPenalty
from nonconvex_ag.regression._models import Anchor, Model, ValueAndGradient
from nonconvex_ag.regression._subset import Subset, at, put, rows
from nonconvex_ag.solver import AdaptiveAG
from nonconvex_ag.solver._loop import iterate

_NEAR = 0.96  # a zero coefficient is free to move once its gradient is this share of its lambda
_BURST = 80  # the steps before a lambda's first KKT check, which also renews the free set


class Tolerance(NamedTuple):
    """A column's KKT residual may be ``relative * lam`` plus what rounding alone can cause."""

    relative: Any
    gradient_scale: Any
    curvature: Any

    def floor(self, x: Any, norm: Any) -> Any:
        """That rounding, for a column of norm 1, at each fit ``x`` on columns with ``norm``."""
        size = (abs(x) * norm[(None,) * (x.ndim - norm.ndim)]).sum(tuple(range(-norm.ndim, 0)))
        return 1e-13 * (self.gradient_scale + self.curvature * size)


class Ending(NamedTuple):
    """A fit with more active slots than this, or a lower value, is the last of its batch."""

    max_active: Any = np.float64(np.inf)
    least_value: Any = np.float64(-np.inf)


class Task(NamedTuple):
    """Solve ``lambdas[:count]`` in turn, from ``x`` and with a first step of ``omega``.

    Attributes:
        norm: Of each slot's column. Those of norm 0 never move, and nor do any from ``extent`` on.
        patience: Bounds on the steps for one lambda. Between them, it gets about as many as cost
            what turning to Newton would.
        blank: Zeros, as many as the slots that can be free at once.
    """

    lambdas: Float[Any, "fits"]
    count: Int[Any, ""]  # type: ignore[assignment]
    x: Float[Any, "slots *classes"]
    omega: Float[Any, ""]
    norm: Float[Any, "slots *ones"]
    extent: Int[Any, ""]
    patience: Float[Any, "2"]
    blank: Int[Any, "width"]


class Fits(NamedTuple):
    """One row a lambda. ``kkt`` is over the working set."""

    x: Float[Any, "fits slots *classes"]
    value: Float[Any, "fits"]
    kkt: Float[Any, "fits"]
    steps: Int[Any, "fits"]


class Descent(NamedTuple):
    """``fits[:solved]`` are stationary. If ``solved < end``, ``fits[solved]`` is unfinished.

    Then either it ran out of patience, or ``wanted`` slots cannot all be free at once.
    """

    fits: Fits
    solved: Int[Any, ""]
    end: Int[Any, ""]
    omega: Float[Any, ""]
    wanted: Int[Any, ""]


class _Burst(NamedTuple):
    """A plan: up to ``steps`` AG steps on ``slots``, from ``start``, to a ``residual``."""

    slots: Bool[Array, "slots"]
    start: Float[Array, "slots *classes"]
    steps: Int[Array, ""]
    residual: Scalar


class _Loop(NamedTuple):
    result: Descent
    here: Anchor
    free: Subset
    cache: Any
    burst: _Burst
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
    model: Model, penalty: Penalty, tolerance: Tolerance, ending: Ending, task: Task
) -> Descent:
    """Alternate bursts of AG steps on the free slots with KKT checks on all of them."""
    lambdas, norm, width = task.lambdas, task.norm, len(task.blank)
    slots = jnp.arange(len(norm), dtype=jnp.int32)
    method, used = AdaptiveAG(), Subset(slots, slots, task.extent)

    def take_steps(loop: _Loop) -> _Loop:
        (fits, k, _, omega, wanted), burst = loop.result, loop.burst
        # Slots that no longer need to move stay free, until they cost more than packing afresh.
        most = _count(burst.slots | (loop.free.place >= 0))
        keep = most <= jnp.minimum(wanted + (wanted >> 2) + 16, width)
        kept = loop.free.emptied_unless(keep)
        free = kept.including(burst.slots, task.extent)
        moving = (heights := free.pack(norm)) > 0
        near, cache = model.near(
            loop.here, free, jnp.where(moving, heights, 1), loop.cache, kept.size
        )

        loss = _restricted(near, moving)
        current = scaled(_packed(penalty, free), at(lambdas, k))
        state = method.init(loss, current, free.pack(burst.start), lipschitz=1 / omega)
        state, _ = iterate(method, loss, current, state, burst.residual, burst.steps)

        here = model.anchor(state.iterates.x_ag, free, used)
        here = here._replace(gradient=jnp.where(norm > 0, here.gradient, 0))
        # The method has not judged its last step. An overshoot could strand it where the penalty
        # is flat, so a burst that ends above the last anchor, or in an overflow, is undone.
        old = loop.here.value + current._value(free.pack(loop.here.x))
        new = here.value + current._value(state.iterates.x_ag)
        finite = jnp.isfinite(new + jnp.sum(here.gradient))
        gained = (finite & (new <= old + 1e-10 * jnp.abs(old))) | (burst.steps == 0)
        here, omega = _tree.select(gained, (here, state.omega), (loop.here, omega / 16))
        # After an overflow a burst may take no step. It must still use up patience.
        spent = jnp.maximum(state.num_steps, jnp.minimum(burst.steps, 1))
        fits = fits._replace(steps=put(fits.steps, at(fits.steps, k) + spent, k))
        result = loop.result._replace(fits=fits, omega=omega)
        return loop._replace(result=result, here=here, free=free, cache=cache)

    def certify(result: Descent, here: Anchor, floor: Scalar) -> tuple[Descent, Bool[Array, ""]]:
        """Record the point at the current lambda, and move on if it is stationary there."""
        fits, k, lam = result.fits, result.solved, at(lambdas, result.solved)
        leaf = on_array(scaled(penalty, lam), here.x)
        residual = jnp.abs(leaf.residual(here.x, here.gradient))
        stationary = jnp.all(residual <= tolerance.relative * lam + floor * norm)
        stationary &= jnp.isfinite(here.value)
        x, value = put(fits.x, here.x, k), put(fits.value, here.value, k)
        fits = Fits(x, value, put(fits.kkt, jnp.max(residual), k), fits.steps)
        active = _count(_any(here.x != 0) & (slots > 0)).astype(float)
        last = stationary & ((active > ending.max_active) | (here.value < ending.least_value))
        k += stationary.astype(k.dtype)
        end = jnp.where(last, k, result.end)
        return result._replace(fits=fits, solved=k, end=end), stationary & (k < end)

    def advance(loop: _Loop) -> _Loop:
        loop = take_steps(loop)
        (x, _, gradient), before = loop.here, loop.result.solved
        floor = tolerance.floor(x, norm)
        result, _ = jax.lax.while_loop(
            lambda carry: carry[1],
            lambda carry: certify(carry[0], loop.here, floor),
            (loop.result, loop.going),
        )

        k, lam = result.solved, at(lambdas, result.solved)
        leaf = on_array(scaled(penalty, lam), x)
        margin = jnp.where(loop.free.size > width - (width >> 3), 1.0, _NEAR)
        movable = _any((leaf.size(x) > 0) | (leaf.size(gradient) > margin * leaf.lam))
        start = _guess(x, result.fits.x, lambdas, k, k > before)
        wanted = _count(movable := movable | (slots == 0))
        patience = jnp.clip((wanted.astype(float) * x[0].size) ** 2 / 16, *task.patience)
        # A burst starts without momentum, so those at one lambda double in length.
        taken = at(result.fits.steps, k)
        steps = jnp.minimum(jnp.maximum(taken, _BURST), patience.astype(taken.dtype) - taken)
        burst = _Burst(movable, start, steps, 0.8 * (tolerance.relative * lam + floor))
        going = (k < result.end) & (steps > 0) & (wanted <= width)
        return loop._replace(result=result._replace(wanted=wanted), burst=burst, going=going)

    x, zero, nothing = task.x, jnp.int32(0), jnp.zeros(len(lambdas))
    fits = Fits(jnp.zeros((len(lambdas), *x.shape)), nothing, nothing, nothing.astype(jnp.int32))
    first = _Loop(  # its burst has no steps, and only evaluates x
        Descent(fits, zero, task.count, task.omega, zero),
        Anchor(x, jnp.zeros(()), x),
        Subset(task.blank, jnp.full_like(slots, -1), zero),
        model.blank_cache(width),
        _Burst(_any(on_array(penalty, x).size(x) > 0) | (slots == 0), x, zero, jnp.zeros(())),
        jnp.array(True),
    )
    return jax.lax.while_loop(lambda loop: loop.going, advance, first).result


def _packed(penalty: Penalty, free: Subset) -> Penalty:
    """The penalty on the free slots. The padding gets the intercept's, which is none."""
    packed = jax.tree.map(lambda leaf: rows(leaf, free.order) if leaf.ndim else leaf, penalty)
    if penalty.groups is None:
        return packed
    return packed._with(groups=Labels(rows(free.place, packed.groups.labels)))


def _guess(x: Array, earlier: Array, lambdas: Array, k: Array, new: Bool[Array, ""]) -> Array:
    """A start at a ``new`` lambda: the line through the last two fits, unless the path jumped."""
    lam, last, before = (at(lambdas, k - back) for back in range(3))
    ratio, previous = (lam - last) / (last - before), at(earlier, k - 2)
    move = ratio * (x - previous)
    smooth = new & (k >= 2) & (ratio < 2) & jnp.all(jnp.abs(move) < lam / 2)
    return jnp.where(smooth & (previous * x > 0) & (jnp.abs(move) < jnp.abs(x)), x + move, x)


def _restricted(value_and_gradient: ValueAndGradient, moving: Bool[Array, "width *ones"]) -> Any:
    """The loss, with a gradient only where it is ``moving``."""

    def forward(x: Array) -> tuple[Scalar, Array]:
        value, gradient = value_and_gradient(x)
        return value, jnp.where(moving, gradient, 0)

    loss = jax.custom_vjp(lambda x: forward(x)[0])
    loss.defvjp(forward, lambda gradient, scale: (_tree.scale(scale, gradient),))
    return loss


def _any(mask: Bool[Array, "slots *classes"]) -> Bool[Array, "slots"]:
    return mask if mask.ndim == 1 else mask.any(1)


def _count(mask: Bool[Array, "slots"]) -> Int[Array, ""]:
    return jnp.sum(mask, dtype=jnp.int32)
