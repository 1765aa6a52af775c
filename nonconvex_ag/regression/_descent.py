"""The device's part of a path: the core's AG iteration over a batch of lambdas."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

from nonconvex_ag import _tree
from nonconvex_ag._kernel import kernel, stage
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.penalties._groups import Labels
from nonconvex_ag.penalties._leaf import LeafPenalty
from nonconvex_ag.regression._models import Anchor, Model, ValueAndGradient
from nonconvex_ag.regression._subset import Subset, at, put, rows
from nonconvex_ag.regression._task import Descent, Ending, Fits, Task, Tolerance
from nonconvex_ag.solver import AdaptiveAG
from nonconvex_ag.solver._loop import iterate

_NEAR = 0.96  # a zero coefficient is free to move once its gradient is this share of its lambda
_BURST = 80  # the steps before a lambda's first KKT check, which also renews the free set


class _Burst(NamedTuple):
    """A plan: up to ``steps`` AG steps on ``slots``, from ``start``, to a ``residual``."""

    slots: Bool[Array, "slots"]
    start: Float[Array, "slots *classes"]
    steps: Int[Array, ""]
    residual: Scalar


class _Reached(NamedTuple):
    """Where a burst ended. ``x`` is packed."""

    x: Float[Array, "width *classes"]
    omega: Scalar
    steps: Int[Array, ""]


class _Loop(NamedTuple):
    result: Descent
    here: Anchor
    burst: _Burst
    going: Bool[Array, ""]
    free: Subset
    cache: Any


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
    stages = _Stages(model, penalty, tolerance, ending, task)

    def advance(loop: _Loop) -> _Loop:
        free, cache = stages.repack(loop)
        loop = loop._replace(free=free, cache=cache)
        result, here, burst, going = stages.review(loop, stages.take_steps(loop))
        return _Loop(result, here, burst, going, free, cache)

    return jax.lax.while_loop(lambda loop: loop.going, advance, stages.begin()).result


class _Stages(NamedTuple):
    model: Model
    penalty: Penalty
    tolerance: Tolerance
    ending: Ending
    task: Task

    @stage
    def begin(self) -> _Loop:
        """The first burst has no steps, and only evaluates ``x``."""
        task, x, zero = self.task, self.task.x, jnp.int32(0)
        blank = jnp.zeros(len(task.lambdas))
        fits = Fits(jnp.zeros((len(blank), *x.shape)), blank, blank, blank.astype(jnp.int32))
        nonzero = _any(on_array(self.penalty, x).size(x) > 0) | (self._slots == 0)
        return _Loop(
            Descent(fits, zero, task.count, task.omega, zero),
            Anchor(x, jnp.zeros(()), x),
            _Burst(nonzero, x, zero, jnp.zeros(())),
            jnp.array(True),
            Subset(task.blank, jnp.full_like(self._slots, -1), zero),
            self.model.blank_cache(self._width),
        )

    @stage
    def repack(self, loop: _Loop) -> tuple[Subset, Any]:
        """Free the burst's slots. Others stay free, until they cost more than packing afresh."""
        wanted, most = loop.result.wanted, _count(loop.burst.slots | (loop.free.place >= 0))
        keep = most <= jnp.minimum(wanted + (wanted >> 3) + 8, self._width)
        kept = loop.free.emptied_unless(keep)
        free = kept.including(loop.burst.slots)
        return free, self.model.completed_cache(loop.cache, free, self._heights(free)[1], kept.size)

    @stage
    def take_steps(self, loop: _Loop) -> _Reached:
        method, free, burst = AdaptiveAG(), loop.free, loop.burst
        moving, heights = self._heights(free)
        loss = _restricted(self.model.near(loop.here, free, heights, loop.cache), moving)
        penalty = self._on_free_slots(loop)
        state = method.init(loss, penalty, free.pack(burst.start), lipschitz=1 / loop.result.omega)
        state, _ = iterate(method, loss, penalty, state, burst.residual, burst.steps)
        return _Reached(state.iterates.x_ag, state.omega, state.num_steps)

    @stage
    def review(
        self, loop: _Loop, reached: _Reached
    ) -> tuple[Descent, Anchor, _Burst, Bool[Array, ""]]:
        """Pass every lambda at which the burst's end is stationary, and plan the next burst."""
        result, here = self._accept(loop, reached)
        floor = self.tolerance.floor(here.x, self.task.norm)
        result, _ = jax.lax.while_loop(
            lambda carry: carry[1],
            lambda carry: self._certify(carry[0], here, floor),
            (result, loop.going),
        )
        burst, wanted = self._plan(loop, result, here, floor)
        going = (result.solved < result.end) & (burst.steps > 0) & (wanted <= self._width)
        return result._replace(wanted=wanted), here, burst, going

    def _accept(self, loop: _Loop, reached: _Reached) -> tuple[Descent, Anchor]:
        """Evaluate the burst's end exactly, and count its steps."""
        (fits, k, _, omega, _), free, planned = loop.result, loop.free, loop.burst.steps
        used = Subset(self._slots, self._slots, self.task.extent)
        here, penalty = self.model.anchor(reached.x, free, used), self._on_free_slots(loop)
        here = here._replace(gradient=jnp.where(self.task.norm > 0, here.gradient, 0))
        # The method has not judged its last step. An overshoot could strand it where the penalty
        # is flat, so a burst that ends above the last anchor, or in an overflow, is undone.
        old = loop.here.value + penalty._value(free.pack(loop.here.x))
        new = here.value + penalty._value(reached.x)
        finite = jnp.isfinite(new + jnp.sum(here.gradient))
        gained = (finite & (new <= old + 1e-10 * jnp.abs(old))) | (planned == 0)
        here, omega = _tree.select(gained, (here, reached.omega), (loop.here, omega / 16))
        # After an overflow a burst may take no step. It must still use up patience.
        spent = jnp.maximum(reached.steps, jnp.minimum(planned, 1))
        fits = fits._replace(steps=put(fits.steps, at(fits.steps, k) + spent, k))
        return loop.result._replace(fits=fits, omega=omega), here

    def _certify(
        self, result: Descent, here: Anchor, floor: Scalar
    ) -> tuple[Descent, Bool[Array, ""]]:
        """Record the point at the current lambda, and move on if it is stationary there."""
        fits, k, lam = result.fits, result.solved, at(self.task.lambdas, result.solved)
        leaf = on_array(scaled(self.penalty, lam), here.x)
        residual = jnp.abs(leaf.residual(here.x, here.gradient))
        stationary = jnp.all(residual <= self.tolerance.relative * lam + floor * self.task.norm)
        stationary &= jnp.isfinite(here.value)
        x, value = put(fits.x, here.x, k), put(fits.value, here.value, k)
        fits = Fits(x, value, put(fits.kkt, jnp.max(residual), k), fits.steps)
        active = _count(_any(here.x != 0) & (self._slots > 0)).astype(float)
        last = (active > self.ending.max_active) | (here.value < self.ending.least_value)
        k += stationary.astype(k.dtype)
        end = jnp.where(stationary & last, k, result.end)
        return result._replace(fits=fits, solved=k, end=end), stationary & (k < end)

    def _plan(
        self, loop: _Loop, result: Descent, here: Anchor, floor: Scalar
    ) -> tuple[_Burst, Int[Array, ""]]:
        """The next burst, and how many slots it would move."""
        (x, _, gradient), k, lambdas = here, result.solved, self.task.lambdas
        lam = at(lambdas, k)
        leaf = on_array(scaled(self.penalty, lam), x)
        margin = jnp.where(loop.free.size > self._width - (self._width >> 3), 1.0, _NEAR)
        movable = _any((leaf.size(x) > 0) | (leaf.size(gradient) > margin * leaf.lam))
        start = _guess(x, result.fits.x, lambdas, k, k > loop.result.solved)
        wanted = _count(movable := movable | (self._slots == 0))
        patience = jnp.clip((wanted.astype(float) * x[0].size) ** 2 / 16, *self.task.patience)
        # A burst starts without momentum, so those at one lambda lengthen. They do so slowly, as
        # steps are wasted while a column that should enter is not free.
        taken = at(result.fits.steps, k)
        steps = jnp.minimum(jnp.maximum(taken >> 3, _BURST), patience.astype(taken.dtype) - taken)
        return _Burst(movable, start, steps, 0.8 * (self.tolerance.relative * lam + floor)), wanted

    def _heights(self, free: Subset) -> tuple[Bool[Array, "width *ones"], Array]:
        """Which free slots hold a column, and its norm; 1 for the others."""
        norm = free.pack(self.task.norm)
        return norm > 0, jnp.where(norm > 0, norm, 1)

    def _on_free_slots(self, loop: _Loop) -> Penalty:
        return scaled(_packed(self.penalty, loop.free), at(self.task.lambdas, loop.result.solved))

    @property
    def _slots(self) -> Int[Array, "slots"]:
        return jnp.arange(len(self.task.norm), dtype=jnp.int32)

    @property
    def _width(self) -> int:
        return len(self.task.blank)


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
