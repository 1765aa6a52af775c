"""Conditions on inputs: an error where the value is known, a flag where it is traced."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

_WORTH_A_PROGRAM = 2**16  # entries; fewer are copied to the host sooner than a check compiles


class Requirement(NamedTuple):
    """``holds(value)`` must be true of every entry. It gets NumPy arrays and tracers alike."""

    name: str
    value: Any
    holds: Callable[[Any], Any]
    demand: str


def is_concrete(value: Any) -> bool:
    """Whether this process can read all of ``value`` now."""
    if isinstance(value, jax.core.Tracer):
        return False
    return not isinstance(value, jax.Array) or value.is_fully_addressable


def enforce(requirements: Iterable[Requirement]) -> None:
    """Raise for the first concrete value that breaks its requirement."""
    for name, value, holds, demand in requirements:
        for leaf in filter(is_concrete, jax.tree.leaves(value)):
            if _holds_in_place(leaf, holds):
                continue
            array = np.asarray(leaf)
            broken = ~np.asarray(holds(array))
            if broken.any():
                index = np.unravel_index(broken.argmax(), array.shape)
                where = f"[{', '.join(map(str, index))}]" if index else ""
                raise ValueError(f"{name}{where} is {array[index]}, but must be {demand}.")


def _holds_in_place(leaf: Any, holds: Callable[[Any], Any]) -> bool:
    """Whether it holds of a JAX array that the host could read only by copying it."""
    if not isinstance(leaf, jax.Array) or leaf.size < _WORTH_A_PROGRAM:
        return False
    if [device.platform for device in leaf.devices()] == ["cpu"]:
        return False
    with jax.ensure_compile_time_eval(), jax.numpy_dtype_promotion("standard"):
        return bool(holds(leaf).all())


def satisfied(requirements: Iterable[Requirement]) -> Bool[Array, ""]:
    """Whether every requirement holds, as a value that can be traced."""
    result = jnp.array(True)
    for _, value, holds, _ in requirements:
        for leaf in jax.tree.leaves(value):
            result &= jnp.all(holds(jnp.asarray(leaf, float)))
    return result


def nonnegative(name: str, value: Any) -> Requirement:
    return Requirement(name, value, lambda v: (v >= 0) & (v < np.inf), "finite and at least 0")


def above(name: str, value: Any, limit: float) -> Requirement:
    return Requirement(
        name, value, lambda v: (v > limit) & (v < np.inf), f"finite and greater than {limit}"
    )


def as_number(value: Any) -> Any:
    """Make a Python number an array, so that jit traces it and a new value compiles nothing."""
    if isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c":
        raise TypeError(f"A setting is complex ({value}), but must be real.")
    return value if isinstance(value, jax.Array) else np.array(value, np.float64)


def as_floats(x: Any) -> Any:
    """Arrays of a definite inexact dtype; integers and Python numbers take the default one."""

    def convert(leaf: Any) -> Array:
        dtype = jnp.result_type(leaf)
        return jnp.asarray(leaf, dtype if jnp.issubdtype(dtype, jnp.inexact) else float)

    return jax.tree.map(convert, x)
