"""Which leaves of ``x0`` are fitted, and the caller's loss as a function of those alone."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree, Scalar

from nonconvex_ag.numerics import Params, from_pairs, is_concrete


class Restated(eqx.Module):
    """A loss of the fitted leaves alone, with complex ones as pairs, that gives only its value."""

    loss: Any
    constants: PyTree
    flags: tuple[bool, ...] = eqx.field(static=True)
    has_aux: bool = eqx.field(static=True)

    def __call__(self, x: PyTree, *args: Any) -> Scalar:
        result = self.loss(self.whole(x), *args)
        if self.has_aux and not (isinstance(result, tuple | list) and len(result) == 2):
            raise ValueError("has_aux is True, so the loss must return a pair: (value, aux).")
        return result[0] if self.has_aux else result

    def whole(self, x: PyTree) -> PyTree:
        """``x`` in the form of the caller's ``x0``."""
        return eqx.combine(from_pairs(x, self.flags), self.constants)

    def aux(self, x: PyTree, *args: Any) -> PyTree:
        return self.loss(self.whole(x), *args)[1]


def split(x0: PyTree) -> tuple[PyTree, PyTree]:
    """The leaves to fit and the constants, each with None in the other's places.

    Whole numbers are a way to write a start: as Python's own, as arrays of zeros, or as all the
    arrays that there are. Beside floating-point arrays, others are counters, indices or masks, and
    so is every whole number inside an Equinox module.
    """
    has_floats = any(map(eqx.is_inexact_array, jax.tree.leaves(x0)))

    def is_whole(node: Any) -> bool:
        return isinstance(node, eqx.Module | Params)

    def fitted(node: Any) -> PyTree:
        if isinstance(node, Params):
            return jax.tree.map(eqx.is_array_like, node)
        if isinstance(node, eqx.Module):
            return jax.tree.map(
                eqx.is_inexact_array_like if has_floats else eqx.is_array_like, node
            )
        if not eqx.is_array(node):
            return eqx.is_array_like(node) and not isinstance(node, bool)
        if eqx.is_inexact_array(node) or not has_floats:
            return True
        return (
            bool(jnp.issubdtype(node.dtype, jnp.integer)) and is_concrete(node) and not np.any(node)
        )

    return eqx.partition(x0, jax.tree.map(fitted, x0, is_leaf=is_whole))
