"""The inner products of weighted columns, which make up most Hessians."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from nonconvex_ag.core.losses._sparse import SparseColumns

_BAND = 2**21  # the entries to weight at a time, so that the columns are never copied whole
_LARGE = 2**27  # products; with fewer, neither float32 nor symmetry saves a time that matters
_BLOCKS = 4  # a large matrix is cut into up to so many blocks a side, and the lower ones computed
_SIDE = 64  # smaller blocks would save less than they take to compile


def weighted_gram(
    columns: Float[Array, "k n"] | SparseColumns, factors: Float[Array, "classes n"], rough: bool
) -> Float[Array, "size size"]:
    """The inner products of each column times each of ``factors``. See `hessian` for ``rough``."""
    if isinstance(columns, SparseColumns):
        return columns.gram(factors)
    size, rows = len(columns) * len(factors), columns.shape[1]
    count = min(-(-size * rows // _BAND), rows)
    width, large = -(-rows // count), rows * size**2 > _LARGE
    dtype = jnp.float32 if rough and large else columns.dtype
    height = -(-len(columns) // (min(_BLOCKS, max(size // _SIDE, 1)) if large else 1))
    tops = range(0, len(columns), height)
    unit = jnp.max(factors) + jnp.finfo(factors.dtype).tiny

    def lower_blocks(number: Any) -> list[list[Array]]:
        start = jnp.minimum(number * width, rows - width)  # the last band overlaps the one before
        band, weight = (
            jax.lax.dynamic_slice_in_dim(v, start, width, 1) for v in (columns, factors)
        )
        weight = jnp.where((start + jnp.arange(width) >= number * width)[None], weight / unit, 0)
        parts = [band[top : top + height, None] * weight[None] for top in tops]
        parts = [part.reshape(-1, width).astype(dtype) for part in parts]
        return [[part @ other.T for other in parts[: i + 1]] for i, part in enumerate(parts)]

    def add_band(number: Any, totals: list[list[Array]]) -> list[list[Array]]:
        return jax.tree.map(jnp.add, totals, lower_blocks(number))

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(lower_blocks, 0))
    totals = jax.lax.fori_loop(0, count, add_band, blank)
    blocks = [row + [later[i].T for later in totals[i + 1 :]] for i, row in enumerate(totals)]
    return unit**2 * jnp.block(blocks).astype(unit.dtype)
