"""What the other packages ask of a penalty. These are functions, so a subclass gains no names."""

from collections.abc import Iterator

import jax.numpy as jnp
from jaxtyping import Array, PyTree, Scalar

from nonconvex_ag.core.numerics import Requirement, tree
from nonconvex_ag.core.penalties._base import Penalty, Traits
from nonconvex_ag.core.penalties._leaf import LeafPenalty


def total(penalty: Penalty, x: PyTree) -> Scalar:
    """The value at an ``x`` that is feasible, up to rounding."""
    return penalty._total(x)


def extended(penalty: Penalty, x: PyTree) -> Scalar:
    """The value at any ``x``: infinite outside the bounds, or a constraint."""
    return tree.like(penalty(x), jnp.zeros((), tree.scalar_dtype(x)))


def rescaled(penalty: Penalty, scale: Array) -> Penalty:
    """For coefficients that are multiplied by ``scale``. Only its bounds follow them."""
    return penalty._rescaled(scale)


def concave(penalty: Penalty, x: PyTree) -> Scalar:
    """The smooth part, the paper's ``h``."""
    return penalty._concave(x)


def concave_gradient(penalty: Penalty, x: PyTree) -> PyTree:
    return penalty._concave_gradient(x)


def concave_lipschitz(penalty: Penalty, x: PyTree) -> Scalar:
    """The paper's ``L_h``, from the largest curvature over a grid of magnitudes."""
    return penalty._concave_lipschitz(x)


def averaged(penalty: Penalty, values: PyTree) -> PyTree:
    """``values``, made equal over the entries that the operator must move with one step size."""
    return penalty._averaged(values)


def prox_by_entry(penalty: Penalty, x: PyTree, steps: PyTree) -> PyTree:
    """The operator with a step size for each entry. They must be `averaged`."""
    return penalty._prox_by_entry(x, steps)


def on_leaves(penalty: Penalty, x: PyTree) -> Iterator[LeafPenalty]:
    return penalty._on_leaves(x)


def requirements(penalty: Penalty) -> Iterator[Requirement]:
    return penalty._requirements()


def traits(penalty: Penalty) -> Traits:
    return penalty._traits()


def knots(penalty: Penalty) -> tuple[float, float] | None:
    return penalty._knots()


def is_entrywise(penalty: Penalty) -> bool:
    """Whether `convex`, `shrink` and `smooth` say all, and alike for every entry."""
    return penalty._is_entrywise()
