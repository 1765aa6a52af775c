"""Soft thresholding, and what the exact operators of the concave penalties share."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike


def l1(x: ArrayLike, lam: ArrayLike, step: ArrayLike = 1.0) -> Array:
    """Soft thresholding, the operator of ``lam * |u|``.

    >>> l1(jnp.array([-3.0, 0.5, 2.0]), 1.0).tolist()
    [-2.0, 0.0, 1.0]
    """
    if jnp.iscomplexobj(x):
        return along(x, l1(jnp.abs(x), lam, step))
    x, threshold = as_inexact(x), jnp.multiply(step, lam)
    shrunk = jnp.subtract(x, jnp.where(jnp.less(x, 0), -threshold, threshold))
    return jnp.where(jnp.abs(x) < threshold, 0, shrunk)


def as_inexact(x: ArrayLike) -> Array:
    inexact = jnp.issubdtype(jnp.result_type(x), jnp.inexact)
    return jnp.asarray(x) if inexact else jnp.asarray(x).astype(float)


def along(x: ArrayLike, size: Array) -> Array:
    """The number of that ``size`` with the sign or phase of ``x``."""
    sign = jnp.sign(as_inexact(x))
    return sign * size.astype(sign.dtype)


def best_of(candidates: list[Array], costs: list[Array], size: Array, step: ArrayLike) -> Array:
    """Of the minimizers over each piece of a penalty, the one of least objective."""
    values = [(u - size) ** 2 / 2 + step * cost for u, cost in zip(candidates, costs, strict=True)]
    best, least = candidates[0], values[0]
    for candidate, value in zip(candidates[1:], values[1:], strict=True):
        best, least = jnp.where(value < least, candidate, best), jnp.minimum(value, least)
    return best
