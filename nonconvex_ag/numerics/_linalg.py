"""Matrix-free linear algebra on pytrees."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from nonconvex_ag.numerics import tree

Operator = Callable[[PyTree], PyTree]


def solve_or_nan(operator: Operator, b: PyTree, max_steps: int | None = None) -> PyTree:
    """Solve a symmetric system by conjugate gradients; NaN, never a wrong answer, if they fail."""
    eps = tree.epsilon(b)

    def solve(operator: Operator, b: PyTree) -> PyTree:
        # Unit scale keeps the squared norms inside CG clear of overflow and underflow.
        size = tree.max_norm(b)
        size = jnp.where(size > 0, size, 1)
        b = tree.scale(1 / size, b)
        x, _ = jax.scipy.sparse.linalg.cg(operator, b, tol=eps**0.85, maxiter=max_steps)
        error = tree.max_norm(tree.subtract(operator(x), b))
        return tree.scale(jnp.where(error <= eps**0.45, size, jnp.nan), x)

    # JAX cannot transpose the solve if a leaf is known to be 0, so each is tied to all the others.
    tie = 0 * tree.total(b)
    b = jax.tree.map(lambda leaf: leaf + tree.like(tie, leaf), b)
    return jax.lax.custom_linear_solve(operator, b, solve, symmetric=True)


def extreme_eigenvalues(operator: Operator, like: PyTree, steps: int = 48) -> tuple[Scalar, Scalar]:
    """Lanczos estimates, from within, of a symmetric operator's least and greatest eigenvalue."""
    leaves, structure = jax.tree.flatten(like)
    keys = jax.random.split(jax.random.key(0), len(leaves))
    noise = [
        jnp.zeros_like(leaf) + jax.random.normal(key, leaf.shape, leaf.dtype)
        for key, leaf in zip(keys, leaves, strict=True)
    ]
    values = jnp.linalg.eigvalsh(lanczos(operator, jax.tree.unflatten(structure, noise), steps))
    return values[0], values[-1]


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
