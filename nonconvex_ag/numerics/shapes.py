"""The smooth, concave part ``h`` of each penalty, which is ``lam * t + h(t)`` at ``t = |x|``."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array


def scad(t: Array, lam: Any, gamma: Any) -> Array:
    bent = jnp.where(t > lam, (t - lam) ** 2 * (-0.5 / (gamma - 1)), 0)
    return jnp.where(t < gamma * lam, bent, (gamma + 1) * lam**2 / 2 - lam * t)


def mcp(t: Array, lam: Any, gamma: Any) -> Array:
    return jnp.where(t < gamma * lam, t**2 * (-0.5 / gamma), gamma * lam**2 / 2 - lam * t)


def logsum(t: Array, lam: Any, gamma: Any) -> Array:
    width = gamma * jnp.where(lam > 0, lam, 1)
    return lam * (width * jnp.log1p(t / width) - t)
