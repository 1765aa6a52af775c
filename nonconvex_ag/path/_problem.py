"""The caller's loss on the vector of all entries, and on a working set of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PyTree, Scalar

from nonconvex_ag import losses
from nonconvex_ag.losses import LinearLoss
from nonconvex_ag.numerics import Params, tree
from nonconvex_ag.path._model import Vector
from nonconvex_ag.path._smooth import Function, Gram, Linear, Smooth

_LARGEST_HESSIAN = 2048  # entries; beyond it, a Hessian costs more than it saves
_ROWS_PER_ENTRY = 8  # unless there are this many rows to each entry
_SMALL_HESSIAN = 512  # one of this size is never too large, however few the rows


def worth_a_hessian(size: int, rows: int) -> bool:
    """Whether to solve for ``size`` entries on quadratic models, and not on the loss itself."""
    return size <= max(_LARGEST_HESSIAN, rows / _ROWS_PER_ENTRY)


class Part(NamedTuple):
    """The loss on a working set.

    Attributes:
        scale: The root of each entry's typical curvature; 0 if that is not yet known.
        evaluate: The exact value and the gradient in all entries, at each row of coefficients.
    """

    smooth: Smooth
    scale: Vector
    modelled: bool
    evaluate: Callable[[Float[Array, "fits size"]], tuple[Array, Array]]


class Problem:
    """Any loss over any pytree. A built-in one on a dense X is solved on its columns."""

    def __init__(self, loss: Any, args: tuple, x0: PyTree) -> None:
        self.dtype = tree.scalar_dtype(x0)
        self.x0, unravel = ravel_pytree(jax.tree.map(lambda leaf: leaf.astype(self.dtype), x0))
        self.unravel = lambda x: jax.tree.map(tree.like, unravel(x), x0)
        self._loss, self._args = loss, args
        self._intercepts = int(isinstance(x0, Params))
        self._dense = _has_dense_columns(loss, x0)
        self._classes = self._dense and jnp.ndim(x0.coef if isinstance(x0, Params) else x0) == 2

    def value(self, x: Vector) -> Scalar:
        return self._loss(self.unravel(x), *self._args).astype(self.dtype)

    def may_model(self, size: int) -> bool:
        """Whether ``size`` entries get a Hessian. On wide data most of it would be redundant."""
        if not isinstance(self._loss, LinearLoss):
            return worth_a_hessian(size, 0)
        rows = len(self._loss.y)
        return worth_a_hessian(size, rows) and (
            size <= max(_SMALL_HESSIAN, 2 * rows) or self._classes
        )

    def whole(self, x: Vector, expanded: bool = True) -> Part:
        """The loss on all entries. If it is quadratic, it may be ``expanded`` about ``x``."""
        evaluate, modelled = jax.vmap(jax.value_and_grad(self.value)), self.may_model(len(x))
        if not self._dense:
            scale = jnp.zeros_like(x) if modelled else _overall_scale(self.value, x)
            return Part(Function(self.value), scale, modelled, evaluate)
        X = self._loss.X.astype(self.dtype)
        if modelled:
            columns = jnp.pad(X.T, [(0, self._intercepts), (0, 0)], constant_values=1)
            return self._on_columns(columns, x, expanded)._replace(evaluate=evaluate)
        norm = jnp.pad(_norm(X.T), (0, self._intercepts), constant_values=1)
        return Part(Function(self.value), jnp.repeat(norm, len(x) // len(norm)), False, evaluate)

    def by_gram(self) -> Callable[[PyTree], Callable[[PyTree], Scalar]] | None:
        """For a tall quadratic loss, its expansion about any point, which reads no rows."""
        size = len(self.x0)
        if not (self._dense and losses.is_quadratic(self._loss) and self.may_model(size)):
            return None
        if len(self._loss.y) < size or jax.device_count() > 1:
            return None
        hessian = self.whole(self.x0, expanded=False).smooth.hessian(self.x0)

        def near(origin: PyTree) -> Callable[[PyTree], Scalar]:
            gram = Gram(hessian, Function(self.value).at(ravel_pytree(origin)[0]))

            def value(x: PyTree) -> Scalar:  # its gradient takes no second product
                flat = ravel_pytree(x)[0]
                point = gram.at(jax.lax.stop_gradient(flat))
                return point.value + point.gradient @ (flat - point.x)

            return value

        return near

    def part(self, index: Int[Array, "size"], used: Bool[Array, "size"], x: Vector) -> Part:
        """The loss on the ``used`` entries of ``index``, near ``x``, which is 0 at all others."""
        if not self._dense or self._classes:

            def placed(part: Vector) -> Vector:
                return jnp.zeros_like(x).at[index].set(jnp.where(used, part, 0))

            evaluate = jax.vmap(lambda part: jax.value_and_grad(self.value)(placed(part)))
            smooth = Function(lambda part: self.value(placed(part)))
            return Part(smooth, jnp.zeros_like(x[index]), True, evaluate)
        # The intercept's index is one past the last column.
        columns = self._loss.X.at[:, index].get(mode="clip").T.astype(self.dtype)
        columns = jnp.where((index < self._loss.X.shape[1])[:, None], columns, 1)
        return self._on_columns(jnp.where(used[:, None], columns, 0), x[index])

    def _on_columns(
        self, columns: Float[Array, "size n"], x: Vector, expanded: bool = True
    ) -> Part:
        norm, of_predictor = _norm(columns), losses.of_predictor(self._loss)
        smooth: Any = Linear(columns, self._loss)
        if expanded and losses.is_quadratic(self._loss):
            smooth = Gram(smooth.hessian(x), smooth.at(x))
            diagonal = jnp.diag(smooth.matrix)
            norm = jnp.sqrt(jnp.where(diagonal > 0, diagonal, 1))

        def evaluate(fits: Float[Array, "fits size"]) -> tuple[Array, Array]:
            values, residuals = jax.vmap(jax.value_and_grad(of_predictor))(fits @ columns)
            gradients = residuals @ self._loss.X.astype(self.dtype)
            if self._intercepts:
                gradients = jnp.concatenate([gradients, residuals.sum(1, keepdims=True)], 1)
            return values, gradients

        return Part(smooth, jnp.repeat(norm, len(x) // len(norm)), True, evaluate)


def _has_dense_columns(loss: Any, x: PyTree) -> bool:
    """Whether ``loss`` is a built-in one as it comes, with one coefficient a column and class."""
    if type(loss).__call__ is not LinearLoss.__call__ or losses.is_jax_sparse(loss.X):
        return False
    return not isinstance(x, Params) or jnp.shape(x.intercept) == jnp.shape(x.coef)[1:]


def _norm(columns: Float[Array, "size n"]) -> Vector:
    square = jnp.mean(columns**2, 1)
    return jnp.sqrt(jnp.where(square > 0, square, 1))


def _overall_scale(function: Callable[[Vector], Scalar], x: Vector) -> Vector:
    """The root of the curvature along the gradient, for every entry."""
    gradient, pull_back = jax.vjp(jax.grad(function), x)
    size = jnp.max(jnp.abs(gradient))
    curvature = jnp.max(jnp.abs(pull_back(gradient / jnp.where(size > 0, size, 1))[0]))
    return jnp.full_like(x, jnp.sqrt(jnp.where(curvature > 0, curvature, 1)))
