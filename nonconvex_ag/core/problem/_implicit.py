"""Derivatives of a solution, by the implicit function theorem.

A solution is a root of some equations, so its derivative solves a linear system. That system is
set up only when a derivative is asked for, and has no solution unless the solve converged.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Bool, PyTree, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.losses import Loss
from nonconvex_ag.core.numerics import (
    checked_solve,
    conjugate_gradients,
    full_precision,
    spectral_norm,
    tree,
)
from nonconvex_ag.core.penalties import LeafPenalty, Penalty

T = TypeVar("T")
Map = Callable[[PyTree], PyTree]


def without_derivatives(function: Callable[[], T], in_turn: bool = False) -> T:
    """Call ``function`` with no derivative entering it, not even through values it closes over.

    With ``in_turn``, vmap calls it on one member of a batch after another.
    """
    arrays, rest = eqx.partition(eqx.filter_closure_convert(function), eqx.is_array)

    def call(arrays: PyTree) -> T:
        return eqx.combine(arrays, rest)()

    return (sequential_vmap(call) if in_turn else call)(jax.lax.stop_gradient(arrays))


def differentiable(
    loss: Loss, penalty: Penalty, solution: PyTree, converged: Bool[Array, ""]
) -> PyTree:
    """``solution`` itself, with the derivatives of the stationary point that it is."""

    def tied(gradient: PyTree) -> PyTree:
        """Unless it converged, each entry depends on the loss and on lambda, and so gets NaN."""
        failure = jnp.where(converged, 0, tree.total(gradient) + tree.like(penalty.lam, dummy))
        return jax.tree.map(lambda leaf: jnp.full_like(leaf, tree.like(failure, leaf)), gradient)

    dummy = jnp.zeros((), tree.scalar_dtype(solution))
    kind = _FixedPoint if penalties.traits(penalty).operator else _OnSupport
    return _root(kind.of(loss, penalty, solution, tied), solution, converged)


class _OnSupport(eqx.Module):
    """Free entries keep a zero gradient, while the others stay at zero or on their bound.

    The Jacobian of that system is symmetric: the Hessian on the free entries, and the identity.
    """

    residual: Map

    @classmethod
    def of(cls, loss: Loss, penalty: Penalty, solution: PyTree, tied: Map) -> "_OnSupport":
        free = penalties.map_leaves(penalty, LeafPenalty.free, solution)

        def residual(x: PyTree) -> PyTree:
            pinned = penalties.map_leaves(penalty, LeafPenalty.pinned, solution)
            point = jax.tree.map(jnp.where, free, x, pinned)
            slopes = penalties.map_leaves(penalty, lambda on, x: on.gradient(x), point)
            gradient = tree.add(jax.grad(loss)(point), slopes)
            exact = jax.tree.map(jnp.where, free, gradient, tree.subtract(x, pinned))
            return tree.add(exact, tied(gradient))

        return cls(eqx.filter_closure_convert(residual, solution))

    def solve(self, x: PyTree, change: "_OnSupport", converged: Array) -> PyTree:
        jacobian = jax.linearize(self.residual, x)[1]
        moved = tree.scale(-1, _tangent(self.residual, change.residual, x))
        return checked_solve(jacobian, moved, conjugate_gradients, trusted=converged)


class _FixedPoint(eqx.Module):
    """``x = prox(x - step * gradient(x), step)``, for a penalty that is known only by its prox.

    The Jacobian J of a prox is symmetric, so its reverse mode serves for both. With the Hessian H,
    the system is ``(I - J + step J H) dx = b``. Put ``dx = b + J u``, and the system for u is
    symmetric too, and no worse conditioned than H.
    """

    gradient: Map
    prox: Callable[[PyTree, Scalar], PyTree]
    tied: Map

    @classmethod
    def of(cls, loss: Loss, penalty: Penalty, solution: PyTree, tied: Map) -> "_FixedPoint":
        def gradient(x: PyTree) -> PyTree:
            return tree.add(jax.grad(loss)(x), penalties.concave_gradient(penalty, x))

        step = jnp.ones((), tree.scalar_dtype(solution))
        return cls(
            eqx.filter_closure_convert(gradient, solution),
            eqx.filter_closure_convert(lambda x, step: penalty.prox(x, step), solution, step),
            eqx.filter_closure_convert(tied, solution),
        )

    def solve(self, x: PyTree, change: "_FixedPoint", converged: Array) -> PyTree:
        gradient, hessian = jax.linearize(self.gradient, x)
        curvature = without_derivatives(lambda: spectral_norm(hessian, x))
        step = 1 / jnp.where(curvature > 0, curvature, 1)
        stepped = tree.add_scaled(x, -step, gradient)
        pull_back = jax.vjp(lambda v: self.prox(v, step), stepped)[1]

        def project(v: PyTree) -> PyTree:
            return pull_back(v)[0]

        def relaxed(v: PyTree) -> PyTree:
            return tree.add_scaled(v, -step, hessian(v))

        def jacobian(v: PyTree) -> PyTree:
            return tree.add_scaled(tree.subtract(v, project(v)), step, project(hessian(v)))

        def inner(b: PyTree) -> PyTree:
            return project(conjugate_gradients(lambda u: jacobian(project(u)), project(b)))

        turned = _tangent(self.gradient, change.gradient, x)
        moved = _tangent(self.prox, change.prox, stepped, step)
        moved = tree.add_scaled(moved, -step, project(turned))
        moved = tree.add(
            moved, eqx.filter_jvp(_call, (self.tied, gradient), (change.tied, turned))[1]
        )
        return checked_solve(
            jacobian,
            moved,
            lambda _, b: tree.add(b, inner(relaxed(b))),
            lambda _, b: tree.add(b, relaxed(inner(b))),
            trusted=converged,
        )


def _call(function: Callable, *args: Any) -> PyTree:
    return function(*args)


def _tangent(function: Callable, change: PyTree, x: PyTree, *rest: Any) -> PyTree:
    """Of ``function(x, *rest)``, from the ``change`` in what it closes over."""
    zero = tree.scale(0, jax.lax.stop_gradient(x))
    if not jax.tree.leaves(change):
        return zero
    found = eqx.filter_jvp(lambda each: each(x, *rest), (function,), (change,))[1]
    return jax.tree.map(lambda zero, leaf: zero if leaf is None else leaf, zero, found)


@eqx.filter_custom_jvp
def _root(system: _OnSupport | _FixedPoint, x: PyTree, converged: Array) -> PyTree:
    return x


@_root.def_jvp
@full_precision
def _root_jvp(primals: tuple, tangents: tuple) -> tuple[PyTree, PyTree]:
    system, _, converged = primals
    x = _root(*primals)  # so that higher derivatives pass through it too
    return x, system.solve(x, tangents[0], converged)


@jax.custom_jvp
def known(value: Array, recomputed: Array) -> Array:
    """``value``, with the derivatives of ``recomputed``, which runs only if they are used."""
    return value


known.defjvp(lambda primals, tangents: (known(*primals), tangents[1]))
