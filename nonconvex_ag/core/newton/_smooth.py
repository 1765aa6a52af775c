"""A loss as a function of the working set's coefficients: its value, gradient and Hessian."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from nonconvex_ag.core import losses
from nonconvex_ag.core.losses import LinearLoss, PackedColumns, SparseColumns
from nonconvex_ag.core.newton._quadratic import Matrix, Point, Vector

_BATCH = 16  # the Hessian's rows to compute together; each holds a few vectors as long as y


class Gram(NamedTuple):
    """A quadratic loss, by its Hessian and one point. Nothing here depends on the rows."""

    matrix: Matrix
    origin: Point

    def at(self, x: Vector) -> Point:
        move = x - self.origin.x
        change = self.matrix @ move
        value = self.origin.value + move @ (self.origin.gradient + change / 2)
        return Point(x, value, self.origin.gradient + change)

    def hessian(self, x: Vector) -> Matrix:
        return self.matrix


class Unfactored(NamedTuple):
    """A `Gram` too large to copy or to factor, so that steps only multiply by it."""

    gram: Gram

    def at(self, x: Vector) -> Point:
        return self.gram.at(x)

    def hessian(self, x: Vector) -> Matrix:
        return self.gram.matrix


class Linear:
    """A loss of the linear predictor. With classes, ``x`` holds each column's in turn.

    A ``rough`` Hessian is summed in float32, which is enough for standardized columns.
    """

    def __init__(
        self,
        columns: Float[Any, "capacity n"] | SparseColumns | PackedColumns,
        loss: LinearLoss,
        rough: bool = False,
    ) -> None:
        self._columns, self._loss, self._rough = columns, loss, rough
        self._of_predictor = losses.of_predictor(loss)

    @property
    def longest_row(self) -> Any:
        """The most entries in a row, if the Hessian is summed over their pairs; or else None."""
        columns: Any = self._columns
        paired = isinstance(columns, SparseColumns) and columns.order is not None
        return columns.followers[columns.order[0]] + 1 if paired else None

    def at(self, x: Vector) -> Point:
        eta, pull_back = jax.vjp(self._predictor, x)
        value, slopes = jax.value_and_grad(self._of_predictor)(eta)
        return Point(x, value, pull_back(slopes)[0], slopes)

    def hessian(self, x: Vector) -> Matrix:
        if isinstance(self._columns, SparseColumns) and self.longest_row is None:
            return _by_products(lambda x: self._of_predictor(self._predictor(x)), x)
        return losses.hessian(self._loss, self._columns, self._predictor(x), self._rough)

    def _predictor(self, x: Vector) -> Float[Array, "n *classes"]:
        columns: Any = self._columns
        if isinstance(columns, SparseColumns | PackedColumns):
            capacity = len(
                columns.table if isinstance(columns, PackedColumns) else columns.constant
            )
            return columns.times(x if len(x) == capacity else x.reshape(capacity, -1))
        return ((x if len(x) == len(columns) else x.reshape(len(columns), -1)).T @ columns).T


class Function(NamedTuple):
    """Any smooth function."""

    value: Callable[[Vector], Scalar]

    def at(self, x: Vector) -> Point:
        return Point(x, *jax.value_and_grad(self.value)(x))

    def hessian(self, x: Vector) -> Matrix:
        """With negative eigenvalues turned positive, so that the model has a minimum."""
        hessian = _by_products(self.value, x)
        root = jnp.sqrt(jnp.abs(jnp.diag(hessian)))
        root = jnp.where(root > 0, root, 1)
        values, vectors = jnp.linalg.eigh(hessian / jnp.outer(root, root))
        vectors *= root[:, None]
        return hessian - 2 * (vectors * jnp.minimum(values, 0)[None]) @ vectors.T


Smooth = Gram | Unfactored | Linear | Function


def _by_products(function: Callable[[Vector], Scalar], x: Vector) -> Matrix:
    # Reverse over reverse, because a loss with a custom_vjp has no forward mode.
    pull_back = jax.vjp(jax.grad(function), x)[1]
    return jax.lax.map(pull_back, jnp.eye(len(x), dtype=x.dtype), batch_size=_BATCH)[0]
