"""The inner products of weighted columns, which make up most Hessians."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from nonconvex_ag.losses._sparse import SparseColumns

_BAND = 2**21  # the entries to weight at a time, so that the columns are never copied whole
_LARGE = 2**27  # products; with fewer, neither float32 nor symmetry saves a time that matters
_BLOCKS = 4  # a large matrix is computed in this many bands of rows, up to its diagonal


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
    height = -(-size // (_BLOCKS if large else 1))
    unit = jnp.max(factors) + jnp.finfo(factors.dtype).tiny

    def add_band(number: Any, totals: list[Array]) -> list[Array]:
        start = jnp.minimum(number * width, rows - width)  # the last band overlaps the one before
        band, weight = (
            jax.lax.dynamic_slice_in_dim(v, start, width, 1) for v in (columns, factors)
        )
        weight = jnp.where((start + jnp.arange(width) >= number * width)[None], weight / unit, 0)
        band = (band[:, None] * weight[None]).reshape(size, width).astype(dtype)
        return [t + band[t.shape[1] - len(t) : t.shape[1]] @ band[: t.shape[1]].T for t in totals]

    ends = [min(start + height, size) for start in range(0, size, height)]
    blank = [
        jnp.zeros((end - start, end), dtype) for start, end in zip([0, *ends], ends, strict=False)
    ]
    totals = jax.lax.fori_loop(0, count, add_band, blank)
    lower = jnp.concatenate([jnp.pad(t, [(0, 0), (0, size - t.shape[1])]) for t in totals])
    return unit**2 * jnp.where(jnp.tri(size, dtype=bool), lower, lower.T).astype(unit.dtype)
