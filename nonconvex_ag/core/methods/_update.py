"""Algorithm 1 of the paper: the one accelerated gradient update in this package."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import PyTree, Scalar

from nonconvex_ag.core.numerics import tree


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
    one_prox: bool = False,
) -> Iterates:
    """Step 2 from ``gradient``, that of the smooth part at ``old.x_md``, then the next step 1."""
    x_ag = prox(tree.add_scaled(old.x_md, -omega, gradient), omega)
    if one_prox:  # Beck and Teboulle's form: the long step follows the short one
        x = tree.add_scaled(
            old.x, schedule._delta(old.alpha, jnp.ones_like(omega)), tree.subtract(x_ag, old.x_md)
        )
    else:
        delta = schedule._delta(old.alpha, omega)
        x = prox(tree.add_scaled(old.x, -delta, gradient), delta)
    alpha = schedule._next_alpha(old.alpha)

    # x_md = (1 - alpha) * x_ag + alpha * x. The paper prints the weights swapped, which diverges.
    x_md = tree.add_scaled(x_ag, alpha, tree.subtract(x, x_ag))
    return Iterates(x, x_md, x_ag, alpha)


def climb(old: Iterates, new: Iterates) -> PyTree:
    """O'Donoghue and Candes's test: momentum has carried us uphill if these sum to more than 0."""
    return jax.tree.map(lambda md, ag, last: (md - ag) * (ag - last), old.x_md, new.x_ag, old.x_ag)


def restarted(new: Iterates, climbed: Scalar) -> Iterates:
    """Without its momentum, if the sum of `climb` says so."""
    return tree.select(climbed > 0, at_rest(new.x_ag), new)
