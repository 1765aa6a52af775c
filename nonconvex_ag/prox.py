"""Proximal operators as plain, entrywise functions.

Each returns the ``u`` that minimizes ``(u - x)**2 / (2 * step) + penalty(u)``. A complex
``x`` is shrunk by its modulus.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from nonconvex_ag.numerics import shapes

__all__ = ["l1", "mcp", "scad"]


def l1(x: ArrayLike, lam: ArrayLike, step: ArrayLike = 1.0) -> Array:
    """Soft thresholding, the operator of ``lam * |u|``.

    >>> l1(jnp.array([-3.0, 0.5, 2.0]), 1.0).tolist()
    [-2.0, 0.0, 1.0]
    """
    if jnp.iscomplexobj(x):
        return _along(x, l1(jnp.abs(x), lam, step))
    x, threshold = _floats(x), jnp.multiply(step, lam)
    shrunk = jnp.subtract(x, jnp.where(jnp.less(x, 0), -threshold, threshold))
    return jnp.where(jnp.abs(x) < threshold, 0, shrunk)


def mcp(x: ArrayLike, lam: ArrayLike, gamma: ArrayLike = 3.0, step: ArrayLike = 1.0) -> Array:
    """The exact operator of MCP: firm thresholding, or hard once ``step >= gamma``."""
    size, knot = jnp.abs(_floats(x)), jnp.multiply(gamma, lam)
    bend = 1 - jnp.divide(step, gamma)
    inner = jnp.where(bend > 0, l1(size, lam, step) / jnp.where(bend > 0, bend, 1), 0)
    candidates = [jnp.minimum(inner, knot), jnp.maximum(size, knot)]
    costs = [lam * u + shapes.mcp(u, lam, gamma) for u in candidates]
    return _along(x, _best(candidates, costs, size, step))


def scad(x: ArrayLike, lam: ArrayLike, gamma: ArrayLike = 3.7, step: ArrayLike = 1.0) -> Array:
    """The exact operator of SCAD, also where ``step >= gamma - 1`` makes it nonconvex."""
    size, knot = jnp.abs(_floats(x)), jnp.multiply(gamma, lam)
    ratio = jnp.divide(step, jnp.subtract(gamma, 1))
    # Where the middle piece is concave its least value is at an end, which a neighbour covers.
    middle = (size - ratio * knot) / jnp.where(ratio < 1, 1 - ratio, 1)
    candidates = [
        jnp.minimum(l1(size, lam, step), lam),
        jnp.clip(middle, lam, knot),
        jnp.maximum(size, knot),
    ]
    costs = [lam * u + shapes.scad(u, lam, gamma) for u in candidates]
    return _along(x, _best(candidates, costs, size, step))


def _floats(x: ArrayLike) -> Array:
    inexact = jnp.issubdtype(jnp.result_type(x), jnp.inexact)
    return jnp.asarray(x) if inexact else jnp.asarray(x).astype(float)


def _along(x: ArrayLike, size: Array) -> Array:
    """The number of that ``size`` with the sign or phase of ``x``."""
    sign = jnp.sign(_floats(x))
    return sign * size.astype(sign.dtype)


def _best(candidates: list[Array], costs: list[Array], size: Array, step: ArrayLike) -> Array:
    """Of the minimizers over each piece of a penalty, the one of least objective."""
    values = [(u - size) ** 2 / 2 + step * cost for u, cost in zip(candidates, costs, strict=True)]
    best, least = candidates[0], values[0]
    for candidate, value in zip(candidates[1:], values[1:], strict=True):
        best, least = jnp.where(value < least, candidate, best), jnp.minimum(value, least)
    return best
