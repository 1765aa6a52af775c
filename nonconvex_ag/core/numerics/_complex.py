"""Complex arrays as real ones, with a last axis for the two parts. The solvers see only these."""

import jax
import jax.numpy as jnp
from jaxtyping import PyTree


def complex_flags(x: PyTree) -> tuple[bool, ...]:
    """For each leaf, whether it is complex."""
    return tuple(bool(jnp.iscomplexobj(leaf)) for leaf in jax.tree.leaves(x))


def as_pairs(x: PyTree) -> PyTree:
    return jax.tree.map(
        lambda leaf: jnp.stack([leaf.real, leaf.imag], -1) if jnp.iscomplexobj(leaf) else leaf, x
    )


def from_pairs(x: PyTree, flags: tuple[bool, ...]) -> PyTree:
    """The inverse of `as_pairs`, for a tree that had these `complex_flags`."""
    leaves, structure = jax.tree.flatten(x)
    pairs = zip(leaves, flags, strict=True)
    joined = [jax.lax.complex(leaf[..., 0], leaf[..., 1]) if flag else leaf for leaf, flag in pairs]
    return jax.tree.unflatten(structure, joined)
