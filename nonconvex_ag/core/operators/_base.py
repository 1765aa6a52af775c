"""What the operators share: they spare intercepts, and some wrap a penalty on magnitudes."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.numerics import Params, as_floats, tree
from nonconvex_ag.core.penalties import Composite, LeafPenalty, Penalty, has_plain_kink


def coefficients(x: PyTree) -> PyTree:
    """``x`` with each `Params` replaced by its ``coef``."""
    return jax.tree.map(lambda node: node.coef if _is_params(node) else node, x, is_leaf=_is_params)


def with_coefficients(x: PyTree, new: PyTree) -> PyTree:
    """``x`` with ``new`` in place of its `coefficients`, in the same dtypes."""

    def replaced(node: Any, value: Any) -> Any:
        return node._replace(coef=value) if _is_params(node) else value

    whole = jax.tree.map(replaced, x, new, is_leaf=_is_params)
    return jax.tree.map(tree.like, whole, x)


class OnEachLeaf(Composite):
    """A penalty on magnitudes, applied to something that is derived from each leaf."""

    _options: ClassVar[tuple[str, ...]]  # those that the inner penalty may have

    def __init__(self, penalty: Penalty) -> None:
        name = type(self).__name__
        if not has_plain_kink(penalty):
            raise TypeError(f"{name} got {penalty!r}, but needs a penalty such as L1 or MCP.")
        for option in penalties.options_of(penalty):
            if option not in self._options:
                raise ValueError(f"{name} has no exact operator for a penalty with {option}.")
        super().__init__(penalty)

    def __call__(self, x: PyTree) -> Scalar:
        return self._sum(LeafPenalty.value, as_floats(x))

    def prox(self, x: PyTree, step: Any) -> PyTree:
        x = as_floats(x)
        moved = jax.tree.map(lambda leaf: self._leaf_prox(leaf, step), coefficients(x))
        return with_coefficients(x, moved)

    def _concave(self, x: PyTree) -> Scalar:
        return self._sum(LeafPenalty.smooth, x)

    def _concave_gradient(self, x: PyTree) -> PyTree:
        zero = jax.tree.map(jnp.zeros_like, x)
        if not penalties.traits(self._terms[0]).concave:
            return zero
        return with_coefficients(zero, jax.tree.map(self._leaf_gradient, coefficients(x)))

    def _sum(self, function: Callable[[LeafPenalty, Array], Array], x: PyTree) -> Scalar:
        derived = [v for leaf in jax.tree.leaves(coefficients(x)) for v in self._derived(leaf)]
        return tree.total([function(on(self._inner, values), values) for values in derived])

    @property
    def _inner(self) -> Penalty:
        return self._scaled()[0]

    def _derived(self, leaf: Array) -> list[Array]:
        raise NotImplementedError

    def _leaf_prox(self, leaf: Array, step: Any) -> Array:
        raise NotImplementedError

    def _leaf_gradient(self, leaf: Array) -> Array:
        raise NotImplementedError


def on(penalty: Penalty, values: Array) -> LeafPenalty:
    return next(penalties.on_leaves(penalty, values))


def _is_params(node: Any) -> bool:
    return isinstance(node, Params)
