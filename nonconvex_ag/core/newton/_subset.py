"""Working on some entries alone, in shapes that are fixed when the code is compiled."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from nonconvex_ag.core.numerics.tree import IN_BOUNDS, put, take

Mask = Bool[Array, "size"]

_SMALLEST = 128  # below this size, fewer entries save next to nothing


def on_subset(function: Callable[[Any], Any], rungs: int, wanted: Mask, *spare: Mask) -> Any:
    """``function(index)``, for a short ``index`` of distinct entries that has all the ``wanted``.

    It is compiled for up to ``rungs`` lengths, and places left over go first to ``spare`` entries.
    The longest is every entry, in order.
    """
    size = len(wanted)
    stride = max(_SMALLEST, -(-size // rungs))
    lengths = range(stride, size - _SMALLEST // 2, stride)  # a small saving is not worth compiling
    if not lengths:
        return function(slice(None))
    order = _in_order(wanted, *spare)
    indices = [*(order[:count] for count in lengths), slice(None)]
    branches = [functools.partial(function, index) for index in indices]
    return jax.lax.switch((jnp.sum(wanted, dtype=jnp.int32) - 1) // stride, branches)


def block(matrix: Float[Array, "size size"], index: Any) -> Float[Array, "k k"]:
    """The rows and columns ``index``, with no copy of those rows whole."""
    return matrix if isinstance(index, slice) else matrix.at[index[:, None], index].get(**IN_BOUNDS)


def _in_order(*masks: Mask) -> Int[Array, "size"]:
    """Every index: those of each mask in turn, and then the rest. A sort is far slower."""
    index, tiers = (jnp.arange(count, dtype=jnp.int32) for count in (len(masks[0]), len(masks) + 1))
    tier = jnp.full_like(index, len(masks))
    for number, mask in reversed(list(enumerate(masks))):
        tier = jnp.where(mask, number, tier)
    counts = jnp.cumsum(tier[None] == tiers[:, None], dtype=jnp.int32)
    return put(index, take(counts, tier * len(index) + index) - 1, index)
