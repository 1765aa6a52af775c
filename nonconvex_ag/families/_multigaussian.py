"""Several Gaussian responses that share one support."""

import dataclasses
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from nonconvex_ag.core.losses import RowwiseLoss, weighted_gram
from nonconvex_ag.core.numerics.tree import like
from nonconvex_ag.data.inputs import (
    as_columns,
    by_class,
    frame_names,
    is_frame,
    width_of,
)
from nonconvex_ag.data.storage import inner_products
from nonconvex_ag.families._family import BuiltIn
from nonconvex_ag.families._gaussian import GaussianResponse


class SquaresLoss(RowwiseLoss):
    _quadratic: ClassVar[bool] = True

    def _terms(self, eta: Array) -> Array:
        return jnp.sum((eta - like(self.y, eta)) ** 2, 1) / 2

    def _hessian(self, columns: Array, eta: Array, rough: bool) -> Array:
        gram = weighted_gram(columns, jnp.sqrt(jax.grad(self._mean)(eta[:, 0]))[None], False)
        return jnp.kron(gram, jnp.eye(eta.shape[1], dtype=gram.dtype))

    def _allowed_shapes(self, rows: int) -> dict[str, list[tuple[int, ...]]]:
        return super()._allowed_shapes(rows) | {"y": [(rows, self.y.shape[-1])]}


class MultiGaussianResponse(GaussianResponse):
    """Its ``classes`` name the responses."""

    core, quadratic, shares_support = SquaresLoss, False, True

    @property
    def width(self) -> tuple[int, ...]:
        return self.y.shape[1:]

    def slopes(self, eta: np.ndarray) -> np.ndarray:
        return (eta + self.shift - self.y) * self.share[:, None]

    def is_likelihood(self, eta: np.ndarray) -> np.ndarray:
        """The responses may be correlated, and differ in variance."""
        return np.zeros(len(eta), bool)

    def information(self, columns: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return np.kron(inner_products(columns, self.share), np.eye(self.y.shape[1]))

    def _with_y(self, y: Any) -> Self:
        rows, y = len(self.weight), by_class(y, self.classes)
        width = width_of(y, rows) if self.classes is None else len(self.classes)
        if width < 2:
            raise ValueError('y has one column, but "multigaussian" needs more. Use "gaussian".')
        names = frame_names(y) if is_frame(y) else None
        names = np.array([f"y{k}" for k in range(width)]) if names is None else names
        values = as_columns(y, rows, tuple(names))
        return dataclasses.replace(
            self, y=values, classes=names if self.classes is None else self.classes
        )


@dataclasses.dataclass(frozen=True)
class MultiGaussian(BuiltIn):
    """Least squares for each column of y. The penalty acts on the norm of a feature's effects."""

    name, _response = "multigaussian", MultiGaussianResponse

    def mean(self, eta: Any) -> Any:
        return eta
