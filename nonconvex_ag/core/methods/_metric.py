"""Adam's diagonal metric, for the gradient step and the proximal step alike."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from nonconvex_ag.core import penalties
from nonconvex_ag.core.numerics import tree
from nonconvex_ag.core.penalties import Penalty

_DECAY, _FLOOR = 0.999, 1e-8  # Adam's b2 and eps
_RAISE = 2  # a maximum that only crept up would stop at the edge of stability, still oscillating
_REVERSED = 0.95  # minus the cosine between two moves, from which the second undoes the first
_CREEP = 1.02  # what each such swing does to the maximum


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

    def inverse(self, penalty: Penalty) -> PyTree:
        """Each entry's step size, for a learning rate of 1."""
        squares = penalties.averaged(penalty, self.most)
        return jax.tree.map(lambda square: jax.lax.rsqrt(square + _FLOOR**2), squares)

    def steadied(self, inverse: PyTree, x: PyTree, before: PyTree, after: PyTree) -> "Moments":
        """With shorter steps for the entries that swing, if the move ``after`` undoes ``before``.

        Just past the edge of stability, a swing can stay too small ever to raise the maximum.
        """

        def weighted(first: PyTree, second: PyTree) -> PyTree:
            return jax.tree.map(
                lambda a, b, i: tree.like(a, i) * tree.like(b, i) / i, first, second, inverse
            )

        along = weighted(before, after)
        size = jnp.sqrt(tree.total(weighted(before, before)) * tree.total(weighted(after, after)))
        rounding = tree.rounding(x) ** 2 * tree.total(weighted(x, x))
        swings = (tree.total(along) < -_REVERSED * size) & (size > rounding)
        most = jax.tree.map(
            lambda m, a: jnp.where(swings & (a < 0), _CREEP * m, m), self.most, along
        )
        return self._replace(most=most)
