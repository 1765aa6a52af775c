"""A penalty on a pytree, as one `LeafPenalty` on the vector of all its entries."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from nonconvex_ag.core.numerics.tree import like, scalar_dtype
from nonconvex_ag.core.penalties._base import Penalty, replace
from nonconvex_ag.core.penalties._groups import Labelled
from nonconvex_ag.core.penalties._interface import on_leaves
from nonconvex_ag.core.penalties._leaf import LeafPenalty


class _ByEntry(NamedTuple):
    """Entry j has the shape ``shapes[owner[j]]``."""

    shapes: tuple[Penalty, ...]
    owner: Int[Array, "size"]

    def convex(self, t: Array, lam: Array) -> Array:
        return self._own([shape.convex(t, lam) for shape in self.shapes])

    def shrink(self, t: Array, lam: Array, step: Array) -> Array:
        return self._own([shape.shrink(t, lam, step) for shape in self.shapes])

    def smooth(self, t: Array, lam: Array) -> Array:
        return self._own([shape.smooth(t, lam) for shape in self.shapes])

    def _own(self, values: list[Array]) -> Array:
        result = values[0]
        for number, value in enumerate(values[1:], 1):
            result = jnp.where(self.owner == number, value, result)
        return result


def flatten(penalty: Penalty, x: PyTree) -> LeafPenalty:
    """The penalty at lambda 1, so that its ``lam`` holds the weights. Entries go in leaf order."""
    return _joined(list(on_leaves(replace(penalty, lam=1.0), x)), scalar_dtype(x))


def at_lambda(flat: Any, lam: Any) -> LeafPenalty:
    """What `flatten` gave, at ``lam``."""
    shapes = tuple(replace(s, lam=lam * like(s.lam, lam)) for s in flat.shape.shapes)
    # A subclass may read its own lam.
    return dataclasses.replace(flat.scaled(lam), shape=flat.shape._replace(shapes=shapes))


def take(flat: Any, index: Int[Array, "capacity"] | slice) -> LeafPenalty:
    """What `flatten` gave, on the entries ``index`` alone. A slice stands for all of them."""
    if isinstance(index, slice):
        return flat
    group = flat.group
    if group is not None:  # a label must be less than the size, so it becomes a first position
        labels, positions = group.labels[index], jnp.arange(len(index), dtype=jnp.int32)
        group = Labelled(jax.ops.segment_min(positions, labels, len(flat.lam))[labels])
    lam, ridge, lower, upper = jax.tree.map(
        lambda values: values[index], (flat.lam, flat.ridge, flat.lower, flat.upper)
    )
    shape = flat.shape
    if isinstance(shape, _ByEntry):
        shape = shape._replace(owner=shape.owner[index])
    within = flat.within and take(flat.within, index)
    return LeafPenalty(shape, lam, ridge, group, lower, upper, within)


def _joined(parts: list[Any], dtype: Any) -> LeafPenalty:
    sizes = [part.lam.size for part in parts]

    def joined(name: str, default: float) -> Any:
        values = [getattr(part, name) for part in parts]
        if all(value is None for value in values):
            return None
        return jnp.concatenate([
            jnp.full(size, default, dtype) if value is None else value.ravel().astype(dtype)
            for size, value in zip(sizes, values, strict=True)
        ])  # fmt: skip

    group = within = None
    if any(part.group is not None for part in parts):
        starts = np.cumsum([0, *sizes[:-1]]).tolist()
        group = Labelled(jnp.concatenate(list(map(_labels, parts, starts))))
    if any(part.within is not None for part in parts):
        inner = [part.within or LeafPenalty(Penalty(0.0), 0 * part.lam) for part in parts]
        within = _joined(inner, dtype)
    shapes = {id(part.shape): part.shape for part in parts}
    owner = np.repeat([list(shapes).index(id(part.shape)) for part in parts], sizes)
    shape = _ByEntry(tuple(shapes.values()), jnp.asarray(owner, jnp.int32))
    bounds = joined("lower", -np.inf), joined("upper", np.inf)
    return LeafPenalty(shape, joined("lam", 0), joined("ridge", 0), group, *bounds, within)


def _labels(part: LeafPenalty, start: int) -> Int[Array, "size"]:
    if part.group is None:
        return start + jnp.arange(part.lam.size, dtype=jnp.int32)
    return start + part.group.of_entries(part.lam.shape).ravel()
