"""Algorithm 1 of the paper: the one accelerated gradient update in this package."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import PyTree, Scalar

from nonconvex_ag.numerics import tree


class Iterates(NamedTuple):
    """The paper's three sequences, and the damping ``alpha`` that mixed ``x_md``."""

    x: PyTree
    x_md: PyTree
    x_ag: PyTree
    alpha: Scalar


class Schedule(Protocol):
    def _next_alpha(self, alpha: Scalar) -> Scalar: ...
    def _delta(self, alpha: Scalar, omega: Scalar) -> Scalar: ...


def at_rest(x0: PyTree) -> Iterates:
    """Step 0: no momentum."""
    return Iterates(x0, x0, x0, jnp.ones((), tree.scalar_dtype(x0)))


def ag_update(
    old: Iterates,
    gradient: PyTree,
    prox: Callable[[PyTree, Scalar], PyTree],
    omega: Scalar,
    schedule: Schedule,
    restart: bool,
    one_prox: bool = False,
) -> Iterates:
    """Step 2 from ``gradient``, that of the smooth part at ``old.x_md``, then the next step 1."""
    delta = schedule._delta(old.alpha, omega)
    x_ag = prox(tree.add_scaled(old.x_md, -omega, gradient), omega)
    if one_prox:  # Beck and Teboulle's form: the long step follows the short one
        x = tree.add_scaled(old.x, delta / omega, tree.subtract(x_ag, old.x_md))
    else:
        x = prox(tree.add_scaled(old.x, -delta, gradient), delta)
    alpha = schedule._next_alpha(old.alpha)

    if restart:  # O'Donoghue and Candes's test: has momentum carried us uphill?
        uphill = tree.dot(tree.subtract(old.x_md, x_ag), tree.subtract(x_ag, old.x_ag)) > 0
        x, alpha = tree.select(uphill, x_ag, x), jnp.where(uphill, 1, alpha)

    # x_md = (1 - alpha) * x_ag + alpha * x. The paper prints the weights swapped, which diverges.
    x_md = tree.add_scaled(x_ag, alpha, tree.subtract(x, x_ag))
    return Iterates(x, x_md, x_ag, alpha)
