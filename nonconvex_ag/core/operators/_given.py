"""Penalties from the caller's own operator or projection."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.numerics import as_floats, as_pairs, tree
from nonconvex_ag.core.numerics.tree import like
from nonconvex_ag.core.operators._base import coefficients, with_coefficients
from nonconvex_ag.core.penalties import LeafPenalty, Penalty


class Proximal(Penalty):
    """``lam * value(x)``, for any function with a proximal operator.

    It is certified, and differentiated, as a fixed point of the proximal gradient step. For a
    convex function that is stationarity itself. For any other it depends on the step size.

    Args:
        lam: The strength.
        value: A function of all of ``x``, or of the ``coef`` of a `Params`, to a scalar.
        prox: ``prox(x, t)`` minimizes ``t * value(u) + |u - x|**2 / 2`` over ``u``.

    Examples:
        >>> import jax.numpy as jnp
        >>> ridge = Proximal(2.0, lambda x: x @ x / 2, lambda x, t: x / (1 + t))
        >>> ridge.prox(jnp.array([3.0, -6.0]), 1.0).tolist()
        [1.0, -2.0]
    """

    _value: Callable
    _prox: Callable

    def __init__(self, lam: Any, value: Callable, prox: Callable) -> None:
        self.lam, self._value, self._prox = lam, _as_node("value", value), _as_node("prox", prox)
        self.weights = self.ridge = self.groups = self.lower = self.upper = None

    def __call__(self, x: PyTree) -> Scalar:
        value = jnp.asarray(self._value(coefficients(x := as_floats(x))))
        if value.shape != ():
            raise ValueError(f"Proximal's value returned shape {value.shape}, not a scalar.")
        value = value.astype(tree.scalar_dtype(as_pairs(x)))
        outside = value == jnp.inf
        return jnp.where(outside, value, like(self.lam, value) * jnp.where(outside, 0, value))

    def prox(self, x: PyTree, step: Any) -> PyTree:
        dtype = tree.scalar_dtype(as_pairs(x := as_floats(x)))
        t = jnp.asarray(step, dtype) * jnp.asarray(self.lam, dtype)
        return _applied("prox", lambda coef: self._prox(coef, t), x)


class Constraint(Penalty):
    """No cost within a set, and an infinite one outside it. It has no use for ``lam``.

    Args:
        project: The nearest point of the set to ``x``, or to the ``coef`` of a `Params`. Any of
            ``optax.projections`` will do.

    Examples:
        >>> import jax.numpy as jnp, optax
        >>> ball = Constraint(optax.projections.projection_l2_ball)
        >>> ball.prox(jnp.array([0.0, 4.0]), 1.0).tolist()
        [0.0, 1.0]
    """

    _project: Callable

    def __init__(self, project: Callable) -> None:
        self.lam, self._project = 0.0, _as_node("project", project)
        self.weights = self.ridge = self.groups = self.lower = self.upper = None

    def __call__(self, x: PyTree) -> Scalar:
        x, nearest = as_pairs((as_floats(x), self.prox(x, 1.0)))
        distance = tree.max_norm(tree.subtract(x, nearest))
        inside = distance <= tree.epsilon(x) ** 0.5 * tree.max_norm(x)
        return jnp.where(inside, jnp.zeros_like(distance), jnp.inf)

    def prox(self, x: PyTree, step: Any) -> PyTree:
        return _applied("project", self._project, as_floats(x))

    def _total(self, x: PyTree) -> Scalar:
        return jnp.zeros((), tree.scalar_dtype(as_pairs(x)))

    def _on_leaves(self, x: PyTree) -> Iterator[LeafPenalty]:
        return penalties.on_leaves(Penalty(0.0), x)  # so a path's lambda loosens no tolerance


def _as_node(name: str, function: Any) -> Callable:
    """A function as a pytree with no leaf of its own, so that the penalty can pass through jit."""
    if not callable(function):
        raise TypeError(f"{name} is {function!r}, but must be a function.")
    return jax.tree_util.Partial(function) if jax.tree_util.all_leaves([function]) else function


def _applied(name: str, function: Callable, x: PyTree) -> PyTree:
    old = coefficients(x)
    new = function(old)
    before, after = (jax.tree.map(jnp.shape, each) for each in (old, new))
    if jax.tree.flatten(before) != jax.tree.flatten(after):
        raise ValueError(f"{name} returned shapes {after}, but must keep those of x, {before}.")
    return with_coefficients(x, new)
