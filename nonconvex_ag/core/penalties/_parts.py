"""A pytree prefix of penalties, as one penalty on the real arrays that the solvers see."""

import itertools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree, Scalar

from nonconvex_ag.core.numerics import as_pairs, complex_flags, from_pairs, tree
from nonconvex_ag.core.penalties._base import Composite, Penalty, Traits
from nonconvex_ag.core.penalties._leaf import LeafPenalty


class Parts(Composite):
    """Each term acts on one subtree of ``x``, whose complex leaves come as pairs."""

    _prefix: Any = eqx.field(static=True)
    _complex: tuple[bool, ...] = eqx.field(static=True)

    def __init__(self, terms: list[Penalty], prefix: Any, flags: tuple[bool, ...]) -> None:
        super().__init__(*terms)
        self._prefix, self._complex = prefix, flags

    def __call__(self, x: PyTree) -> Scalar:
        return tree.total(self._each("__call__", x))

    def prox(self, x: PyTree, step: Any) -> PyTree:
        return self._joined([term.prox(part, step) for term, part in self._split(x)])

    def kkt(self, x: PyTree, gradient: PyTree) -> Scalar:
        return tree.max_norm(self._each("kkt", x, gradient))

    def _on_leaves(self, x: PyTree) -> Iterator[LeafPenalty]:
        return itertools.chain(*self._each("_on_leaves", x))

    def _total(self, x: PyTree) -> Scalar:
        return tree.total(self._each("_total", x))

    def _concave(self, x: PyTree) -> Scalar:
        return tree.total(self._each("_concave", x))

    def _concave_gradient(self, x: PyTree) -> PyTree:
        return self._joined(self._each("_concave_gradient", x))

    def _concave_lipschitz(self, x: PyTree) -> Scalar:
        return tree.max_norm(self._each("_concave_lipschitz", x))

    def _averaged(self, values: PyTree) -> PyTree:
        return self._joined(self._each("_averaged", values))

    def _prox_by_entry(self, x: PyTree, steps: PyTree) -> PyTree:
        return self._joined(self._each("_prox_by_entry", x, steps))

    def _traits(self) -> Traits:
        return Traits(*map(any, zip(*(term._traits() for term in self._terms), strict=True)))

    def _each(self, method: str, *trees: PyTree) -> list:
        return [getattr(term, method)(*parts) for term, *parts in self._split(*trees)]

    def _split(self, *trees: PyTree) -> Iterator[tuple]:
        """Each term with its part of each tree. A part with no leaves needs no penalty."""
        parts = [self._prefix.flatten_up_to(from_pairs(x, self._complex)) for x in trees]
        for term, *some in zip(self._scaled(), *parts, strict=True):
            yield term if jax.tree.leaves(some) else Penalty(0.0), *some

    def _joined(self, parts: list) -> PyTree:
        return as_pairs(self._prefix.unflatten(parts))


def checked_terms(given: PyTree) -> tuple[list[Penalty], Any]:
    """The penalties in a prefix, with a zero one for each None, and the prefix's structure."""
    terms, prefix = jax.tree.flatten(given, lambda node: node is None or isinstance(node, Penalty))
    for term in terms:
        if not isinstance(term, Penalty | None):
            raise TypeError(
                f"penalty {'is' if term is given else 'holds'} {term!r}, but must be a Penalty, "
                "such as MCP(0.1), or a pytree prefix of x with a Penalty or None at each leaf."
            )
        if term is not None and term._traits().own_value and not term._traits().operator:
            raise TypeError(
                f"{type(term).__name__} has its own __call__ but not its own prox, so it would not "
                "be the penalty that is solved. Write smooth (and convex and shrink), or prox too."
            )
    return [Penalty(0.0) if term is None else term for term in terms], prefix


def as_penalty(given: PyTree, x: PyTree) -> Penalty:
    """What the caller gave for ``x``, as one penalty on ``as_pairs(x)``."""
    (terms, prefix), flags = checked_terms(given), complex_flags(x)
    if jax.tree_util.treedef_is_leaf(prefix) and terms and not any(flags):
        return terms[0]
    try:
        prefix.flatten_up_to(x)
    except ValueError:
        raise ValueError(
            f"penalty must be a pytree prefix of x, but has structure {prefix} where x has "
            f"{jax.tree.structure(x)}. Give None to each part that is free."
        ) from None
    return Parts(terms, prefix, flags)
