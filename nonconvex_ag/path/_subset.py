"""Working on some entries alone, in shapes that are fixed when the code is compiled."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from nonconvex_ag.numerics.tree import IN_BOUNDS, put, take

Mask = Bool[Array, "size"]

_SMALLEST = 128  # below this size, fewer entries save next to nothing
_ROWS = 8  # to one pass of a sparse product; more would take longer to compile


class Tuning(NamedTuple):
    """How the steps on a model are compiled. It changes only their speed.

    Attributes:
        rungs: How many sizes of subset to compile them for.
        loop: What stands for `jax.lax.while_loop` where the body is plain arithmetic.
    """

    rungs: int = 1
    loop: Callable[..., Any] = jax.lax.while_loop


def on_subset(function: Callable[[Any], Any], rungs: int, wanted: Mask, *spare: Mask) -> Any:
    """``function(index)``, for a short ``index`` of distinct entries that has all the ``wanted``.

    It is compiled for up to ``rungs`` lengths, and places left over go first to ``spare`` entries.
    The longest is every entry, in order.
    """
    size = len(wanted)
    stride = max(_SMALLEST, -(-size // rungs))
    if size <= stride:
        return function(slice(None))
    order = _in_order(wanted, *spare)
    indices = [*(order[:count] for count in range(stride, size, stride)), slice(None)]
    branches = [functools.partial(function, index) for index in indices]
    return jax.lax.switch((jnp.sum(wanted, dtype=jnp.int32) - 1) // stride, branches)


def block(matrix: Float[Array, "size size"], index: Any) -> Float[Array, "k k"]:
    """The rows and columns ``index``, with no copy of those rows whole."""
    return matrix if isinstance(index, slice) else matrix.at[index[:, None], index].get(**IN_BOUNDS)


def times_sparse(matrix: Float[Array, "size size"], x: Array, tuning: Tuning) -> Array:
    """A symmetric ``matrix @ x``. Where it pays, only the rows at which ``x`` is not 0 are read."""
    if len(x) <= _SMALLEST or tuning.loop is jax.lax.while_loop:
        return matrix @ x
    order, count = _in_order(x != 0), jnp.sum(x != 0, dtype=jnp.int32)
    index, weights = jnp.pad(order, (0, _ROWS)), jnp.pad(take(x, order), (0, _ROWS))

    def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        done, total = carry
        some, by = (jax.lax.dynamic_slice_in_dim(v, done, _ROWS) for v in (index, weights))
        rows = take(matrix, some)
        return done + _ROWS, sum((by[k] * rows[k] for k in range(_ROWS)), total)  # one sweep

    return tuning.loop(lambda carry: carry[0] < count, add, (jnp.int32(0), jnp.zeros_like(x)))[1]


def _in_order(*masks: Mask) -> Int[Array, "size"]:
    """Every index: those of each mask in turn, and then the rest. A sort is far slower."""
    everything = jnp.arange(len(masks[0]), dtype=jnp.int32)
    place, taken = everything, jnp.zeros_like(masks[0])
    for mask in (*masks, ~taken):
        new = mask & ~taken
        before = jnp.sum(taken, dtype=jnp.int32) + jnp.cumsum(new, dtype=jnp.int32) - 1
        place, taken = jnp.where(new, before, place), taken | new
    return put(everything, place, everything)
