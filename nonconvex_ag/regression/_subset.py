"""A subset of the working set's slots on the device, and loops that cost what its size does.

The size is known only at run time, so one compiled program serves a whole path.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

UNROLL = 8  # the rows to one pass of a loop; it divides every capacity and width
Index = Int[Any, ""]


class Subset(NamedTuple):
    """The slots ``order[:size]``, padded with slot 0. ``place`` is the inverse, and else -1.

    A vector is *packed* if it has one entry for each of ``order``.
    """

    order: Int[Any, "width"]
    place: Int[Any, "slots"]
    size: Index

    def including(self, mask: Bool[Array, "slots"]) -> "Subset":
        """With ``mask``'s slots appended. They must fit."""
        new = mask & (self.place < 0)

        def deal(slot: Array, subset: Subset) -> Subset:
            order, place, size = subset
            is_new, last = at(new, slot), jnp.minimum(size, len(order) - 1)
            order = put(order, jax.lax.select(is_new, slot, at(order, last)), last)
            place = put(place, jax.lax.select(is_new, size, at(place, slot)), slot)
            return Subset(order, place, size + is_new.astype(size.dtype))

        def by_loop(subset: Subset) -> Subset:
            busy = new.reshape(-1, UNROLL).any(1).astype(jnp.int32)

            def deal_run(i: Index, subset: Subset) -> Subset:
                return loop((i + at(busy, i)) * UNROLL, deal, subset, i * UNROLL)

            return loop(jnp.int32(len(busy)), deal_run, subset)

        def by_scatter(_: Subset) -> Subset:
            ends = self.size + jnp.cumsum(new, dtype=jnp.int32)
            places = jnp.where(new, ends - 1, len(self.order))
            order = self.order.at[places].set(jnp.arange(len(new), dtype=jnp.int32), mode="drop")
            return Subset(order, jnp.where(new, places, self.place), ends[-1])

        # A scatter would keep a CPU from fusing this stage, and a loop would crawl on a GPU.
        return jax.lax.platform_dependent(self, cpu=by_loop, default=by_scatter)

    def emptied_unless(self, keep: Bool[Array, ""]) -> "Subset":
        return Subset(
            *(jnp.where(keep, field, n) for field, n in zip(self, (0, -1, 0), strict=True))
        )

    def pack(self, values: Float[Array, "slots *classes"]) -> Float[Array, "width *classes"]:
        return self.trim(rows(values, self.order))

    def unpack(self, values: Float[Array, "width *classes"]) -> Float[Array, "slots *classes"]:
        return _rows_where(self.place >= 0, rows(values, jnp.maximum(self.place, 0)))

    def trim(self, values: Float[Array, "width *classes"]) -> Float[Array, "width *classes"]:
        """``values`` with zeros in the padding."""
        return _rows_where(jnp.arange(len(self.order), dtype=jnp.int32) < self.size, values)

    def runs(self, length: int) -> Index:
        """How many runs of ``length`` slots cover the subset."""
        return jax.lax.div(self.size + (length - 1), jnp.int32(length))

    def weighted_sum(self, block: Callable[[Index], Any], x: Array, length: int) -> Array:
        """Rows of ``length`` times the packed ``x``. ``block`` gives each run of `UNROLL` rows."""

        def add(number: Index, total: Array) -> Array:
            # Written out, the products fuse into one sweep. A gather and a dot cost 4 times that.
            some, weights = block(number), run(x, number, UNROLL)
            for i in range(UNROLL):
                total = jax.lax.add(total, jax.lax.mul(some[i], weights[i]))
            return total

        return loop(self.runs(UNROLL), add, jnp.zeros(length, x.dtype))

    def joined(self, part: Callable[[Index], Array], length: int, blank: Array) -> Array:
        """``blank``, with a ``part`` in each run of ``length`` that the subset reaches."""

        def fill(number: Index, result: Array) -> Array:
            return put_block(result, part(number), number * length)

        return loop(self.runs(length), fill, blank)


def loop(end: Index, body: Callable[[Index, Any], Any], carry: Any, start: Any = 0) -> Any:
    return jax.lax.fori_loop(jnp.int32(start), end, body, carry)


# Indexing with no care for negative indices, which makes for smaller and faster programs.


def at(array: Array, index: Index) -> Array:
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def run(array: Array, number: Index, length: int) -> Array:
    """The ``number``-th run of ``length`` rows."""
    return jax.lax.dynamic_slice_in_dim(
        array, number * length, length, allow_negative_indices=False
    )


def rows(array: Array, index: Array) -> Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def put(array: Array, row: Array, index: Index) -> Array:
    return put_block(array, jax.lax.expand_dims(row, [0]), index)


def put_block(array: Array, block: Array, *start: Index) -> Array:
    corner = *start, *[np.int32(0)] * (array.ndim - len(start))
    return jax.lax.dynamic_update_slice(array, block, corner, allow_negative_indices=False)


def _rows_where(mask: Bool[Array, "k"], values: Float[Array, "k *classes"]) -> Array:
    return jnp.where(mask.reshape(-1, *[1] * (values.ndim - 1)), values, 0)
