"""Columns that are mostly one value each, held as the entries that differ from it."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from nonconvex_ag.core.numerics.tree import IN_BOUNDS, take

_RUN = 4096  # the entries to pair at a time


class SparseColumns(NamedTuple):
    """Stored entries, row by row, and a constant to add to every row of each column.

    Attributes:
        followers: How many entries come after each in its row; -1 for padding.
        order: The entries, by falling ``followers``. Only `gram` needs these two.
    """

    position: Int[Any, "entries"]
    row: Int[Any, "entries"]
    value: Float[Any, "entries"]
    constant: Float[Any, "capacity"]
    ones: Float[Any, "n"]
    followers: Int[Any, "entries"] = None
    order: Int[Any, "entries"] = None

    def times(self, x: Float[Array, "capacity *classes"]) -> Float[Array, "n *classes"]:
        parts = jnp.einsum("e,e...->e...", self.value, take(x, self.position))
        return jnp.tensordot(self.ones, self.constant @ x, 0).at[self.row].add(parts, **IN_BOUNDS)

    def gram(self, factors: Float[Array, "classes n"]) -> Float[Array, "size size"]:
        """As `weighted_gram`. Only two entries of one row have a product, and they lie close."""
        capacity, classes = len(self.constant), len(factors)
        by_row = jnp.einsum("kn,ln->nkl", factors, factors)
        weighted = self.value[:, None, None] * take(by_row, self.row)
        length = math.gcd(len(self.order), _RUN)

        def add_run(number: Any, half: Array) -> Array:
            """Pair a run of ``order`` with its followers, of which each entry has about as many."""
            run = jax.lax.dynamic_slice_in_dim(self.order, number * length, length)
            followers, position, own = (
                take(v, run) for v in (self.followers, self.position, weighted)
            )

            def add_pairs(gap: Any, half: Array) -> Array:
                other = run + jnp.where(gap <= followers, gap, 0)
                value = take(self.value, other) * jnp.where(
                    gap <= followers, jnp.where(gap == 0, 0.5, 1), 0
                )
                place = position * capacity + take(self.position, other)
                return half.at[place].add(own * value[:, None, None], **IN_BOUNDS)

            return jax.lax.fori_loop(jnp.int32(0), followers[0] + 1, add_pairs, half)

        sums = jax.ops.segment_sum(weighted, self.position, capacity)
        sums += self.constant[:, None, None] * by_row.sum(0)[None] / 2
        half = jnp.tensordot(self.constant, sums, 0).reshape(-1, classes, classes)
        half = jax.lax.fori_loop(0, len(self.order) // length, add_run, half)
        half = half.reshape(capacity, capacity, classes, classes).transpose(0, 2, 1, 3)
        half = half.reshape(capacity * classes, -1)
        return half + half.T
