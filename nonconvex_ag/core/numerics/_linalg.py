"""Matrix-free linear algebra on pytrees."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from nonconvex_ag.core.numerics import tree

Operator = Callable[[PyTree], PyTree]
Solver = Callable[[Operator, PyTree], PyTree]


def solve_or_nan(operator: Operator, b: PyTree, max_steps: int | None = None) -> PyTree:
    """Solve a symmetric system by conjugate gradients; NaN, never a wrong answer, if they fail."""
    return checked_solve(operator, b, functools.partial(conjugate_gradients, max_steps=max_steps))


def conjugate_gradients(operator: Operator, b: PyTree, max_steps: int | None = None) -> PyTree:
    tolerance = tree.epsilon(b) ** 0.85
    return jax.scipy.sparse.linalg.cg(operator, b, tol=tolerance, maxiter=max_steps)[0]


def checked_solve(
    operator: Operator,
    b: PyTree,
    solve: Solver,
    solve_transposed: Solver | None = None,
    trusted: Any = True,
) -> PyTree:
    """``solve(operator, b)``, or NaN if that is wrong, or if the system is not to be ``trusted``.

    With no ``solve_transposed`` it is symmetric. A ``b`` of zeros always gives zeros, so that a
    result that nobody uses spoils no gradient.
    """

    def checked(solve: Solver, operator: Operator, b: PyTree) -> PyTree:
        # Unit scale keeps the squared norms inside CG clear of overflow and underflow.
        size = tree.max_norm(b)
        unit = tree.scale(jnp.where(trusted & (size > 0), 1 / jnp.where(size > 0, size, 1), 0), b)
        x = solve(operator, unit)
        right = tree.max_norm(tree.subtract(operator(x), unit)) <= tree.epsilon(b) ** 0.45
        return tree.select(size > 0, tree.scale(jnp.where(right & trusted, size, jnp.nan), x), b)

    # JAX cannot transpose the solve if a leaf is known to be 0, so each is tied to all the others.
    tie = 0 * tree.total(b)
    b = jax.tree.map(lambda leaf: leaf + tree.like(tie, leaf), b)
    forward, back = (
        functools.partial(checked, each or solve) for each in (solve, solve_transposed)
    )
    return jax.lax.custom_linear_solve(
        operator, b, forward, back, symmetric=solve_transposed is None
    )


def spectral_norm(operator: Operator, like: PyTree, steps: int = 48) -> Scalar:
    """Of a symmetric operator, by Lanczos's estimate from within."""
    leaves, structure = jax.tree.flatten(like)
    keys = jax.random.split(jax.random.key(0), len(leaves))
    noise = [
        jnp.zeros_like(leaf) + jax.random.normal(key, leaf.shape, leaf.dtype)
        for key, leaf in zip(keys, leaves, strict=True)
    ]
    values = jnp.linalg.eigvalsh(lanczos(operator, jax.tree.unflatten(structure, noise), steps))
    return jnp.maximum(values[-1], -values[0])


def lanczos(operator: Operator, start: PyTree, steps: int) -> Float[Array, "steps steps"]:
    """A symmetric operator on the Krylov space of ``start``, as a tridiagonal matrix."""

    def advance(carry: tuple[PyTree, PyTree, Scalar], _: None) -> tuple[Any, Any]:
        previous, current, beta = carry
        image = tree.add_scaled(operator(current), -beta, previous)
        alpha = tree.dot(image, current)
        following, beta = _unit(tree.add_scaled(image, -alpha, current))
        return (current, following, beta), (alpha, beta)

    current, norm = _unit(start)
    carry = tree.scale(0, current), current, 0 * norm
    _, (diagonal, beside) = jax.lax.scan(advance, carry, length=steps)
    band = jnp.diag(beside[:-1], 1)
    return jnp.diag(diagonal) + band + band.T


def _unit(x: PyTree) -> tuple[PyTree, Scalar]:
    norm = jnp.sqrt(tree.dot(x, x))
    return tree.scale(1 / jnp.where(norm > 0, norm, 1), x), norm
