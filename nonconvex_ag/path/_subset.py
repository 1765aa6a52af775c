"""Working on some entries alone, in shapes that are fixed when the code is compiled."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from nonconvex_ag.numerics.tree import put

_SMALLEST = 128  # below this size, fewer entries save next to nothing


def on_subset(wanted: Bool[Array, "size"], function: Callable[[Any], Any], rungs: int) -> Any:
    """``function(index)``, for a short ``index`` of distinct entries that has all the ``wanted``.

    It is compiled for up to ``rungs`` lengths. The longest is every entry, in order.
    """
    size = len(wanted)
    stride = max(_SMALLEST, -(-size // rungs))
    if size <= stride:
        return function(slice(None))
    everything, before = jnp.arange(size, dtype=jnp.int32), jnp.cumsum(wanted, dtype=jnp.int32)
    place = jnp.where(wanted, before - 1, before[-1] + everything - before)
    order = put(everything, place, everything)
    indices = [*(order[:count] for count in range(stride, size, stride)), slice(None)]
    branches = [functools.partial(function, index) for index in indices]
    return jax.lax.switch((before[-1] - 1) // stride, branches)
