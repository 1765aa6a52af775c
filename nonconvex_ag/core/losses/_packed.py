"""Columns of at most four values each, such as genotypes, in two bits an entry."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt8

_RUN = 8  # the columns to decode at a time


class PackedColumns(NamedTuple):
    """A byte holds four rows' places in their column's ``table``, the first in its low bits.

    The few columns that have more values are ``whole``, at ``positions``. Their tables are 0.
    """

    codes: UInt8[Any, "capacity bytes"]
    table: Float[Any, "capacity 4"]
    whole: Float[Any, "k n"]
    positions: Int[Any, "k"]

    def times(self, x: Float[Array, "capacity *classes"]) -> Float[Array, "n *classes"]:
        @jax.checkpoint  # or else a gradient would keep every decoded column
        def of_run(codes: Array, table: Array, x: Array) -> Array:
            a, b, c, d = table.T[:, :, None]

            def decoded(row: int) -> Array:
                low, high = (codes & (1 << 2 * row)) != 0, (codes & (2 << 2 * row)) != 0
                return jnp.where(high, jnp.where(low, d, c), jnp.where(low, b, a))

            return jnp.stack([x.T @ decoded(row) for row in range(4)])

        runs = [each.reshape(-1, _RUN, *each.shape[1:]) for each in (self.codes, self.table, x)]
        start = jnp.zeros((4, *x.shape[1:], self.codes.shape[1]), x.dtype)
        total = jax.lax.scan(lambda total, run: (total + of_run(*run), None), start, runs)[0]
        rest = (x[self.positions].T @ self.whole).T
        return jnp.moveaxis(total, -1, 0).reshape(rest.shape) + rest
