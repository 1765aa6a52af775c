"""``log(1 + exp(x))``. On a CPU, XLA's own calls libm, which slows a logistic path by a fifth."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from nonconvex_ag.core.numerics._reduce import on_accelerator

_TERMS = 17  # of the series for atanh, whose argument is at most 1/3: enough for float64


@jax.custom_jvp
@jax.jit  # so that the series is traced once
def softplus(x: Array) -> Array:
    if on_accelerator():
        return jax.nn.softplus(x)
    small = jnp.exp(-jnp.abs(x))
    ratio = small / (2 + small)  # log(1 + small) is twice its atanh
    series = jnp.zeros_like(x)
    for k in reversed(range(_TERMS)):
        series = series * ratio**2 + 1 / (2 * k + 1)
    return jnp.maximum(x, 0) + 2 * ratio * series


softplus.defjvp(lambda x, dx: (softplus(*x), jax.nn.sigmoid(*x) * dx[0]))
