"""The loss as a function of the working set's coefficients, on the device.

Products run over a subset of the slots whose size is known only at run time. So one compiled
program serves a whole path, and a step costs what its free columns cost.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

from nonconvex_ag.losses import Huber, Logistic, Poisson
from nonconvex_ag.losses._base import LinearLoss

# The rows to one pass of a loop, for a vector and for a matrix. Both divide every capacity.
_UNROLL, _BLOCK = 8, 16
_PLAIN_LOSSES = Huber, Logistic, Poisson


class Subset(NamedTuple):
    """The slots ``order[:size]``. ``place`` is the inverse of the permutation ``order``."""

    order: Int[Any, "slots"]
    place: Int[Any, "slots"]
    size: Int[Any, ""]

    @staticmethod
    def where(mask: Bool[Array, "slots *classes"]) -> "Subset":
        mask = mask.reshape(len(mask), -1).any(1)
        size, slots = mask.sum(dtype=jnp.int32), jnp.int32(len(mask))

        def deal(slot: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            order, places, taken = carry
            place = jnp.where(_at(mask, slot), taken, size + slot - taken)
            taken += _at(mask, slot).astype(jnp.int32)
            return put(order, slot, place), put(places, place, slot), taken

        def by_loop() -> tuple[Array, Array]:
            blank = jnp.zeros(len(mask), jnp.int32)
            return jax.lax.fori_loop(jnp.int32(0), slots, deal, (blank, blank, jnp.int32(0)))[:2]

        def by_sort() -> tuple[Array, Array]:
            order = jnp.argsort(~mask, dtype=jnp.int32)
            return order, jnp.argsort(order, dtype=jnp.int32)

        # A sort would keep a CPU from fusing the whole descent, and a loop would crawl on a GPU.
        order, place = jax.lax.platform_dependent(cpu=by_loop, default=by_sort)
        return Subset(order, place, size)

    def parts(self, size: int) -> Int[Array, ""]:
        return jax.lax.div(self.size + (size - 1), jnp.int32(size))

    def part(self, number: Int[Array, ""], size: int) -> Int[Array, "size"]:
        return jax.lax.dynamic_slice_in_dim(self.order, number * size, size)


class Anchor(NamedTuple):
    """A point, with the loss and its gradient there."""

    x: Float[Any, "slots *classes"]
    value: Scalar
    gradient: Float[Any, "slots *classes"]


class DenseColumns(NamedTuple):
    """One column in each row of ``values``."""

    values: Float[Any, "slots n"]

    def combine(self, x: Float[Array, "slots *classes"], support: Subset | None = None) -> Array:
        """``columns @ x``, where ``x`` is zero outside ``support``."""
        if support is None:
            return jnp.moveaxis(x.T @ self.values, -1, 0)

        def add_vectors(number: Array, total: Array) -> Array:
            # Written out, the products fuse into one sweep. A gather and a dot cost 4 times that.
            for i in range(_UNROLL):
                slot = _at(support.order, number * _UNROLL + i)
                total += _at(self.values, slot) * _at(x, slot)
            return total

        def add_matrices(number: Array, total: Array) -> Array:
            slots = support.part(number, _BLOCK)
            return total + _rows(x, slots).T @ _rows(self.values, slots)

        size, add = (_UNROLL, add_vectors) if x.ndim == 1 else (_BLOCK, add_matrices)
        zero = jnp.zeros((*x.shape[1:], self.values.shape[1]), x.dtype)
        return jax.lax.fori_loop(jnp.int32(0), support.parts(size), add, zero).T

    def correlate(self, vector: Float[Array, "n *classes"], wanted: Subset) -> Array:
        """``columns.T @ vector``, right at least on ``wanted``."""

        def fill(number: Array, result: Array) -> Array:
            products = _rows(self.values, wanted.part(number, _UNROLL)) @ vector
            return jax.lax.dynamic_update_slice_in_dim(result, products, number * _UNROLL, 0)

        zero = jnp.zeros((len(self.values), *vector.shape[1:]))
        in_order = jax.lax.fori_loop(jnp.int32(0), wanted.parts(_UNROLL), fill, zero)
        return _rows(in_order, wanted.place)


class SparseColumns(NamedTuple):
    """Stored entries, and a constant to add to every row of each column."""

    slot: Int[Any, "entries"]
    row: Int[Any, "entries"]
    value: Float[Any, "entries"]
    constant: Float[Any, "slots"]
    ones: Float[Any, "n"]

    def combine(self, x: Float[Array, "slots *classes"], support: Subset | None = None) -> Array:
        parts = jnp.einsum("e,e...->e...", self.value, x[self.slot])
        stored = jax.ops.segment_sum(parts, self.row, len(self.ones))
        return stored + jnp.tensordot(self.ones, self.constant @ x, 0)

    def correlate(self, vector: Float[Array, "n *classes"], wanted: Subset) -> Array:
        like = jnp.zeros((len(self.constant), *vector.shape[1:]))
        return jax.linear_transpose(self.combine, like)(vector)[0]


class Linear(NamedTuple):
    """Any loss of the linear predictor. A step costs rows times free columns."""

    columns: DenseColumns | SparseColumns
    loss: LinearLoss

    @property
    def fusible(self) -> bool:
        """Sparse columns and Cox's ties scatter, and classes call a matrix product."""
        return isinstance(self.columns, DenseColumns) and type(self.loss) in _PLAIN_LOSSES

    def value(self, x: Array) -> Scalar:
        return self.loss._at(self.columns.combine(x))

    def value_and_gradient(self, x: Array, support: Subset, wanted: Subset) -> tuple[Scalar, Array]:
        value, residual = jax.value_and_grad(self.loss._at)(self.columns.combine(x, support))
        return value, self.columns.correlate(residual, wanted)

    def near(self, anchor: Anchor, free: Subset) -> Callable[[Array], tuple[Scalar, Array]]:
        """The value and gradient at points that differ from ``anchor`` only on ``free``."""
        return lambda x: self.value_and_gradient(x, free, free)

    def value_beside(self, x: Array, trial: Array) -> Scalar:
        """The value at ``trial`` up to a constant, for comparing points near ``x``."""
        return self.value(trial)

    def hessian(self, x: Array) -> Array:
        return jax.hessian(self.value)(x)


class Quadratic(NamedTuple):
    """A quadratic loss less its value at 0, by its Gram matrix. A step's cost ignores the rows."""

    gram: Float[Any, "slots slots"]
    gradient_at_zero: Float[Any, "slots"]
    rounded: Float[Any, "slots slots"] = None  # in float32, and scaled by 1 / root
    root: Float[Any, "slots"] = None  # of the diagonal
    unit: Float[Any, ""] = None  # the size of the response

    @property
    def fusible(self) -> bool:
        return True

    def value(self, x: Array) -> Scalar:
        return self.value_and_gradient(x, None, None)[0]

    def value_and_gradient(
        self, x: Array, support: Subset | None, wanted: Subset | None
    ) -> tuple[Scalar, Array]:
        gradient = DenseColumns(self.gram).combine(x, support) + self.gradient_at_zero
        return jnp.sum(x * (gradient + self.gradient_at_zero)) / 2, gradient

    def near(self, anchor: Anchor, free: Subset) -> Callable[[Array], tuple[Scalar, Array]]:
        """Steps read the float32 matrix, at half the cost. It multiplies only the distance from
        the anchor, so its error shrinks with that distance and never limits the accuracy."""
        inward, outward = self.root / self.unit, self.root * self.unit

        def value_and_gradient(x: Array) -> tuple[Scalar, Array]:
            move = x - anchor.x
            change = DenseColumns(self.rounded).combine((move * inward).astype(jnp.float32), free)
            gradient = anchor.gradient + change.astype(x.dtype) * outward
            return anchor.value + jnp.sum(move * (gradient + anchor.gradient)) / 2, gradient

        return value_and_gradient

    def value_beside(self, x: Array, trial: Array) -> Scalar:
        """Expanded about ``x``, as large collinear coefficients would cancel away the digits."""
        return Quadratic(self.gram, self.value_and_gradient(x, None, None)[1]).value(trial - x)

    def hessian(self, x: Array) -> Array:
        return self.gram


Model = Linear | Quadratic


def put(rows: Array, row: Array, index: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(rows, row, index, 0, allow_negative_indices=False)


def _at(array: Array, index: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _rows(array: Array, index: Array) -> Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
