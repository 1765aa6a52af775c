"""Adam's diagonal metric, for the gradient step and the proximal step alike."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree, Scalar

from nonconvex_ag import penalties
from nonconvex_ag.numerics import tree
from nonconvex_ag.penalties import Penalty

_DECAY, _FLOOR = 0.999, 1e-8  # Adam's b2 and eps
_RAISE = 2  # a maximum that only crept up would stop at the edge of stability, still oscillating


class Moments(NamedTuple):
    """The running mean of each entry's squared gradient, and the most that it has been.

    At a lasso solution every nonzero entry's gradient has size lambda, so the mean alone would
    forget the entries' scales, and the steps would turn unstable. Hence the maximum, as in AMSGrad
    (Reddi, Kale and Kumar, 2018).
    """

    mean: PyTree
    most: PyTree

    @classmethod
    def like(cls, x: PyTree) -> "Moments":
        def zeros(leaf: Array) -> Array:  # squares would underflow in half precision
            return jnp.zeros_like(leaf, tree.scalar_dtype(leaf))

        return cls(jax.tree.map(zeros, x), jax.tree.map(zeros, x))

    def updated(self, gradient: PyTree, count: Int[Array, ""]) -> "Moments":
        """With the ``count``-th gradient. The share that it gets corrects for the start at 0."""

        def blend(mean: Array, new: Array) -> Array:
            share = (_DECAY - 1) / jnp.expm1(tree.like(count, mean) * math.log(_DECAY))
            return mean + share * (tree.like(new, mean) ** 2 - mean)

        mean = jax.tree.map(blend, self.mean, gradient)

        def raised(mean: Array, most: Array) -> Array:
            return jnp.where(mean > most, jnp.maximum(mean, _RAISE * most), most)

        return Moments(mean, jax.tree.map(raised, mean, self.most))

    def in_metric(
        self, penalty: Penalty, gradient: PyTree
    ) -> tuple[PyTree, Callable[[PyTree, Scalar], PyTree]]:
        """The direction and the operator that make `ag_update` step in this metric."""
        squares = penalties.averaged(penalty, self.most)
        inverse = jax.tree.map(lambda square: jax.lax.rsqrt(square + _FLOOR**2), squares)

        def prox(x: PyTree, step: Scalar) -> PyTree:
            wide = jax.tree.map(tree.like, x, inverse)
            moved = penalties.prox_by_entry(penalty, wide, tree.scale(step, inverse))
            return jax.tree.map(tree.like, moved, x)

        return jax.tree.map(lambda g, i: tree.like(g, i) * i, gradient, inverse), prox
