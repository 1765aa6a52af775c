"""Losses that are a weighted mean of one term a row."""

from collections.abc import Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from nonconvex_ag.core.losses._base import LinearLoss
from nonconvex_ag.core.losses._gram import weighted_gram
from nonconvex_ag.core.numerics import Params, Requirement, above, as_number, nonnegative, softplus
from nonconvex_ag.core.numerics.tree import like

_OUTLYING = 0.1  # the share of its reweighted-least-squares weight that the model gives an outlier


class RowwiseLoss(LinearLoss):
    _max_curvature: ClassVar[float | None] = 1.0

    def _terms(self, eta: Array) -> Float[Array, "n"]:
        raise NotImplementedError

    def _of_link(self, eta: Array) -> Scalar:
        return self._mean(self._terms(eta))

    def _hessian(self, columns: Array, eta: Array, rough: bool) -> Array:
        diagonal = jax.jvp(jax.grad(self._of_link), (eta,), (jnp.ones_like(eta),))[1]
        return weighted_gram(columns, jnp.sqrt(jnp.abs(diagonal))[None], rough)

    def _majorizer(self, x: Array | Params) -> Scalar:
        if self._max_curvature is None:
            return self(x)
        eta = self._predictor(x)
        return self._max_curvature * self._mean((eta**2).reshape(len(eta), -1).sum(1)) / 2


class LeastSquares(RowwiseLoss):
    """Half the mean square of ``y - eta``, where ``eta = X @ coef + intercept + offset``.

    Like every built-in loss it takes a dense or BCOO ``X``, and optional ``sample_weight`` and
    ``offset``; it is called on a coefficient array or on `Params`.

    >>> import jax.numpy as jnp
    >>> float(LeastSquares(jnp.eye(2), jnp.array([1.0, 3.0]))(jnp.zeros(2)))
    2.5
    """

    _quadratic: ClassVar[bool] = True

    def _terms(self, eta: Array) -> Array:
        return (eta - like(self.y, eta)) ** 2 / 2


class Huber(RowwiseLoss):
    """Huber's loss: half the square of a residual up to ``delta``, and linear beyond it."""

    delta: Any = eqx.field(default=1.345, converter=as_number)

    def _terms(self, eta: Array) -> Array:
        residual, delta = eta - like(self.y, eta), like(self.delta, eta)
        size = jnp.abs(residual)
        return jnp.where(size <= delta, residual**2 / 2, delta * (size - delta / 2))

    def _hessian(self, columns: Array, eta: Array, rough: bool) -> Array:
        """A row beyond delta has no curvature. It gets a little, so the model has a minimum."""
        size, delta = jnp.abs(eta - like(self.y, eta)), like(self.delta, eta)
        curvature = jnp.where(size <= delta, 1, _OUTLYING * delta / jnp.maximum(size, delta))
        return weighted_gram(columns, jnp.sqrt(jax.grad(self._mean)(eta) * curvature)[None], rough)

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        yield above("delta", self.delta, 0)


class Logistic(RowwiseLoss):
    """The mean of ``log(1 + exp(eta)) - y * eta``, for ``y`` between 0 and 1."""

    _max_curvature: ClassVar[float | None] = 0.25
    _saturates: ClassVar[bool] = True

    def _least(self, dtype: Any) -> Scalar:
        y = jnp.asarray(self.y).astype(dtype)
        return jnp.where(self._mean(y * (1 - y)) == 0, jnp.zeros((), dtype), jnp.nan)

    def _terms(self, eta: Array) -> Array:
        # Flipping the sign where y is 1 spares the subtraction of two large numbers.
        y = like(self.y, eta)
        flip = y > 0.5
        margin = jnp.where(flip, -eta, eta)
        return softplus(margin) - jnp.where(flip, 1 - y, y) * margin

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        yield Requirement("y", self.y, lambda y: (y >= 0) & (y <= 1), "between 0 and 1")


class Poisson(RowwiseLoss):
    """The mean of ``exp(eta) - y * eta``, for ``y >= 0``."""

    _max_curvature: ClassVar[float | None] = None
    _saturates: ClassVar[bool] = True

    def _least(self, dtype: Any) -> Scalar:
        any_count = self._mean(jnp.asarray(self.y).astype(dtype)) > 0
        return jnp.where(any_count, jnp.nan, jnp.zeros((), dtype))

    def _terms(self, eta: Array) -> Array:
        eta = self._counted(eta)
        return jnp.exp(eta) - like(self.y, eta) * eta

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        yield nonnegative("y", self.y)


class Multinomial(RowwiseLoss):
    """The mean cross-entropy of ``softmax(eta)``.

    ``y`` holds classes from 0, and ``coef`` has one column a class. A class with no column makes
    the loss NaN.
    """

    _max_curvature: ClassVar[float | None] = 0.5
    _saturates: ClassVar[bool] = True

    def _terms(self, eta: Array) -> Array:
        chosen = jax.nn.one_hot(jnp.asarray(self.y).astype(int), eta.shape[1], dtype=eta.dtype)
        return jax.nn.logsumexp(eta, axis=1) - (chosen * eta).sum(1) / chosen.sum(1)

    def _hessian(self, columns: Array, eta: Array, rough: bool) -> Array:
        """In a row's predictor it is ``diag(chance) - outer(chance, chance)``.

        Each class's own block is summed by itself. Where a chance is near 1, the difference of the
        two sums would be all rounding, and the matrix indefinite.
        """
        root, chance = jnp.sqrt(jax.grad(self._mean)(eta[:, 0]))[None], jax.nn.softmax(eta).T
        same = jnp.eye(len(chance), dtype=bool)
        own = root * jnp.sqrt(chance * (like(~same, chance) @ chance))
        within = jax.lax.map(lambda row: weighted_gram(columns, row, rough), own[:, None])
        across = weighted_gram(columns, root * chance, rough)
        blocks = across.reshape(2 * (within.shape[1], len(chance)))
        blocks = jnp.where(same[None, :, None], within.transpose(1, 0, 2)[..., None], -blocks)
        return blocks.reshape(across.shape)

    def _check_coef(self, shape: tuple[int, ...]) -> None:
        if len(shape) != 2:
            raise ValueError(f"The coefficients have shape {shape}, not (features, classes).")
        super()._check_coef(shape[:1])

    def _allowed_shapes(self, rows: int) -> dict[str, list[tuple[int, ...]]]:
        classes = 1 if self.offset is None else self.offset.shape[-1]
        return super()._allowed_shapes(rows) | {"offset": [(rows, classes)]}

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        yield Requirement("y", self.y, lambda y: (y >= 0) & (y % 1 == 0), "a class: 0, 1, 2, ...")


class Gamma(RowwiseLoss):
    """The mean of ``y * exp(-eta) + eta``: the gamma distribution with the log link."""

    _max_curvature: ClassVar[float | None] = None

    def _terms(self, eta: Array) -> Array:
        inverse = self._counted(-eta)
        return like(self.y, eta) * jnp.exp(inverse) - inverse


class NegativeBinomial(RowwiseLoss):
    """Counts of variance ``mu + mu**2 / theta``, with the log link."""

    theta: Any = eqx.field(default=1.0, converter=as_number)
    _max_curvature: ClassVar[float | None] = None

    def _terms(self, eta: Array) -> Array:
        y, theta = like(self.y, eta), like(self.theta, eta)
        return (y + theta) * softplus(eta - jnp.log(theta)) - y * eta
