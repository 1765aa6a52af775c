"""A penalty on one array: where weights, ridge, groups and bounds meet its scalar shape."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Scalar

from nonconvex_ag.core.numerics import tree
from nonconvex_ag.core.numerics.tree import like
from nonconvex_ag.core.penalties._groups import Grouping, Labelled, LastAxis

Curve = Callable[[Array, Array], Array]


class Shape(Protocol):
    def convex(self, t: Array, lam: Array) -> Array: ...
    def shrink(self, t: Array, lam: Array, step: Array) -> Array: ...
    def smooth(self, t: Array, lam: Array) -> Array: ...


def slope(curve: Curve, t: Array, lam: Array) -> Array:
    """The entrywise derivative of ``curve`` in ``t``."""
    return jax.jvp(lambda t: curve(t, lam), (t,), (jnp.ones_like(t),))[1]


def _signed(x: Array, size: Array) -> Array:
    """``sign(x) * size`` for a ``size`` that is 0 where ``x`` is, in half the instructions."""
    return jnp.where(x < 0, -size, size)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LeafPenalty:
    """Every array here has the leaf's shape; the entries of a group hold the same ``lam``.

    ``within`` is a second penalty, on parts of the groups. Both have ``lam * t`` as their convex
    part, so the operator of their sum is the inner one's followed by the outer one's.
    """

    shape: Shape
    lam: Array
    ridge: Array | None = None
    group: Grouping | None = None
    lower: Array | None = None
    upper: Array | None = None
    within: "LeafPenalty | None" = None

    @property
    def levels(self) -> tuple["LeafPenalty", ...]:
        """Each penalty that has a kink of its own."""
        return (self,) if self.within is None else (self, self.within)

    def size(self, x: Array) -> Array:
        """The magnitude of each entry's group, with finite derivatives at zero."""
        if self.group is None:
            return jnp.abs(x)
        square = self.inner(x, x)
        return jnp.where(square == 0, 0, jnp.sqrt(jnp.where(square == 0, 1, square)))

    def inner(self, x: Array, y: Array) -> Array:
        """The inner product over each entry's group."""
        return x * y if self.group is None else self.group.total(x * y)

    def clip(self, x: Array) -> Array:
        return jnp.clip(x, self.lower, self.upper) if self._bounded else x

    def value(self, x: Array) -> Scalar:
        return jnp.sum(self.convex(x) + self.smooth(x), dtype=tree.scalar_dtype(x))

    def convex(self, x: Array) -> Array:
        value = self._summed(lambda on: on._shared(on.shape.convex, x))
        return value if self.ridge is None else value + self.ridge * x * x / 2

    def smooth(self, x: Array) -> Array:
        return self._summed(lambda on: on._shared(on.shape.smooth, x))

    def convex_gradient(self, x: Array) -> Array:
        """The gradient where there is one, and 0 at the kink."""
        gradient = self._summed(lambda on: on._radial(on.shape.convex, x))
        return gradient if self.ridge is None else gradient + self.ridge * x

    def smooth_gradient(self, x: Array) -> Array:
        if self.group is None and self.within is None:
            return _signed(x, slope(self.shape.smooth, jnp.abs(x), self.lam))
        return self._summed(lambda on: on._radial(on.shape.smooth, x))

    def gradient(self, x: Array) -> Array:
        return self.convex_gradient(x) + self.smooth_gradient(x)

    def curvature(self, x: Array) -> tuple[Array, Array]:
        """Away from the kink, the second derivatives along each group's ``x`` and across it."""

        def steepness(t: Array, lam: Array) -> Array:
            return slope(self.shape.convex, t, lam) + slope(self.shape.smooth, t, lam)

        size, even = self.size(x), 0 if self.ridge is None else self.ridge
        if self.within is not None:
            even = even + self.within.curvature(x)[0]
        across = steepness(size, self.lam) / jnp.where(size > 0, size, jnp.inf)
        return slope(steepness, size, self.lam) + even, across + even

    def averaged(self, values: Array) -> Array:
        """The mean of ``values`` over each entry's group."""
        if self.group is None:
            return values
        return self.group.total(values) / self.group.total(jnp.ones_like(values))

    def prox(self, x: Array, step: Any) -> Array:
        """``step`` may be an array that is constant within each group."""
        step = like(step, x)
        if self.ridge is not None:
            x, step = x / (1 + step * self.ridge), step / (1 + step * self.ridge)
        if self.within is not None:
            x = self.within.prox(x, step)
        if self.group is None:
            return self.clip(_signed(x, self.shape.shrink(jnp.abs(x), self.lam, step))) + 0.0
        if self._bounded:
            return self._bounded_group_prox(x, step)
        size = self.size(x)
        return x * (self.shape.shrink(size, self.lam, step) / jnp.where(size > 0, size, 1))

    def residual(self, x: Array, gradient: Array) -> Array:
        """The shortest vector of ``gradient`` plus the penalty's subdifferential at ``x``."""
        force = gradient + self.smooth_gradient(x) + self.convex_gradient(x)
        if self.lower is not None:
            force = jnp.where(x <= self.lower, jnp.minimum(force, 0), force)
        if self.upper is not None:
            force = jnp.where(x >= self.upper, jnp.maximum(force, 0), force)
        for on in self.levels[::-1]:
            size = on.size(force)
            left = jnp.maximum(size - on._kink(x), 0)
            if on.group is None:
                force = _signed(force, left)
            else:
                force = force / jnp.where(size > 0, size, 1) * left
        return force

    def scaled(self, factor: Any) -> "LeafPenalty":
        """With each lambda multiplied by ``factor``."""
        within = self.within and self.within.scaled(factor)
        return dataclasses.replace(self, lam=like(factor, self.lam) * self.lam, within=within)

    def around(self, within: "LeafPenalty") -> "LeafPenalty":
        """The sum with a penalty on parts of the groups. It takes over the ridge and the bounds."""

        def merged(name: str, combine: Callable) -> Array | None:
            given = [v for on in (self, within) if (v := getattr(on, name)) is not None]
            return functools.reduce(combine, given) if given else None

        bare = LeafPenalty(within.shape, within.lam, group=within.group)
        bounds = merged("lower", jnp.maximum), merged("upper", jnp.minimum)
        return LeafPenalty(
            self.shape, self.lam, merged("ridge", jnp.add), self.group, *bounds, bare
        )

    def on_pairs(self) -> "LeafPenalty":
        """For a complex leaf as `as_pairs` gives it: an entry's two parts go together."""
        if self._bounded:
            raise ValueError("lower and upper need real entries, but x has complex ones.")
        shape = self.lam.shape
        lam, ridge = jax.tree.map(lambda v: jnp.stack([v, v], -1), (self.lam, self.ridge))
        group = (
            LastAxis() if self.group is None else Labelled(self.group.of_entries(shape)[..., None])
        )
        return LeafPenalty(self.shape, lam, ridge, group)

    def free(self, x: Array) -> Bool[Array, "..."]:
        """The entries that neither the kink nor a bound holds in place."""
        free = self._summed(lambda on: on._kink(x)) == 0
        if self.lower is not None:
            free &= x > self.lower
        return free if self.upper is None else free & (x < self.upper)

    def pinned(self, x: Array) -> Array:
        """``x`` with entries on a bound replaced by it, so that they follow its derivative."""
        held = self._summed(lambda on: on._kink(x)) > 0
        for bound in (self.lower, self.upper):
            if bound is not None:
                x = jnp.where((x == bound) & ~held, bound, x)
        return x

    @property
    def _bounded(self) -> bool:
        return self.lower is not None or self.upper is not None

    def _summed(self, term: Callable[["LeafPenalty"], Array]) -> Array:
        return functools.reduce(jnp.add, map(term, self.levels))

    def _kink(self, x: Array) -> Array:
        """The radius of the subdifferential: the slope at zero there, and 0 elsewhere."""
        size = self.size(x)
        return jnp.where(size == 0, slope(self.shape.convex, size, self.lam), 0)

    def _shared(self, curve: Curve, x: Array) -> Array:
        """Each entry's equal share of its group's value."""
        value = curve(self.size(x), self.lam)
        return value if self.group is None else value / self.group.total(jnp.ones_like(x))

    def _radial(self, curve: Curve, x: Array) -> Array:
        size = self.size(x)
        unit = jnp.sign(x) if self.group is None else x / jnp.where(size > 0, size, 1)
        return slope(curve, size, self.lam) * unit

    def _bounded_group_prox(self, x: Array, step: Array) -> Array:
        """The answer is ``clip(s * x)`` for one ``s`` a group, which bisection finds."""

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            s = (low + high) / 2
            size = self.size(self.clip(s * x))
            grow = (1 - s) * size > s * step * slope(self.shape.convex, size, self.lam)
            return jnp.where(grow, s, low), jnp.where(grow, high, s)

        bracket = jnp.zeros_like(x), jnp.ones_like(x)
        low, _ = jax.lax.fori_loop(0, jnp.finfo(x.dtype).nmant + 2, halve, bracket)
        return self.clip(jnp.where(self.lam == 0, 1, low) * x)
