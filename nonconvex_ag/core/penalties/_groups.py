"""Ways to split an array into groups. Each gives every entry the sum over its group."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from nonconvex_ag.core.numerics import is_concrete
from nonconvex_ag.core.penalties._options import broadcast, is_number_list


class Grouping(eqx.Module):
    def total(self, values: Array) -> Array:
        raise NotImplementedError

    def of_entries(self, shape: tuple[int, ...]) -> Int[Array, "..."]:
        """Each entry's label, from 0 to less than the array's size."""
        raise NotImplementedError


class Slices(Grouping):
    """One group for each index of an axis."""

    axis: int = eqx.field(static=True)

    def total(self, values: Array) -> Array:
        if values.ndim == 0:
            return values
        others = tuple(np.delete(np.arange(values.ndim), self.axis).tolist())
        return jnp.broadcast_to(values.sum(others, keepdims=True), values.shape)

    def of_entries(self, shape: tuple[int, ...]) -> Array:
        return jnp.indices(shape, jnp.int32)[self.axis] if shape else jnp.int32(0)


class LastAxis(Grouping):
    """One group for each line along the last axis."""

    def total(self, values: Array) -> Array:
        return jnp.broadcast_to(values.sum(-1, keepdims=True), values.shape)

    def of_entries(self, shape: tuple[int, ...]) -> Array:
        return jnp.arange(math.prod(shape), dtype=jnp.int32).reshape(shape) // shape[-1]


class Labelled(Grouping):
    """One group for each label, from 0 to one less than the array's size."""

    labels: Int[Any, "..."]

    def total(self, values: Array) -> Array:
        labels = self.of_entries(values.shape)
        sums = jax.ops.segment_sum(values.ravel(), labels.ravel(), values.size)
        return sums.at[labels].get(mode="fill", fill_value=np.nan, wrap_negative_indices=False)

    def of_entries(self, shape: tuple[int, ...]) -> Array:
        return broadcast("groups", self.labels, shape)


def is_grouping(node: Any) -> bool:
    return isinstance(node, Grouping)


def as_groupings(groups: PyTree) -> PyTree:
    """Turn what users write into `Grouping`s, which hold no strings and so pass through jit."""

    def convert(spec: Any) -> Grouping:
        if is_grouping(spec):
            return spec
        if isinstance(spec, str):
            if spec not in ("rows", "columns"):
                raise ValueError(f'groups is {spec!r}; use "rows", "columns" or integer labels.')
            return Slices(0 if spec == "rows" else -1)
        if is_concrete(spec):
            spec = np.unique(np.asarray(spec), return_inverse=True)[1].reshape(np.shape(spec))
        return Labelled(spec.astype(np.int32))

    return jax.tree.map(convert, groups, is_leaf=lambda n: is_grouping(n) or is_number_list(n))
