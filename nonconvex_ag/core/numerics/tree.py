"""Vector arithmetic on pytrees. Scalars take each leaf's dtype, so no leaf is ever promoted."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree, Scalar

IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def like(value: Any, leaf: Array) -> Array:
    """``value`` in the dtype of ``leaf``."""
    return jax.lax.convert_element_type(value, jnp.result_type(leaf))


def scalar_dtype(tree: PyTree) -> jnp.dtype:
    """The dtype of sums over ``tree``: its widest floating one, and never less than float32."""
    dtypes = [jnp.dtype(jnp.float32), *map(jnp.result_type, jax.tree.leaves(tree))]
    return max(
        (dtype for dtype in dtypes if jnp.issubdtype(dtype, jnp.floating)),
        key=lambda dtype: dtype.itemsize,
    )


def epsilon(tree: PyTree) -> float:
    """The rounding unit of the narrowest leaf."""
    return max(float(jnp.finfo(jnp.result_type(leaf)).eps) for leaf in jax.tree.leaves(tree))


def rounding(tree: PyTree) -> float:
    """A generous bound on the relative error of a computed sum: 64 rounding units."""
    return 64 * epsilon(tree)


def add_scaled(x: PyTree, scale: Any, y: PyTree) -> PyTree:
    """``x + scale * y``."""
    return jax.tree.map(lambda a, b: a + like(scale, a) * like(b, a), x, y)


def add(x: PyTree, y: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: a + like(b, a), x, y)


def subtract(x: PyTree, y: PyTree) -> PyTree:
    return jax.tree.map(jnp.subtract, x, y)


def scale(factor: Any, x: PyTree) -> PyTree:
    return jax.tree.map(lambda a: like(factor, a) * a, x)


def select(condition: Any, x: PyTree, y: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), x, y)


def on_mesh(tree: PyTree) -> PyTree:
    """The same values, typed with the current mesh even if they came from the host.

    A vmap over an explicitly sharded axis requires that of whatever a loop carries.
    """
    return select(jnp.ones((), bool), tree, tree)


def total(tree: PyTree) -> Scalar:
    dtype = scalar_dtype(tree)
    sums = [jnp.sum(leaf, dtype=dtype) for leaf in jax.tree.leaves(tree)]
    return functools.reduce(jnp.add, sums) if sums else jnp.zeros((), dtype)


def dot(x: PyTree, y: PyTree) -> Scalar:
    return total(jax.tree.map(jnp.multiply, x, y))


def max_norm(tree: PyTree) -> Scalar:
    """The largest magnitude; infinite if any entry is NaN, which XLA's maximum may drop."""
    dtype = scalar_dtype(tree)
    norms = [
        jnp.max(jnp.where(jnp.isnan(leaf), jnp.inf, jnp.abs(leaf)), initial=0).astype(dtype)
        for leaf in jax.tree.leaves(tree)
    ]
    return functools.reduce(jnp.maximum, norms) if norms else jnp.zeros((), dtype)


def take(values: Array, index: Any, axis: int = 0) -> Array:
    """Indexing that trusts ``index``, which makes for smaller and faster programs."""
    return values.at[(slice(None),) * axis + (index,)].get(**IN_BOUNDS)


def put(values: Array, index: Any, new: Array) -> Array:
    """``values`` with ``new`` at an ``index`` that is trusted, and has no repeats."""
    return values.at[index].set(new, unique_indices=True, **IN_BOUNDS)
