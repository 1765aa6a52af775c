"""Derivatives of a solution, by the implicit function theorem on its support."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, PyTree

from nonconvex_ag import penalties
from nonconvex_ag.numerics import solve_or_nan, tree
from nonconvex_ag.penalties import LeafPenalty, Penalty
from nonconvex_ag.solver._methods import Loss
from nonconvex_ag.solver._step_size import largest_curvature

T = TypeVar("T")


def without_derivatives(function: Callable[[], T], in_turn: bool = False) -> T:
    """Call ``function`` with no derivative entering it, not even through values it closes over.

    With ``in_turn``, vmap calls it on one member of a batch after another.
    """
    arrays, rest = eqx.partition(eqx.filter_closure_convert(function), eqx.is_array)

    def call(arrays: PyTree) -> T:
        return eqx.combine(arrays, rest)()

    return (sequential_vmap(call) if in_turn else call)(jax.lax.stop_gradient(arrays))


def differentiable(loss: Loss, penalty: Penalty, solution: PyTree) -> PyTree:
    """``solution`` itself, with the derivatives of the stationary point that it is.

    Near it, free entries keep a zero gradient while the others stay at zero or on their bound.
    The Jacobian of that system is symmetric: the Hessian on the free entries, and the identity.
    """
    if penalties.overrides(penalty, "prox"):
        return _as_fixed_point(loss, penalty, solution)
    free = penalties.map_leaves(penalty, LeafPenalty.free, solution)

    def stationarity(x: PyTree) -> PyTree:
        pinned = penalties.map_leaves(penalty, LeafPenalty.pinned, solution)
        point = jax.tree.map(jnp.where, free, x, pinned)
        slopes = penalties.map_leaves(penalty, lambda on, x: on.gradient(x), point)
        gradient = tree.add(jax.grad(loss)(point), slopes)
        return jax.tree.map(jnp.where, free, gradient, tree.subtract(x, pinned))

    return jax.lax.custom_root(stationarity, solution, lambda _, x: x, solve_or_nan)


def _as_fixed_point(loss: Loss, penalty: Penalty, solution: PyTree) -> PyTree:
    """For a penalty known only by its prox. This Jacobian is not symmetric."""
    curvature = without_derivatives(lambda: largest_curvature(loss, solution))
    step = 1 / jnp.where(curvature > 0, curvature, 1)

    def least_squares(operator: Callable[[PyTree], PyTree], b: PyTree) -> PyTree:
        transpose = jax.linear_transpose(operator, b)
        return solve_or_nan(lambda v: transpose(operator(v))[0], transpose(b)[0])

    def mapping(x: PyTree) -> PyTree:
        return penalties.gradient_mapping(penalty, x, jax.grad(loss)(x), step)

    return jax.lax.custom_root(mapping, solution, lambda _, x: x, least_squares)


@jax.custom_jvp
def known(value: Array, recomputed: Array) -> Array:
    """``value``, with the derivatives of ``recomputed``, which runs only if they are used."""
    return value


known.defjvp(lambda primals, tangents: (known(*primals), tangents[1]))
