"""The working set's columns on the device, and products with some of them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from nonconvex_ag.regression._subset import UNROLL, Index, Subset, at, loop, rows, run

_BLOCK = 16  # the columns to one matrix product; it divides every width


class DenseColumns(NamedTuple):
    """One column in each row of ``values``."""

    values: Float[Any, "slots n"]

    def times(self, x: Float[Array, "slots *classes"]) -> Float[Array, "n *classes"]:
        return jnp.moveaxis(x.T @ self.values, -1, 0)

    def combine(self, x: Float[Array, "width *classes"], free: Subset) -> Array:
        """The ``free`` columns times their packed coefficients."""

        def columns(number: Index) -> list[Array]:
            slots = run(free.order, number, UNROLL)
            return [at(self.values, slots[i]) for i in range(UNROLL)]

        def add(number: Index, total: Array) -> Array:
            slots = run(free.order, number, _BLOCK)
            return total + run(x, number, _BLOCK).T @ rows(self.values, slots)

        length = self.values.shape[1]
        if x.ndim == 1:
            return free.weighted_sum(columns, x, length)
        return loop(free.runs(_BLOCK), add, jnp.zeros((x.shape[1], length))).T

    def correlate(self, vector: Float[Array, "n *classes"], wanted: Subset) -> Array:
        """The ``wanted`` columns' products with ``vector``, packed. The padding is arbitrary."""

        def products(number: Index) -> Array:
            return rows(self.values, run(wanted.order, number, UNROLL)) @ vector

        return wanted.joined(products, UNROLL, jnp.zeros((len(wanted.order), *vector.shape[1:])))


class SparseColumns(NamedTuple):
    """Stored entries, and a constant to add to every row of each column."""

    slot: Int[Any, "entries"]
    row: Int[Any, "entries"]
    value: Float[Any, "entries"]
    constant: Float[Any, "slots"]
    ones: Float[Any, "n"]

    def times(self, x: Float[Array, "slots *classes"]) -> Float[Array, "n *classes"]:
        parts = jnp.einsum("e,e...->e...", self.value, x[self.slot])
        stored = jax.ops.segment_sum(parts, self.row, len(self.ones))
        return stored + jnp.tensordot(self.ones, self.constant @ x, 0)

    def combine(self, x: Float[Array, "width *classes"], free: Subset) -> Array:
        return self.times(free.unpack(x))

    def correlate(self, vector: Float[Array, "n *classes"], wanted: Subset) -> Array:
        like = jnp.zeros((len(self.constant), *vector.shape[1:]))
        return rows(jax.linear_transpose(self.times, like)(vector)[0], wanted.order)
