"""Control flow under vmap.

vmap turns a branch on a batched condition into a choice between both results, so every member pays
for both. A condition that the whole batch shares stays a real branch.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, PyTree

from nonconvex_ag.core.numerics import tree


def over_batch(reduce: Callable[..., Array], value: Array, *anchors: PyTree) -> Array:
    """``value``, reduced over each vmap around this call that maps it or any of ``anchors``."""

    @custom_vmap
    def shared(value: Array, anchors: PyTree) -> Array:
        return value

    @shared.def_vmap
    def rule(size: int, mapped: Any, value: Array, anchors: PyTree) -> tuple[Array, bool]:
        members = value if mapped[0] else jnp.broadcast_to(value, (size, *value.shape))
        return shared(reduce(members, axis=0).astype(value.dtype), anchors), False

    return shared(value, anchors)


def when(
    wanted: Bool[Array, ""], change: Callable[[PyTree], PyTree], value: PyTree, lockstep: bool
) -> PyTree:
    """``change(value)`` if it is ``wanted``. In ``lockstep`` it runs only if a member wants it."""
    if not lockstep:
        return jax.lax.cond(wanted, change, lambda same: same, value)
    anyone = over_batch(jnp.any, wanted)
    return when(anyone, lambda old: tree.select(wanted, change(old), old), value, False)
