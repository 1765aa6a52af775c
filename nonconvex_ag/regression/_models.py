"""The loss as a function of the working set's coefficients, on the device.

For a descent, a model gives two things. `anchor` is exact, and covers every slot. `near` serves
the steps, and covers only the free slots; it may read a cache, which lasts between bursts.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from nonconvex_ag.losses import Huber, Logistic, Poisson
from nonconvex_ag.losses._base import LinearLoss
from nonconvex_ag.regression._columns import DenseColumns, SparseColumns
from nonconvex_ag.regression._subset import (
    UNROLL,
    Index,
    Subset,
    at,
    loop,
    put,
    put_block,
    rows,
    run,
)

# The entries of a product that are summed together, from the steps' matrix and from the exact one.
_TILE, _STRIP = 64, 512
_PLAIN_LOSSES = Huber, Logistic, Poisson

ValueAndGradient = Callable[[Array], tuple[Scalar, Array]]


class Anchor(NamedTuple):
    """A point, with the loss and its gradient there."""

    x: Float[Any, "slots *classes"]
    value: Float[Any, ""]
    gradient: Float[Any, "slots *classes"]


class Linear(NamedTuple):
    """Any loss of the linear predictor. A step costs rows times free columns."""

    columns: DenseColumns | SparseColumns
    loss: LinearLoss

    @property
    def fusible(self) -> bool:
        """Sparse columns and Cox's ties scatter, and classes call a matrix product."""
        return isinstance(self.columns, DenseColumns) and type(self.loss) in _PLAIN_LOSSES

    def value(self, x: Array) -> Scalar:
        return self.loss._at(self.columns.times(x))

    def anchor(self, x: Float[Array, "width *classes"], free: Subset, used: Subset) -> Anchor:
        """The point that is ``x`` on ``free``, with the gradient on the leading slots, ``used``."""
        return Anchor(free.unpack(x), *self._value_and_gradient(x, free, used))

    def blank_cache(self, width: int) -> None:
        """There is none, as steps read the columns themselves."""

    def completed_cache(self, cache: Any, free: Subset, norm: Array, known: Index) -> Any:
        return cache

    def near(self, anchor: Anchor, free: Subset, norm: Array, cache: Any) -> ValueAndGradient:
        """The value and gradient in the packed coefficients."""
        return lambda x: self._value_and_gradient(x, free, free)

    def value_beside(self, x: Array, trial: Array) -> Scalar:
        """The value at ``trial`` up to a constant, for comparing points near ``x``."""
        return self.value(trial)

    def hessian(self, x: Array) -> Array:
        return jax.hessian(self.value)(x)

    def _value_and_gradient(self, x: Array, free: Subset, wanted: Subset) -> tuple[Scalar, Array]:
        value, residual = jax.value_and_grad(self.loss._at)(self.columns.combine(x, free))
        return value, self.columns.correlate(residual, wanted)


class Downdate(NamedTuple):
    """Turns a Gram matrix into a fold's: ``scale * gram * scale.T - removed @ removed.T``."""

    scale: Float[Any, "slots"]
    removed: Float[Any, "slots rows"]


class Quadratic(NamedTuple):
    """A quadratic loss less its value at 0, by its Gram matrix. A step's cost ignores the rows.

    The last two fields are for a descent, which reads no entry beyond the slots in use.
    """

    gram: Float[Any, "slots slots"]
    gradient_at_zero: Float[Any, "slots"]
    unit: Float[Any, ""] = None  # the size of the response
    downdate: Downdate | None = None

    @property
    def fusible(self) -> bool:
        return True

    def value(self, x: Array) -> Scalar:
        return self._from_zero(x, x @ self.gram).value

    def anchor(self, x: Float[Array, "width"], free: Subset, used: Subset) -> Anchor:
        length, weights = math.gcd(len(self.gram), _STRIP), self._scaled(x, free)
        strips, per_row = DenseColumns(self.gram.reshape(-1, length)), len(self.gram) // length

        def strip(j: Index) -> Array:
            return strips.combine(weights, free._replace(order=free.order * per_row + j))

        product = used.joined(strip, length, jnp.zeros(len(self.gram)))
        if self.downdate is not None:
            scale, removed = self.downdate
            product = product * scale - removed @ DenseColumns(removed).combine(x, free)
        return self._from_zero(free.unpack(x), used.trim(product))

    def blank_cache(self, width: int) -> Float[Array, "rows tile"]:
        length = math.gcd(width, _TILE)
        return jnp.zeros((width * width // length, length), jnp.float32)

    def completed_cache(self, cache: Any, free: Subset, norm: Array, known: Index) -> Array:
        """The free slots' matrix over their ``norm``, in tiles. The first ``known`` are done."""
        inverse = free.trim(1 / norm)
        width, length, scale = len(inverse), cache.shape[1], self._scaled(inverse, free)

        def fill_tile(j: Index, cache: Array) -> Array:
            slots = run(free.order, j, length)
            if self.downdate is not None:
                across = rows(self.downdate.removed, slots).T * run(inverse, j, length)[None]
                across = across.astype(jnp.float32)

            def fill(i: Index, cache: Array) -> Array:
                row = rows(at(self.gram, at(free.order, i)), slots)
                row = (row * at(scale, i) * run(scale, j, length)).astype(jnp.float32)
                if self.downdate is not None:
                    along = at(self.downdate.removed, at(free.order, i)) * at(inverse, i)
                    row -= along.astype(jnp.float32) @ across
                tile, place = jax.lax.div(i, np.int32(length)), jax.lax.rem(i, np.int32(length))
                cache = put(cache, row, j * width + i)
                return put_block(cache, row[:, None], tile * width + j * length, place)

            return loop(free.size, fill, cache, jnp.maximum(known, j * length))

        return loop(jnp.where(known < free.size, free.runs(length), 0), fill_tile, cache)

    def near(self, anchor: Anchor, free: Subset, norm: Array, cache: Any) -> ValueAndGradient:
        """Steps read a float32 copy of the free slots' matrix, which stays in the CPU's cache.

        It multiplies only the distance from the anchor, so its error shrinks with that distance
        and never limits the accuracy. ``cache`` is that copy.
        """
        origin = Anchor(free.pack(anchor.x), anchor.value, free.pack(anchor.gradient))
        inward, outward, length = norm / self.unit, norm * self.unit, cache.shape[1]

        def value_and_gradient(x: Array) -> tuple[Scalar, Array]:
            move = ((x - origin.x) * inward).astype(jnp.float32)

            def tile(j: Index) -> Array:
                first = j * (len(x) // UNROLL)
                return free.weighted_sum(lambda i: run(cache, first + i, UNROLL), move, length)

            change = free.joined(tile, length, jnp.zeros_like(move))
            return _moved(origin, x, change.astype(x.dtype) * outward)[1:]

        return value_and_gradient

    def value_beside(self, x: Array, trial: Array) -> Scalar:
        """Expanded about ``x``, as large collinear coefficients would cancel away the digits."""
        return Quadratic(self.gram, self._from_zero(x, x @ self.gram).gradient).value(trial - x)

    def hessian(self, x: Array) -> Array:
        return self.gram

    def _scaled(self, values: Float[Array, "width"], free: Subset) -> Array:
        return values if self.downdate is None else values * rows(self.downdate.scale, free.order)

    def _from_zero(self, x: Array, product: Array) -> Anchor:
        return _moved(Anchor(0.0, 0.0, self.gradient_at_zero), x, product)


Model = Linear | Quadratic


def _moved(origin: Anchor, x: Array, change: Array) -> Anchor:
    """A quadratic at ``x``, given the ``change`` in its gradient from ``origin``."""
    gradient = origin.gradient + change
    rise = jnp.sum((x - origin.x) * (gradient + origin.gradient)) / 2
    return Anchor(x, origin.value + rise, gradient)
