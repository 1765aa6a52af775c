"""The base class that applies a scalar penalty to any pytree."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree, Scalar

from nonconvex_ag.core.numerics import (
    Params,
    Requirement,
    as_floats,
    as_number,
    as_pairs,
    complex_flags,
    enforce,
    from_pairs,
    is_concrete,
    nonnegative,
    tree,
)
from nonconvex_ag.core.penalties._groups import as_groupings, is_grouping
from nonconvex_ag.core.penalties._leaf import LeafPenalty, slope
from nonconvex_ag.core.penalties._options import as_number_tree, broadcast, intercept_flags, spread
from nonconvex_ag.core.penalties._thresholding import l1


class Traits(NamedTuple):
    """What a penalty can do, and so how it is solved and certified.

    Attributes:
        operator: It is known by its `prox` alone, which may mix the entries.
        own_value: Its value is no sum over magnitudes.
        own_kkt: It measures its own KKT residual.
        own_convex: Its convex part is not ``lam * t``.
        concave: It has a smooth part.
    """

    operator: bool
    own_value: bool
    own_kkt: bool
    own_convex: bool
    concave: bool

    @property
    def of_magnitudes(self) -> bool:
        """Whether `convex`, `shrink` and `smooth` say all."""
        return not (self.operator or self.own_value or self.own_kkt)


class _LambdaOfOne(type(eqx.Module)):  # type: ignore[misc]
    """``lam`` defaults to 1. A default on the field would forbid a subclass any field with none."""

    def __call__(cls, *args: Any, **options: Any) -> Any:
        if not args and "lam" not in options:
            lam = inspect.signature(cls.__init__).parameters.get("lam")  # type: ignore[misc]
            options |= {"lam": 1.0} if lam is not None and lam.default is lam.empty else {}
        return super().__call__(*args, **options)


class Penalty(eqx.Module, metaclass=_LambdaOfOne):
    """A sum of ``convex(t, lam) + smooth(t, lam)`` over magnitudes ``t``.

    To add a penalty, subclass this and write `smooth`. The convex part is ``lam * t`` unless you
    also write `convex` and its proximal operator, `shrink`. For a convex penalty that is no such
    sum, write `prox` and its value, ``__call__``; it is then certified as a fixed point of `prox`.

    Every option is a pytree prefix of ``x`` whose leaves broadcast to ``x``'s. The magnitude of a
    complex entry is its modulus.

    ``L1(a) + MCP(b, groups=g)`` is the sparse-group penalty. Two penalties may be added if at most
    one has groups; any sum with no exact proximal operator is refused.

    Args:
        lam: The strength, a scalar; by default 1. `ag_path` replaces it.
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
        return l1(t, lam, step)

    def smooth(self, t: Array, lam: Array) -> Array:
        """The smooth part (the paper's ``h``) at magnitudes ``t``. Its slope at 0 must be 0."""
        return jnp.zeros_like(t)

    def __call__(self, x: PyTree) -> Scalar:
        """The penalty's value, which is infinite outside the bounds."""
        x = as_floats(x)
        outside = map_leaves(self, lambda on, leaf: jnp.where(on.clip(leaf) == leaf, 0, jnp.inf), x)
        value = tree.total(map_leaves(self, LeafPenalty.value, x))
        return value + tree.like(tree.total(outside), value)

    def prox(self, x: PyTree, step: Any) -> PyTree:
        """The proximal operator of the convex part, with the ridge term and the bounds."""
        return self._moved(lambda on, leaf: on.prox(leaf, step), as_floats(x))

    def kkt(self, x: PyTree, gradient: PyTree) -> Scalar:
        """The max-norm distance from minus a loss's ``gradient`` to the subdifferential at x.

        For a penalty known only by its `prox`, it is how far a proximal step of size 1 moves x.
        For complex entries, ``gradient`` is the conjugate of what ``jax.grad`` gives.
        """
        x, gradient = as_floats(x), as_floats(gradient)
        if self._traits().operator:
            return tree.max_norm(as_pairs(gradient_mapping(self, x, gradient, 1.0)))
        return tree.max_norm(map_leaves(self, LeafPenalty.residual, x, gradient))

    def __add__(self, other: "Penalty") -> "Penalty":
        if not isinstance(other, Penalty):
            return NotImplemented
        if (known := self._plus(other) or other._plus(self)) is not None:
            return known
        return Sum(self, other)

    # What the solvers ask of any penalty. One that is made of others answers for itself.

    def _on_leaves(self, x: PyTree) -> Iterator[LeafPenalty]:
        """The penalty on each leaf of ``as_pairs(x)``."""
        names = ("weights", "ridge", "lower", "upper")
        options = [spread(name, getattr(self, name), x) for name in names]
        groups = spread("groups", self.groups, x, is_grouping)
        rows = zip(jax.tree.leaves(x), intercept_flags(x), groups, *options, strict=True)
        for leaf, is_intercept, group, *values in rows:
            real = jnp.real(leaf)
            if is_intercept:
                on = LeafPenalty(Penalty(0.0), jnp.zeros_like(real))
            else:
                fitted = (
                    None if value is None else broadcast(name, tree.like(value, real), real.shape)
                    for name, value in zip(names, values, strict=True)
                )
                on = self._on_leaf(real, group, *fitted)
            yield on.on_pairs() if jnp.iscomplexobj(leaf) else on

    def _on_leaf(self, leaf: Array, group: Any, *options: Any) -> LeafPenalty:
        weight, ridge, lower, upper = options
        weight = jnp.ones_like(leaf) if weight is None else weight
        ridge = None if ridge is None else ridge * weight
        if group is not None:
            count = group.total(jnp.ones_like(leaf))
            weight = group.total(weight) / count
            ridge = None if ridge is None else group.total(ridge) / count
        return LeafPenalty(self, tree.like(self.lam, leaf) * weight, ridge, group, lower, upper)

    def _moved(self, function: Callable[..., Array], x: PyTree, *rest: PyTree) -> PyTree:
        return from_pairs(map_leaves(self, function, x, *rest), complex_flags(x))

    def _total(self, x: PyTree) -> Scalar:
        if not self._traits().own_value:
            return tree.total(map_leaves(self, LeafPenalty.value, x))
        value = jnp.asarray(self(x), tree.scalar_dtype(as_pairs(x)))
        return jnp.where(value == jnp.inf, 0, value)

    def _concave(self, x: PyTree) -> Scalar:
        return tree.total(map_leaves(self, LeafPenalty.smooth, x))

    def _concave_gradient(self, x: PyTree) -> PyTree:
        return self._moved(LeafPenalty.smooth_gradient, x)

    def _concave_lipschitz(self, x: PyTree) -> Scalar:
        lam = jnp.asarray(self.lam)
        t = lam * tree.like(np.geomspace(1e-9, 1e3, 100), lam)
        return tree.max_norm(slope(lambda t, lam: slope(self.smooth, t, lam), t, lam))

    def _averaged(self, values: PyTree) -> PyTree:
        if not self._traits().operator:
            return self._moved(LeafPenalty.averaged, values)
        real = as_pairs(values)
        mean = tree.total(real) / max(sum(leaf.size for leaf in jax.tree.leaves(real)), 1)
        even = jax.tree.map(lambda leaf: jnp.full_like(leaf, mean), real)
        return from_pairs(even, complex_flags(values))

    def _prox_by_entry(self, x: PyTree, steps: PyTree) -> PyTree:
        if self._traits().operator:
            return self.prox(x, tree.max_norm(as_pairs(steps)))
        return self._moved(LeafPenalty.prox, x, steps)

    def _rescaled(self, scale: Array) -> "Penalty":
        def bound(given: PyTree) -> Array | None:
            given = given.coef if isinstance(given, Params) else given
            return (
                None
                if given is None
                else broadcast("a bound", jnp.asarray(given, scale.dtype), scale.shape) * scale
            )

        return replace(self, lower=bound(self.lower), upper=bound(self.upper))

    def _traits(self) -> Traits:
        """Writing a method is how a subclass declares what goes with it."""
        names = "prox", "__call__", "kkt", "convex", "shrink", "smooth"
        prox, value, kkt, convex, shrink, smooth = (
            getattr(type(self), name) is not getattr(Penalty, name) for name in names
        )
        return Traits(prox, value, kkt, convex or shrink, smooth)

    def _knots(self) -> tuple[float, float] | None:
        """In units of lambda, where it starts to bend and from where it is flat, if it knows."""
        return None if self._traits().concave or self._traits().own_convex else (np.inf, np.inf)

    def _is_entrywise(self) -> bool:
        common = {field.name for field in dataclasses.fields(Penalty)}
        own = [value for name, value in vars(self).items() if name not in common]
        uniform = all(jnp.ndim(leaf) == 0 for leaf in jax.tree.leaves(own) if eqx.is_array(leaf))
        return uniform and self._traits().of_magnitudes

    def _plus(self, other: "Penalty") -> "Penalty | None":
        """The sum, if this penalty knows an exact operator for it that `Sum` does not."""
        return None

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


class Composite(Penalty):
    """A penalty made of ``_terms``. Its ``lam`` is the largest of theirs, and each holds its own as
    a share of that, so that a new ``lam`` scales them all.
    """

    _terms: tuple[Penalty, ...]

    def __init__(self, *terms: Penalty) -> None:
        known = all(is_concrete(term.lam) for term in terms)
        xp: Any = np if known else jnp
        lams = xp.stack([xp.asarray(term.lam, float) for term in terms])
        top = xp.max(xp.abs(lams))
        shares = xp.where(top == 0, 1, lams / xp.where(top == 0, 1, top))
        self.lam, shares = (lams[0], np.ones(1)) if len(terms) == 1 else (top, shares)
        self._terms = tuple(replace(t, lam=as_number(shares[k])) for k, t in enumerate(terms))
        self.weights = self.ridge = self.groups = self.lower = self.upper = None

    def _scaled(self) -> list[Penalty]:
        """The terms at their own lambdas."""
        xp: Any = np if all(is_concrete(each.lam) for each in (self, *self._terms)) else jnp
        lam = xp.asarray(self.lam, float)
        return [replace(term, lam=lam * xp.asarray(term.lam, float)) for term in self._terms]

    def _requirements(self) -> Iterator[Requirement]:
        for term in self._scaled():
            yield from term._requirements()

    def _concave_lipschitz(self, x: PyTree) -> Scalar:
        return tree.total([term._concave_lipschitz(x) for term in self._scaled()])

    def _traits(self) -> Traits:
        return super()._traits()._replace(concave=any(t._traits().concave for t in self._terms))

    def _rescaled(self, scale: Array) -> Penalty:
        return replace(self, _terms=tuple(term._rescaled(scale) for term in self._terms))

    def _is_entrywise(self) -> bool:
        return not self._traits().operator and all(term._is_entrywise() for term in self._terms)


class Sum(Composite):
    """A penalty on entries, plus one on groups of them or on entries too."""

    def __init__(self, first: Penalty, second: Penalty) -> None:
        refusal = f"{type(first).__name__} + {type(second).__name__} has no exact proximal operator"
        if not (has_plain_kink(first) and has_plain_kink(second)):
            raise ValueError(
                f"{refusal} that is known: the operators of two penalties compose only if both are "
                "lam * |x| plus a smooth part, on entries or groups. Use ridge=, lower= and upper= "
                "for those terms, or give the operator of the whole sum to Proximal."
            )
        if first.groups is not None and second.groups is not None:
            raise ValueError(f"{refusal}, as both have groups, which may overlap.")
        within, outer = (second, first) if first.groups is not None else (first, second)
        if outer.groups is not None and within.ridge is not None and within.weights is not None:
            raise ValueError(f"{refusal} with a weighted ridge on entries. Put it on the groups.")
        if outer.groups is not None and any(map(jnp.ndim, jax.tree.leaves(within.ridge))):
            raise ValueError(f"{refusal} with a ridge that differs within groups.")
        super().__init__(within, outer)

    # With no options on its terms, it is a penalty on magnitudes like any other.

    def convex(self, t: Array, lam: Array) -> Array:
        return self._strength(lam) * t

    def shrink(self, t: Array, lam: Array, step: Array) -> Array:
        return super().shrink(t, self._strength(lam), step)

    def smooth(self, t: Array, lam: Array) -> Array:
        return tree.add(*(term.smooth(t, lam * tree.like(term.lam, t)) for term in self._terms))

    def _strength(self, lam: Array) -> Array:
        return tree.add(*(lam * tree.like(term.lam, lam) for term in self._terms))

    def _on_leaves(self, x: PyTree) -> Iterator[LeafPenalty]:
        within, outer = (term._on_leaves(x) for term in self._scaled())
        return map(LeafPenalty.around, outer, within)


def has_plain_kink(penalty: Any) -> bool:
    """Whether it is one penalty on magnitudes, whose convex part is ``lam * t``."""
    if not isinstance(penalty, Penalty) or isinstance(penalty, Composite):
        return False
    return penalty._traits().of_magnitudes and not penalty._traits().own_convex


def replace(penalty: Penalty, **fields: Any) -> Penalty:
    """A copy with other values in ``fields``, which are neither converted nor checked."""
    result = object.__new__(type(penalty))
    vars(result).update(vars(penalty), **fields)
    return result


def options_of(penalty: Penalty) -> list[str]:
    """The names of the options that are set on it, or on any of its terms."""
    terms = (penalty, *getattr(penalty, "_terms", ()))
    names = "weights", "ridge", "groups", "lower", "upper"
    return [name for name in names if any(getattr(term, name) is not None for term in terms)]


def map_leaves(
    penalty: Penalty, function: Callable[..., Array], x: PyTree, *rest: PyTree
) -> PyTree:
    """``function(leaf_penalty, leaf, *other_leaves)`` over the leaves of ``as_pairs(x)``."""
    parts = penalty._on_leaves(x)
    return jax.tree.map(lambda *leaves: function(next(parts), *leaves), *as_pairs((x, *rest)))


def gradient_mapping(penalty: Penalty, x: PyTree, gradient: PyTree, step: Any) -> PyTree:
    """How far a proximal gradient step moves ``x``, over its length: 0 at a stationary point."""
    gradient = tree.add(gradient, penalty._concave_gradient(x))
    moved = penalty.prox(tree.add_scaled(x, -step, gradient), step)
    return tree.scale(1 / step, tree.subtract(x, moved))
