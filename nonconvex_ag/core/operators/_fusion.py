"""The proximal operator of total variation.

The answer is flat on regions. Each pair of neighbours carries a *flow*, at most its limit in size,
and the answer is the input less what flows out of each entry. Between regions the flow is at its
limit. So once those jumps and their signs are known, each region's value is a mean. The search for
them needs no derivatives: that mean has the right ones.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from nonconvex_ag.core.methods import AdaptiveAG, Iterates, ag_update, at_rest, climb, restarted
from nonconvex_ag.core.numerics import tree
from nonconvex_ag.core.numerics.tree import take

_MAX_STEPS = 200_000  # on the flows along several axes; if they do not suffice, the answer is NaN
_STEPS_PER_TEST = 16


def fuse(y: Array, limits: list[Array], axes: tuple[int, ...]) -> Array:
    """The ``x`` that minimizes ``|x - y|**2 / 2`` plus each limit times its difference's size."""
    search = _along_a_line if len(axes) == 1 else _on_a_grid
    signs, regions = search(*jax.lax.stop_gradient((y, limits)), axes)
    return _levels(y, jax.tree.map(jnp.multiply, signs, limits), axes, regions)


def spread_back(flows: list[Array], axes: tuple[int, ...]) -> Any:
    """The transpose of taking differences along each axis."""
    pairs = zip(flows, axes, strict=True)
    return sum(_padded(flow, axis, 1, 0) - _padded(flow, axis, 0, 1) for flow, axis in pairs)


def _levels(y: Array, flows: list[Array], axes: tuple[int, ...], regions: Array) -> Array:
    """Each region's mean, after the flows between regions. A region is named by an entry of it."""
    values, regions = (y - spread_back(flows, axes)).ravel(), regions.ravel()
    first = take(values, regions)  # sums about it lose no digits
    sums, sizes = (
        jax.ops.segment_sum(v, regions, y.size) for v in (values - first, jnp.ones_like(values))
    )
    return (first + take(sums / jnp.maximum(sizes, 1), regions)).reshape(y.shape)


def _along_a_line(y: Array, limits: list[Array], axes: tuple[int, ...]) -> tuple[list, Array]:
    """The taut string, exactly. Within a flat region the flows are a running sum, and the one that
    exceeds its limit by most is a jump of the answer. So each round splits every region there.
    """
    (limit,), (axis,) = limits, axes

    def regions_of(signs: Array) -> Array:
        starts = _padded(signs != 0, axis, 1, 0, True)
        return jax.lax.cummax(jnp.where(starts, _positions(y), 0), axis)

    def split(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        signs, regions = carry[0], regions_of(carry[0])
        flow = _head(jnp.cumsum(_levels(y, [signs * limit], axes, regions) - y, axis), axis)
        excess, owner = jnp.where(signs == 0, jnp.abs(flow) - limit, 0), _head(regions, axis)
        most = take(jax.ops.segment_max(excess.ravel(), owner.ravel(), y.size), owner)
        found = (excess > 0) & (excess == most)
        return jnp.where(found, jnp.sign(flow), signs), found.any()

    start = jnp.where(limit == 0, jnp.sign(jnp.diff(y, axis=axis)), 0), jnp.array(True)
    signs = jax.lax.while_loop(lambda carry: carry[1], split, start)[0]
    return [signs], regions_of(signs)


def _on_a_grid(y: Array, limits: list[Array], axes: tuple[int, ...]) -> tuple[list, Array]:
    """AG on the flows, until every two neighbours whose flow is within its limit are level."""
    omega, eps = jnp.asarray(1 / (4 * len(axes)), y.dtype), tree.epsilon(y)
    gaps = [jnp.diff(y, axis=axis) for axis in axes]
    goal = eps**0.65 * jnp.minimum(tree.max_norm(limits), tree.max_norm(gaps))

    def gradient(flows: list[Array]) -> list[Array]:
        out = spread_back(flows, axes)
        return [jnp.diff(out, axis=axis) - gap for axis, gap in zip(axes, gaps, strict=True)]

    def clipped(flows: list[Array], _: Any = None) -> list[Array]:
        return jax.tree.map(lambda flow, limit: jnp.clip(flow, -limit, limit), flows, limits)

    def step(old: Iterates) -> Iterates:
        return ag_update(old, gradient(old.x_md), clipped, omega, AdaptiveAG())

    def advance(carry: tuple[Iterates, Array, Array]) -> tuple[Iterates, Array, Array]:
        old = jax.lax.fori_loop(1, _STEPS_PER_TEST, lambda _, it: step(it), carry[0])
        new = restarted(new := step(old), tree.total(climb(old, new)))
        moved = tree.max_norm(tree.subtract(new.x_ag, old.x_md))
        far = moved > omega * goal + 4 * eps * tree.max_norm(new.x_ag)
        return new, far & jnp.isfinite(moved), carry[2] + _STEPS_PER_TEST

    start = at_rest(tree.scale(0, gaps)), jnp.array(True), jnp.int32(0)
    end, far, _ = jax.lax.while_loop(lambda c: c[1] & (c[2] < _MAX_STEPS), advance, start)
    level = jax.tree.map(lambda flow, limit: jnp.abs(flow) < limit, end.x_ag, limits)
    signs = jax.tree.map(lambda flow, same: jnp.where(same, 0, jnp.sign(flow)), end.x_ag, level)
    return tree.scale(jnp.where(far, jnp.nan, 1), signs), _connected(y, level, axes)


def _connected(y: Array, level: list[Array], axes: tuple[int, ...]) -> Int[Array, "..."]:
    """For each entry, the first that a chain of ``level`` neighbours joins it to."""

    def join(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        old = new = carry[0]
        for same, axis in zip(level, axes, strict=True):
            least = jnp.minimum(_head(old, axis), jax.lax.slice_in_dim(old, 1, None, axis=axis))
            least = jnp.where(same, least, y.size)
            for before in (0, 1):
                new = jnp.minimum(new, _padded(least, axis, before, 1 - before, y.size))
        new = take(new.ravel(), new)
        return new, jnp.any(new != old)

    return jax.lax.while_loop(lambda carry: carry[1], join, (_positions(y), jnp.array(True)))[0]


def _positions(y: Array) -> Int[Array, "..."]:
    return jnp.arange(y.size, dtype=jnp.int32).reshape(y.shape)


def _head(values: Array, axis: int) -> Array:
    return jax.lax.slice_in_dim(values, 0, values.shape[axis] - 1, axis=axis)


def _padded(values: Array, axis: int, before: int, after: int, fill: Any = 0) -> Array:
    widths = [(before, after, 0) if k == axis else (0, 0, 0) for k in range(values.ndim)]
    return jax.lax.pad(values, jnp.asarray(fill, values.dtype), widths)
