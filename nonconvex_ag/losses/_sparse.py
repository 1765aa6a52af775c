"""Columns that are mostly one value each, held as the entries that differ from it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from nonconvex_ag.numerics.tree import IN_BOUNDS, take


class SparseColumns(NamedTuple):
    """Stored entries, row by row, and a constant to add to every row of each column.

    Attributes:
        longest: The most entries in one row.
    """

    position: Int[Any, "entries"]
    row: Int[Any, "entries"]
    value: Float[Any, "entries"]
    constant: Float[Any, "capacity"]
    ones: Float[Any, "n"]
    longest: Int[Any, ""]

    def times(self, x: Float[Array, "capacity *classes"]) -> Float[Array, "n *classes"]:
        parts = jnp.einsum("e,e...->e...", self.value, take(x, self.position))
        return jnp.tensordot(self.ones, self.constant @ x, 0).at[self.row].add(parts, **IN_BOUNDS)

    def gram(self, factors: Float[Array, "classes n"]) -> Float[Array, "size size"]:
        """As `weighted_gram`. Only two entries of one row have a product, and they lie close."""
        capacity, classes = len(self.constant), len(factors)
        by_row = jnp.einsum("kn,ln->nkl", factors, factors)
        weighted = self.value[:, None, None] * take(by_row, self.row)
        ends = [jnp.pad(v, (0, capacity)) for v in (self.position, self.row, self.value)]

        def add_pairs(gap: Any, half: Array) -> Array:
            position, row, value = (
                jax.lax.dynamic_slice_in_dim(v, gap, len(self.row)) for v in ends
            )
            value = jnp.where(row == self.row, jnp.where(gap == 0, value / 2, value), 0)
            place = jnp.where(row == self.row, self.position * capacity + position, 0)
            return half.at[place].add(weighted * value[:, None, None], **IN_BOUNDS)

        sums = jax.ops.segment_sum(weighted, self.position, capacity)
        sums += self.constant[:, None, None] * by_row.sum(0)[None] / 2
        half = jnp.tensordot(self.constant, sums, 0).reshape(-1, classes, classes)
        half = jax.lax.fori_loop(0, self.longest, add_pairs, half)
        half = half.reshape(capacity, capacity, classes, classes).transpose(0, 2, 1, 3)
        half = half.reshape(capacity * classes, -1)
        return half + half.T
