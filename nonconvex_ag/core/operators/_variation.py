"""A penalty on the differences between neighbours."""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.numerics import tree
from nonconvex_ag.core.numerics.tree import like
from nonconvex_ag.core.operators._base import OnEachLeaf, coefficients, on
from nonconvex_ag.core.operators._fusion import fuse, spread_back
from nonconvex_ag.core.penalties import Composite, Penalty, has_plain_kink


class TotalVariation(OnEachLeaf):
    """``penalty`` on the difference between each two neighbours, in each array of ``x``.

    With `L1` it is total variation (the anisotropic kind). With `MCP` or `SCAD` large jumps keep
    their full height. Adding a penalty on the entries, as in ``L1(a) + TotalVariation(L1(b))``,
    gives the fused lasso.

    Args:
        penalty: It may have ``weights`` that broadcast to the differences, and no other option.
        axes: The axis or axes along which entries are neighbours. By default, all. Along one, the
            operator is exact. Along several it iterates to near rounding, and is far slower.

    Examples:
        >>> import jax.numpy as jnp, nonconvex_ag as ncag
        >>> TotalVariation(ncag.L1(1.0)).prox(jnp.array([0.0, 1.0, 7.0]), 1.0).tolist()
        [1.0, 1.0, 6.0]
    """

    axes: tuple[int, ...] | None = eqx.field(static=True)
    _options: ClassVar[tuple[str, ...]] = ("weights",)

    def __init__(self, penalty: Penalty, axes: int | Sequence[int] | None = None) -> None:
        super().__init__(penalty)
        self.axes = None if axes is None else tuple(np.atleast_1d(axes).tolist())

    def _axes(self, leaf: Array) -> tuple[int, ...]:
        if jnp.iscomplexobj(leaf):
            raise TypeError("TotalVariation needs real entries, but x has complex ones.")
        axes = range(leaf.ndim) if self.axes is None else self.axes
        if not all(type(axis) is int and -leaf.ndim <= axis < leaf.ndim for axis in axes):
            raise ValueError(f"axes is {self.axes}, but x has a leaf of shape {leaf.shape}.")
        return tuple(sorted({axis % leaf.ndim for axis in axes if leaf.shape[axis] > 1}))

    def _derived(self, leaf: Array) -> list[Array]:
        return [jnp.diff(leaf, axis=axis) for axis in self._axes(leaf)]

    def _leaf_prox(self, leaf: Array, step: Any) -> Array:
        leaf = leaf.astype(tree.scalar_dtype(leaf))
        limits = [like(step, leaf) * on(self._inner, each).lam for each in self._derived(leaf)]
        return fuse(leaf, limits, self._axes(leaf)) if limits else leaf

    def _leaf_gradient(self, leaf: Array) -> Array:
        slopes = [on(self._inner, each).smooth_gradient(each) for each in self._derived(leaf)]
        return jnp.zeros_like(leaf) + spread_back(slopes, self._axes(leaf))

    def _concave_lipschitz(self, x: PyTree) -> Scalar:
        # The differences along one axis have a squared norm below 4.
        count = max(len(self._axes(leaf)) for leaf in jax.tree.leaves(coefficients(x)))
        return 4 * count * super()._concave_lipschitz(x)

    def _plus(self, other: Penalty) -> Penalty | None:
        options = jax.tree.leaves((other.weights, other.ridge, other.lower, other.upper))
        even = other.groups is None and not any(map(jnp.ndim, options))
        return _Fused(self, other) if even and has_plain_kink(other) else None


class _Fused(Composite):
    """Total variation plus one penalty on every entry. Shrinking keeps the order of neighbours, so
    the two operators compose (Friedman, Hastie, Hoefling and Tibshirani, 2007).
    """

    def __init__(self, variation: TotalVariation, entrywise: Penalty) -> None:
        super().__init__(variation, entrywise)

    def __call__(self, x: PyTree) -> Scalar:
        return tree.total([term(x) for term in self._scaled()])

    def prox(self, x: PyTree, step: Any) -> PyTree:
        variation, entrywise = self._scaled()
        return entrywise.prox(variation.prox(x, step), step)

    def _total(self, x: PyTree) -> Scalar:
        return tree.total([penalties.total(term, x) for term in self._scaled()])

    def _concave(self, x: PyTree) -> Scalar:
        return tree.total([penalties.concave(term, x) for term in self._scaled()])

    def _concave_gradient(self, x: PyTree) -> PyTree:
        return tree.add(*(penalties.concave_gradient(term, x) for term in self._scaled()))
