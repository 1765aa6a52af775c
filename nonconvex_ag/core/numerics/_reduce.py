"""Several sums and maxima in one pass.

For a CPU, XLA compiles a lone reduction as three kernels, and any number that go together as one.
The time to compile a solver, and to take a step on short vectors, both follow its count of kernels.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array


def reduce_together(sums: Sequence[Array], maxima: Sequence[Array] = ()) -> Sequence[Array]:
    """Over the first axis, the sum of each of ``sums``, then the greatest of each of ``maxima``.

    The sum of a mask is its count.
    """
    terms = [*sums, *maxima]
    dtype = next((term.dtype for term in terms if term.dtype != bool), jnp.dtype(jnp.float32))
    terms = [term.astype(dtype) for term in terms]
    if on_accelerator():  # there XLA joins them by itself
        return [term.sum(0) if k < len(sums) else term.max(0) for k, term in enumerate(terms)]
    rules = [jax.lax.add] * len(sums) + [jax.lax.max] * len(maxima)
    starts = [jnp.zeros((), dtype)] * len(sums) + [jnp.full((), -jnp.inf, dtype)] * len(maxima)

    def combine(first: list[Array], second: list[Array]) -> list[Array]:
        return [rule(a, b) for rule, a, b in zip(rules, first, second, strict=True)]

    return jax.lax.reduce(terms, starts, combine, (0,))


def on_accelerator() -> bool:
    return jax.default_backend() != "cpu"
