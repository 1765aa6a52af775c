"""Exact zeros from noisy gradients.

A plain proximal step sets an entry to zero only if this one gradient is below lambda, which a
minibatch's seldom is. Dual averaging (Xiao, 2010) asks that of the mean gradient instead. Here the
mean is kept as a subgradient u of the penalty, over a window of w steps:

    x = prox(v + (w - 1) t u, w t)

An entry that is off zero moves just as under ``prox(v, t)``, since the longer step takes back what
u adds. At zero, u is the running mean of minus the gradient, and the entry leaves once that passes
lambda. A fixed point is stationary for any w, so this serves every convex operator.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree, Scalar

from nonconvex_ag.core.numerics import tree

_SHARE = 0.05  # of the steps so far; the rest of them were taken too far from here
_LONGEST = 5000  # steps; beyond it, float32 would lose a step in the sum


class Average(NamedTuple):
    """The mean ``subgradient``, and the ``lam`` that it belongs to."""

    subgradient: PyTree
    lam: Scalar

    @classmethod
    def like(cls, x: PyTree) -> "Average":
        zeros = jax.tree.map(lambda leaf: jnp.zeros_like(leaf, tree.scalar_dtype(leaf)), x)
        return cls(zeros, jnp.zeros((), tree.scalar_dtype(x)))

    def stepped(
        self,
        prox: Callable[[PyTree, PyTree], PyTree],
        v: PyTree,
        steps: PyTree,
        lam: Scalar,
        count: Int[Array, ""],
    ) -> tuple[PyTree, "Average"]:
        """``prox(v, steps)``, with a step size for each entry, and the new mean."""
        window = jnp.minimum(1 + _SHARE * tree.like(count, self.lam), _LONGEST)
        lam = tree.like(lam, self.lam)
        ratio = jnp.where(self.lam > 0, lam / jnp.where(self.lam > 0, self.lam, 1), 1)
        old, long = tree.scale(ratio, self.subgradient), tree.scale(window, steps)
        lifted = jax.tree.map(lambda v, w, t, u: tree.like(v, u) + (w - t) * u, v, long, steps, old)
        x = prox(lifted, long)

        def mean(before: Array, after: Array, step: Array, old: Array) -> Array:
            return jnp.where(step > 0, (before - after) / jnp.where(step > 0, step, 1), old)

        subgradient = jax.tree.map(mean, lifted, x, long, old)
        return jax.tree.map(tree.like, x, v), Average(subgradient, lam)
