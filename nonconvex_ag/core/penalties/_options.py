"""Options given as pytree prefixes of ``x``: storing them, and handing one to each leaf."""

from collections.abc import Iterator
from numbers import Number
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from nonconvex_ag.core.numerics import Params, as_number


def is_number_list(node: Any) -> bool:
    """Whether ``node`` is an array that was typed as a (nested) list."""
    return (
        type(node) in (list, tuple)
        and len(node) > 0
        and all(isinstance(item, Number) or is_number_list(item) for item in node)
    )


def as_number_tree(option: PyTree) -> PyTree:
    return jax.tree.map(as_number, option)


def spread(name: str, option: PyTree, x: PyTree, is_leaf: Any = None) -> list[Any]:
    """The part of ``option`` that applies to each leaf of ``x``, or None."""
    structure = jax.tree.structure(option, is_leaf=is_leaf)
    if option is None or jax.tree_util.treedef_is_leaf(structure):
        return [option] * len(jax.tree.leaves(x))
    if not jax.tree.leaves(x):  # a subtree that optax.partition gave to another optimizer
        return []
    if jax.tree_util.all_leaves([x]) and type(option) in (list, tuple) and is_leaf is None:
        return [jnp.asarray(option)]
    if not jax.tree_util.all_leaves([x]):
        options, option_node = eqx.tree_flatten_one_level(option)
        children, node = eqx.tree_flatten_one_level(x)
        if option_node == node:
            pairs = zip(options, children, strict=True)
            return [leaf for part, child in pairs for leaf in spread(name, part, child, is_leaf)]
        if isinstance(x, Params) and type(option) in (list, tuple):
            return [*spread(name, option, x.coef, is_leaf), None]
    raise ValueError(
        f"{name} must be a pytree prefix of x, but has structure {structure} "
        f"where x has {jax.tree.structure(x)}."
    )


def intercept_flags(x: PyTree) -> Iterator[bool]:
    """For each leaf of ``x``, whether it is the intercept of a `Params`."""
    for node in jax.tree.leaves(x, is_leaf=lambda node: isinstance(node, Params)):
        if isinstance(node, Params):
            yield from intercept_flags(node.coef)
            yield from [True] * len(jax.tree.leaves(node.intercept))
        else:
            yield False


def broadcast(name: str, value: Any, shape: tuple[int, ...]) -> jax.Array:
    try:
        np.broadcast_to(np.empty(jnp.shape(value), "V0"), shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {jnp.shape(value)}, which does not broadcast to x's {shape}."
        ) from None
    return jnp.broadcast_to(value, shape)
