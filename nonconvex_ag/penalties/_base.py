"""The base class that applies a scalar penalty to any pytree."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree, Scalar

from nonconvex_ag import prox
from nonconvex_ag.numerics import (
    Requirement,
    as_floats,
    as_number,
    enforce,
    is_concrete,
    nonnegative,
    tree,
)
from nonconvex_ag.penalties._groups import as_groupings, is_grouping
from nonconvex_ag.penalties._leaf import LeafPenalty, slope
from nonconvex_ag.penalties._options import as_number_tree, broadcast, intercept_flags, spread


class Penalty(eqx.Module):
    """A sum of ``convex(t, lam) + smooth(t, lam)`` over magnitudes ``t``.

    To add a penalty, subclass this and write `smooth`. The convex part is ``lam * t`` unless you
    also write `convex` and its proximal operator, `shrink`. For a convex penalty that is no such
    sum, write `prox` and its value, ``__call__``; it is then certified as a fixed point of `prox`.

    Every option is a pytree prefix of ``x`` whose leaves broadcast to ``x``'s.

    Args:
        lam: The strength, a scalar.
        weights: Entry j uses ``lam * weights[j]``; 0 leaves it unpenalized.
        ridge: Adds ``ridge * weights[j] * x[j]**2 / 2``.
        groups: ``"rows"``, ``"columns"`` or integer labels. ``t`` is then the Euclidean norm of a
            group, whose weight is the mean of its entries'. Groups do not span leaves.
        lower: Lower bounds on ``x``.
        upper: Upper bounds on ``x``.
    """

    lam: Any = eqx.field(converter=as_number)
    weights: PyTree = eqx.field(default=None, kw_only=True, converter=as_number_tree)
    ridge: PyTree = eqx.field(default=None, kw_only=True, converter=as_number_tree)
    groups: PyTree = eqx.field(default=None, kw_only=True, converter=as_groupings)
    lower: PyTree = eqx.field(default=None, kw_only=True, converter=as_number_tree)
    upper: PyTree = eqx.field(default=None, kw_only=True, converter=as_number_tree)

    def __check_init__(self) -> None:
        for name in ("lam", "gamma"):
            if shape := jnp.shape(getattr(self, name, 0.0)):
                raise ValueError(
                    f"{name} has shape {shape}, but must be a scalar. Use weights= for one "
                    "strength an entry, and ag_path or jax.vmap for a grid."
                )
        enforce(self._requirements())

    def convex(self, t: Array, lam: Array) -> Array:
        """The convex, nondecreasing part at magnitudes ``t >= 0``, entrywise."""
        return lam * t

    def shrink(self, t: Array, lam: Array, step: Array) -> Array:
        """The ``u >= 0`` that minimizes ``(u - t)**2 / (2 * step) + convex(u, lam)``."""
        return prox.l1(t, lam, step)

    def smooth(self, t: Array, lam: Array) -> Array:
        """The smooth part (the paper's ``h``) at magnitudes ``t``. Its slope at 0 must be 0."""
        return jnp.zeros_like(t)

    def __call__(self, x: PyTree) -> Scalar:
        """The penalty's value, which is infinite outside the bounds."""
        x = as_floats(x)
        outside = map_leaves(self, lambda on, leaf: jnp.where(on.clip(leaf) == leaf, 0, jnp.inf), x)
        value = _sum_of_parts(self, x)
        return value + tree.like(tree.total(outside), value)

    def prox(self, x: PyTree, step: Any) -> PyTree:
        """The proximal operator of the convex part, with the ridge term and the bounds."""
        return map_leaves(self, lambda on, leaf: on.prox(leaf, step), as_floats(x))

    def kkt(self, x: PyTree, gradient: PyTree) -> Scalar:
        """The max-norm distance from minus a loss's ``gradient`` to the subdifferential at x."""
        return tree.max_norm(
            map_leaves(self, LeafPenalty.residual, as_floats(x), as_floats(gradient))
        )

    def _requirements(self) -> Iterator[Requirement]:
        yield nonnegative("lam", self.lam)
        yield nonnegative("weights", self.weights)
        yield nonnegative("ridge", self.ridge)
        yield Requirement("lower", self.lower, lambda v: v < np.inf, "a number or -inf")
        yield Requirement("upper", self.upper, lambda v: v > -np.inf, "a number or inf")
        for lower, upper in self._bound_pairs():
            known = is_concrete(lower) and is_concrete(upper)
            room = np.asarray(upper) - np.asarray(lower) if known else upper - lower
            yield Requirement("upper - lower", room, lambda v: v >= 0, "at least 0")

    def _bound_pairs(self) -> Iterator[tuple[Any, Any]]:
        lowers, uppers = jax.tree.leaves(self.lower), jax.tree.leaves(self.upper)
        if jax.tree.structure(self.lower) == jax.tree.structure(self.upper):  # type: ignore[operator]
            yield from zip(lowers, uppers, strict=True)
        elif jax.tree_util.all_leaves([self.lower]):
            yield from ((self.lower, upper) for upper in uppers)
        elif jax.tree_util.all_leaves([self.upper]):
            yield from ((lower, self.upper) for lower in lowers)


# What the other packages use. These are functions so that a subclass inherits no such names.


def total(penalty: Penalty, x: PyTree) -> Scalar:
    """The value at an ``x`` that is feasible, up to rounding."""
    if not overrides(penalty, "__call__"):
        return _sum_of_parts(penalty, x)
    value = jnp.asarray(penalty(x), tree.scalar_dtype(x))
    return jnp.where(value == jnp.inf, 0, value)


def _sum_of_parts(penalty: Penalty, x: PyTree) -> Scalar:
    return tree.total(map_leaves(penalty, LeafPenalty.value, x))


def smooth_lipschitz(penalty: Penalty) -> Scalar:
    """The paper's ``L_h``: the largest curvature of `smooth` over a grid of magnitudes."""
    lam = jnp.asarray(penalty.lam)
    t = lam * tree.like(np.geomspace(1e-9, 1e3, 100), lam)
    return tree.max_norm(slope(lambda t, lam: slope(penalty.smooth, t, lam), t, lam))


def replace(penalty: Penalty, **fields: Any) -> Penalty:
    """A copy with other values in ``fields``, which are neither converted nor checked."""
    result = object.__new__(type(penalty))
    vars(result).update(vars(penalty), **fields)
    return result


def map_leaves(
    penalty: Penalty, function: Callable[..., Array], x: PyTree, *rest: PyTree
) -> PyTree:
    """``function(leaf_penalty, leaf, *other_leaves)`` over the leaves of ``x``."""
    parts = on_leaves(penalty, x)
    return jax.tree.map(lambda *leaves: function(next(parts), *leaves), x, *rest)


def on_leaves(penalty: Penalty, x: PyTree) -> Iterator[LeafPenalty]:
    """The penalty on each leaf of ``x``."""
    names = ("weights", "ridge", "lower", "upper")
    options = [spread(name, getattr(penalty, name), x) for name in names]
    groups = spread("groups", penalty.groups, x, is_grouping)
    rows = zip(jax.tree.leaves(x), intercept_flags(x), groups, *options, strict=True)
    for leaf, is_intercept, group, *values in rows:
        if is_intercept:
            yield LeafPenalty(Penalty(0.0), jnp.zeros_like(leaf))
            continue
        weight, ridge, lower, upper = (
            None if value is None else broadcast(name, tree.like(value, leaf), jnp.shape(leaf))
            for name, value in zip(names, values, strict=True)
        )
        weight = jnp.ones_like(leaf) if weight is None else weight
        ridge = None if ridge is None else ridge * weight
        if group is not None:
            count = group.total(jnp.ones_like(leaf))
            weight = group.total(weight) / count
            ridge = None if ridge is None else group.total(ridge) / count
        yield LeafPenalty(
            penalty, tree.like(penalty.lam, leaf) * weight, ridge, group, lower, upper
        )


def requirements(penalty: Penalty) -> Iterator[Requirement]:
    return penalty._requirements()


def overrides(penalty: Penalty, method: str) -> bool:
    return getattr(type(penalty), method) is not getattr(Penalty, method)


def is_entrywise(penalty: Penalty) -> bool:
    """Whether `convex`, `shrink` and `smooth` say all, and alike for every entry."""
    common = {field.name for field in dataclasses.fields(Penalty)}
    own = [value for name, value in vars(penalty).items() if name not in common]
    uniform = all(jnp.ndim(leaf) == 0 for leaf in jax.tree.leaves(own) if eqx.is_array(leaf))
    return uniform and not any(overrides(penalty, name) for name in ("__call__", "prox", "kkt"))


def check_solvable(name: str, penalty: Any) -> None:
    if not isinstance(penalty, Penalty):
        raise TypeError(f"{name} is {penalty!r}, but must be a Penalty, such as MCP(0.1).")
    if overrides(penalty, "__call__") and not overrides(penalty, "prox"):
        raise TypeError(
            f"{type(penalty).__name__} has its own __call__ but not its own prox, "
            "so it would not be "
            "the penalty that is solved. Write smooth (and convex and shrink), or else prox too."
        )
