"""Derivatives of a solution, by the implicit function theorem on its support."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from nonconvex_ag import _tree
from nonconvex_ag._linalg import solve_or_nan
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.penalties._leaf import LeafPenalty
from nonconvex_ag.solver._methods import Loss

T = TypeVar("T")


def without_derivatives(function: Callable[[], T]) -> T:
    """Call ``function`` with no derivative entering it, not even through values it closes over."""
    closed = eqx.filter_closure_convert(function)
    arrays, rest = eqx.partition(closed, eqx.is_array)
    return eqx.combine(jax.lax.stop_gradient(arrays), rest)()


def differentiable(loss: Loss, penalty: Penalty, solution: PyTree) -> PyTree:
    """``solution`` itself, with the derivatives of the stationary point that it is.

    Near it, free entries keep a zero gradient while the others stay at zero or on their bound.
    The Jacobian of that system is symmetric: the Hessian on the free entries, and the identity.
    """
    free = penalty._map(LeafPenalty.free, solution)

    def stationarity(x: PyTree) -> PyTree:
        pinned = penalty._map(LeafPenalty.pinned, solution)
        point = jax.tree.map(jnp.where, free, x, pinned)
        slopes = penalty._map(lambda on, x: on.convex_gradient(x) + on.smooth_gradient(x), point)
        gradient = _tree.add(jax.grad(loss)(point), slopes)
        return jax.tree.map(jnp.where, free, gradient, _tree.subtract(x, pinned))

    return jax.lax.custom_root(stationarity, solution, lambda _, x: x, solve_or_nan)
