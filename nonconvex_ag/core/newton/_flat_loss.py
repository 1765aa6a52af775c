"""The caller's loss on the vector of all entries, and on a working set of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int, PyTree, Scalar

from nonconvex_ag.core import losses
from nonconvex_ag.core.losses import LinearLoss, ScaledColumns
from nonconvex_ag.core.newton._quadratic import Vector, diagonal_of
from nonconvex_ag.core.newton._smooth import Function, Gram, Linear, Smooth
from nonconvex_ag.core.numerics import Params, tree

_LARGEST_HESSIAN = 2048  # entries; beyond it, a Hessian costs more than it saves
_ROWS_PER_ENTRY = 8  # unless there are this many rows to each entry
_ROUNDINGS = 16  # of a sum over rows, in units in the last place of the norm of its terms
_SMALL_HESSIAN = 512  # one of this size is never too large, however few the rows


def worth_a_hessian(size: int, rows: int) -> bool:
    """Whether to solve for ``size`` entries on quadratic models, and not on the loss itself."""
    return size <= max(_LARGEST_HESSIAN, rows / _ROWS_PER_ENTRY)


class Part(NamedTuple):
    """The loss on a working set.

    Attributes:
        scale: The root of each entry's typical curvature; 0 if that is not yet known.
        predictors: For each row of coefficients, what `FlatLoss.evaluate` needs beside them.
    """

    smooth: Smooth
    scale: Vector
    modelled: bool
    predictors: Callable[[Float[Array, "fits size"]], Float[Any, "fits n"]] = lambda fits: None


class FlatLoss:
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

    def entries_of(self, max_active: Any) -> Any:
        """The most entries that a fit with so many columns can have."""
        if max_active is None:
            return jnp.inf
        classes = len(self.x0) // (self._loss.X.shape[1] + self._intercepts) if self._classes else 1
        total = (max_active + self._intercepts) * classes
        return total if isinstance(total, int) else total.astype(self.dtype)

    def whole(self, x: Vector, expanded: bool = True) -> Part:
        """The loss on all entries. If it is quadratic, it may be ``expanded`` about ``x``."""
        modelled = self.may_model(len(x))
        if not self._dense:
            scale = jnp.zeros_like(x) if modelled else _overall_scale(self.value, x)
            return Part(Function(self.value), scale, modelled)
        columns = losses.columns(self._loss.X, slice(None), self.dtype)
        if modelled:
            columns = jnp.pad(columns, [(0, self._intercepts), (0, 0)], constant_values=1)
            return self._on_columns(columns, x, expanded)
        norm = jnp.pad(_norm(columns), (0, self._intercepts), constant_values=1)
        part = Part(Function(self.value), jnp.repeat(norm, len(x) // len(norm)), False)
        predictors = jax.vmap(lambda x: losses.predictor(self._loss, self.unravel(x)))
        return part if self._classes else part._replace(predictors=predictors)

    def by_gram(self) -> Callable[[PyTree], Callable[[PyTree], Scalar]] | None:
        """For a tall quadratic loss, its expansion about any point, which reads no rows."""
        size = len(self.x0)
        if not (self._dense and losses.is_quadratic(self._loss) and self.may_model(size)):
            return None
        if len(self._loss.y) < size:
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

    def part(self, index: Int[Array, "size"] | slice, x: Vector) -> Part:
        """The loss on the entries ``index``, near ``x``, which is 0 at all others."""
        if isinstance(index, slice):
            return self.whole(x)
        if not self._dense or self._classes:
            smooth = Function(lambda part: self.value(tree.put(jnp.zeros_like(x), index, part)))
            return Part(smooth, jnp.zeros(len(index), x.dtype), True)
        last = self._loss.X.shape[1] - 1  # the intercept's index is one past it
        columns = losses.columns(self._loss.X, jnp.minimum(index, last), self.dtype)
        return self._on_columns(jnp.where((index > last)[:, None], 1, columns), tree.take(x, index))

    def evaluate(
        self, fits: Float[Array, "fits size"], predictors: Float[Any, "fits n"]
    ) -> tuple[Array, Array, Array]:
        """At each fit, the exact value, the gradient, and the rounding that centring adds to it."""
        no_noise = jnp.zeros(len(fits), self.dtype)
        if predictors is None:
            return *jax.vmap(jax.value_and_grad(self.value))(fits), no_noise
        X, of_predictor = self._loss.X, losses.of_predictor(self._loss)
        values, slopes = jax.vmap(jax.value_and_grad(of_predictor))(predictors)
        gradients = losses.correlations(X, slopes)
        if self._intercepts:
            gradients = jnp.concatenate([gradients, slopes.sum(1, keepdims=True)], 1)
        if not isinstance(X, ScaledColumns):
            return values, gradients, no_noise
        lift = jnp.pad(jnp.abs(X.center / X.scale), (0, self._intercepts))
        sizes = _ROUNDINGS * tree.epsilon(fits) * jnp.sqrt(jnp.sum(slopes**2, 1))
        return values, gradients, jnp.outer(sizes, lift)

    def _on_columns(
        self, columns: Float[Array, "size n"], x: Vector, expanded: bool = True
    ) -> Part:
        norm = _norm(columns)
        smooth: Any = Linear(columns, self._loss)
        if expanded and losses.is_quadratic(self._loss):
            smooth = Gram(smooth.hessian(x), smooth.at(x))
            diagonal = diagonal_of(smooth.matrix)
            norm = jnp.sqrt(jnp.where(diagonal > 0, diagonal, 1))
        part = Part(smooth, jnp.repeat(norm, len(x) // len(norm)), True)
        return part if self._classes else part._replace(predictors=lambda fits: fits @ columns)


def _has_dense_columns(loss: Any, x: PyTree) -> bool:
    """Whether ``loss`` is a built-in one as it comes, with one coefficient a column and class."""
    if not (losses.is_built_in(loss) and losses.is_dense(loss.X)):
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
