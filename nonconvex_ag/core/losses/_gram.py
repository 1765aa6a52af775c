"""The inner products of weighted columns, which make up most Hessians."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from nonconvex_ag.core.losses._sparse import SparseColumns

_BAND = 2**21  # the entries to weight at a time, so that the columns are never copied whole
_LARGE = 2**27  # products; with fewer, float32 saves no time that matters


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
    unit = jnp.max(factors) + jnp.finfo(factors.dtype).tiny

    def add_band(number: Any, total: Array) -> Array:
        start = jnp.minimum(number * width, rows - width)  # the last band overlaps the one before
        band, weight = (
            jax.lax.dynamic_slice_in_dim(v, start, width, 1) for v in (columns, factors)
        )
        weight = jnp.where((start + jnp.arange(width) >= number * width)[None], weight / unit, 0)
        part = (band[:, None] * weight[None]).reshape(-1, width).astype(dtype)
        return total + part @ part.T

    total = jax.lax.fori_loop(0, count, add_band, jnp.zeros((size, size), dtype))
    return unit**2 * total.astype(unit.dtype)
