"""Least squares with correlated errors."""

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from nonconvex_ag.core.losses._base import LinearLoss, as_data
from nonconvex_ag.core.losses._columns import EXACT
from nonconvex_ag.core.numerics import solve_or_nan
from nonconvex_ag.core.numerics.tree import like


def _as_covariance(value: Any) -> Any:
    return value if callable(value) else as_data(value)


class GeneralizedLeastSquares(LinearLoss):
    """``r @ inv(V) @ r / (2 n)`` for the residual ``r = y - eta``.

    ``V`` is never factored: conjugate gradients apply its inverse. If they fail the loss is NaN,
    which `ag_solve` reports as ``Status.NON_FINITE``.

    Args:
        X: The design.
        y: The response.
        covariance: ``V``, symmetric positive definite: a matrix, or a function ``v -> V @ v``.
        max_cg_steps: The limit on steps for one solve; by default ten times the row count.
    """

    covariance: Float[Any, "n n"] | Callable[[Array], Array] = eqx.field(converter=_as_covariance)
    max_cg_steps: int | None = eqx.field(default=None, kw_only=True, static=True)

    _quadratic: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if self.sample_weight is not None:
            raise ValueError("sample_weight is not accepted here: fold it into the covariance.")

    def _of_link(self, eta: Array) -> Scalar:
        residual = eta - like(self.y, eta)
        return jnp.mean(residual * self._solve(residual)) / 2

    def _solve(self, vector: Float[Array, "n"]) -> Float[Array, "n"]:
        return solve_or_nan(self._apply, vector, self.max_cg_steps)

    def _apply(self, vector: Float[Array, "n"]) -> Float[Array, "n"]:
        if callable(self.covariance):
            return like(self.covariance(vector), vector)
        return jnp.matmul(like(self.covariance, vector), vector, precision=EXACT)

    def _allowed_shapes(self, rows: int) -> dict[str, list[tuple[int, ...]]]:
        shapes = super()._allowed_shapes(rows)
        return shapes if callable(self.covariance) else shapes | {"covariance": [(rows, rows)]}
