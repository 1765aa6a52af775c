"""A penalty on a pytree, as one `LeafPenalty` on the vector of all its entries."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PyTree

from nonconvex_ag.numerics.tree import like, scalar_dtype
from nonconvex_ag.penalties._base import Penalty, on_leaves, replace
from nonconvex_ag.penalties._groups import Labels
from nonconvex_ag.penalties._leaf import LeafPenalty
from nonconvex_ag.penalties._options import intercept_flags


class _Except(NamedTuple):
    """``shape``, but nothing on the ``exempt`` entries, even if it does not vanish at lambda 0."""

    shape: Penalty
    exempt: Bool[Array, "size"]

    def convex(self, t: Array, lam: Array) -> Array:
        return jnp.where(self.exempt, 0, self.shape.convex(t, lam))

    def shrink(self, t: Array, lam: Array, step: Array) -> Array:
        return jnp.where(self.exempt, t, self.shape.shrink(t, lam, step))

    def smooth(self, t: Array, lam: Array) -> Array:
        return jnp.where(self.exempt, 0, self.shape.smooth(t, lam))


def flatten(penalty: Penalty, x: PyTree) -> LeafPenalty:
    """The penalty at lambda 1, so that its ``lam`` holds the weights. Entries go in leaf order."""
    leaves, dtype = jax.tree.leaves(x), scalar_dtype(x)
    parts = list(on_leaves(replace(penalty, lam=1.0), x))

    def joined(name: str, default: float) -> Any:
        values = [getattr(part, name) for part in parts]
        if all(value is None for value in values):
            return None
        return jnp.concatenate([
            jnp.full(leaf.size, default, dtype) if value is None else value.ravel().astype(dtype)
            for leaf, value in zip(leaves, values, strict=True)
        ])  # fmt: skip

    group, sizes = None, [leaf.size for leaf in leaves]
    if any(part.group is not None for part in parts):
        starts = np.cumsum([0, *sizes[:-1]]).tolist()
        group = Labels(jnp.concatenate(list(map(_labels, parts, starts))))
    shape = _Except(penalty, jnp.asarray(np.repeat(list(intercept_flags(x)), sizes)))
    bounds = joined("lower", -np.inf), joined("upper", np.inf)
    return LeafPenalty(shape, joined("lam", 0), joined("ridge", 0), group, *bounds)


def at_lambda(flat: Any, lam: Any) -> LeafPenalty:
    """What `flatten` gave, at ``lam``."""
    shape = flat.shape._replace(shape=replace(flat.shape.shape, lam=lam))  # a subclass may read it
    return dataclasses.replace(flat, shape=shape, lam=like(lam, flat.lam) * flat.lam)


def take(flat: Any, index: Int[Array, "capacity"] | slice) -> LeafPenalty:
    """What `flatten` gave, on the entries ``index`` alone. A slice stands for all of them."""
    if isinstance(index, slice):
        return flat
    group = flat.group
    if group is not None:  # a label must be less than the size, so it becomes a first position
        labels, positions = group.labels[index], jnp.arange(len(index), dtype=jnp.int32)
        group = Labels(jax.ops.segment_min(positions, labels, len(flat.lam))[labels])
    lam, ridge, lower, upper = jax.tree.map(
        lambda values: values[index], (flat.lam, flat.ridge, flat.lower, flat.upper)
    )
    shape = flat.shape
    if isinstance(shape, _Except):
        shape = shape._replace(exempt=shape.exempt[index])
    return LeafPenalty(shape, lam, ridge, group, lower, upper)


def _labels(part: LeafPenalty, start: int) -> Int[Array, "size"]:
    if part.group is None:
        return start + jnp.arange(part.lam.size, dtype=jnp.int32)
    return start + part.group.of_entries(part.lam.shape).ravel()
