"""What a family must say about its response, with the defaults that most share."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from nonconvex_ag import losses
from nonconvex_ag.design import Matrix
from nonconvex_ag.host import bucket, buffer, kernel, padded
from nonconvex_ag.inputs import as_vector, as_weights, by_class, index_of
from nonconvex_ag.losses import LinearLoss

SATURATED = 0.01  # the share of the null deviance at which a model counts as saturated
_MANY_ROWS = 2048  # from here on, padding costs more time than sharing compiled code saves
Predictor = Callable[[Int[np.ndarray, "rows"]], Float[np.ndarray, "fits rows *classes"]]


@dataclass(frozen=True)
class Response:
    """y with its row weights and offset. Rows of zero weight take no part in a fit."""

    y: np.ndarray
    weight: np.ndarray
    offset: np.ndarray | None = None
    classes: np.ndarray | None = None
    ties: str = "efron"
    delta: float | None = None
    counted: bool = True  # whether the weights count rows; a fold keeps what the whole data said

    name: ClassVar[str]
    core: ClassVar[Any]
    quadratic: ClassVar[bool] = False
    correlated: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True
    saturates: ClassVar[bool] = False  # whether a deviance near 0 means infinite coefficients
    metrics: ClassVar[tuple[str, ...]] = ("deviance",)  # what cross-validation may score
    in_units_of_y: ClassVar[bool] = False  # whether the predictor is

    @classmethod
    def read(cls, matrix: Matrix, y: Any, weight: Any, offset: Any, **settings: Any) -> Self:
        """Check and encode what the caller gave. ``settings`` are further fields."""
        rows = matrix.shape[0]
        if matrix.row_labels is None:  # the first index among these then orders the others
            matrix.row_labels = index_of(y, weight, offset)
        weight = as_weights(matrix.aligned("sample_weight", weight), rows)
        response = cls(weight, weight, counted=bool(np.all(weight % 1 == 0)), **settings)
        y = (
            tuple(matrix.aligned("y", part) for part in y)
            if type(y) is tuple and len(y) == 2
            else y
        )
        response = response._with_y(matrix.aligned("y", y))
        if offset is not None:
            offset = by_class(matrix.aligned("offset", offset), response.classes)
            response = dataclasses.replace(
                response, offset=as_vector("offset", offset, rows, response.width)
            )
        return response._with_defaults()

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        """The inverse link."""
        return eta

    @property
    def width(self) -> tuple[int, ...]:
        """The shape of one row's linear predictor."""
        return ()

    @property
    def padded_rows(self) -> int:
        return bucket(len(self.y), per_octave=8 if len(self.y) < _MANY_ROWS else 32)

    @cached_property
    def share(self) -> np.ndarray:
        return self.weight / self.weight.sum()

    @property
    def num_observations(self) -> float:
        """Whole-number weights count rows. Other weights only say how much each row matters."""
        return float(self.weight.sum() if self.counted else np.count_nonzero(self.weight))

    def average(self, values: Any) -> Any:
        """The weighted mean over the last axis."""
        return np.einsum("...n,n->...", np.where(self.weight > 0, values, 0), self.share)

    def on_rows(self, copies: np.ndarray) -> Self:
        """With each row taken so many times."""
        return dataclasses.replace(self, weight=self.weight * copies)

    @property
    def separable(self) -> bool:
        """Whether a deviance near 0 means infinite coefficients, for this y."""
        return self.saturates

    def check_fittable(self) -> None:
        """Raise if the rows that have weight admit no fit."""

    def start(self) -> np.ndarray:
        """An intercept near the null model's."""
        return np.zeros(self.width)

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        """The typical sizes of a row's first and second derivative."""
        return 1.0, 0.25

    def loss(self, start: Any = 0.0) -> LinearLoss:
        """The core loss of the predictor less ``start``, padded with rows of zero weight."""
        rows = self.padded_rows
        offset = np.zeros((len(self.y), *self.width)) + self.shift + start
        # Subtracting the offset once spares every step a cancellation.
        y = self.y - offset if self.in_units_of_y else self.y
        return self.core(
            None,
            padded(y, rows),
            sample_weight=padded(self.weight, rows),
            offset=None if self.in_units_of_y else padded(offset, rows),
            **self._options(),
        )

    def least_terms(self) -> Any:
        """Each row's loss in the saturated model."""
        return 0.0

    def deviances(self, eta: Float[np.ndarray, "fits n *classes"]) -> Float[np.ndarray, "fits n"]:
        """Each row's deviance at predictors that leave out the offset."""
        return 2 * (self.each_fit(_terms, eta) - self.least_terms())

    def variances(self, eta: Float[np.ndarray, "fits n"]) -> np.ndarray | None:
        """The variance of each row's score, for the families whose mFDR needs it."""
        return None

    def baseline(self, eta: Float[np.ndarray, "fits n"]) -> tuple[Any, Any]:
        """For survival, the event times and each fit's log cumulative hazard at them."""
        return None, None

    def kinds(self) -> np.ndarray:
        """A label for each row. Folds get equal shares of each."""
        return np.zeros(len(self.y))

    def held_out_deviance(self, predict: Predictor, train: Self) -> np.ndarray:
        """The mean deviance on these rows, of each fit to those of ``train``."""
        # The other rows stay as zeros, so that folds of any size share compiled code.
        rows = np.flatnonzero(self.weight)
        tested = predict(rows)
        eta = np.zeros((len(tested), len(self.y), *self.width))
        eta[:, rows] = tested
        return self.average(self.deviances(eta))

    def gradients(self, loss: LinearLoss, eta: Float[np.ndarray, "fits n *classes"]) -> np.ndarray:
        """The gradient of ``loss``, as `loss` gave it, at each predictor."""
        return _for_each(_gradients, loss, eta)

    def each_fit(self, function: Any, eta: np.ndarray) -> np.ndarray:
        """A kernel's result for the loss at each row of ``eta``."""
        return _for_each(function, self.loss(), eta)

    def _with_y(self, y: Any) -> Self:
        return dataclasses.replace(self, y=as_vector("y", y, len(self.weight)))

    def _with_defaults(self) -> Self:
        """With the settings that follow from y and the offset."""
        return self

    def _options(self) -> dict[str, Any]:
        return {}

    @property
    def shift(self) -> Any:
        """The offset, or 0."""
        return 0.0 if self.offset is None else self.offset


def _for_each(function: Any, loss: LinearLoss, eta: np.ndarray) -> np.ndarray:
    fits, rows = eta.shape[:2]
    whole = buffer((bucket(fits, per_octave=4), len(loss.y), *eta.shape[2:]))
    whole[:fits, :rows] = eta
    return function(loss, whole)[:fits, :rows]


@kernel
def _gradients(loss: LinearLoss, eta: Float[Array, "fits n *classes"]) -> Array:
    return jax.vmap(jax.grad(losses.of_predictor(loss)))(eta)


@kernel
def _terms(loss: Any, eta: Float[Array, "fits n *classes"]) -> Float[Array, "fits n"]:
    return jax.vmap(lambda row: losses.row_terms(loss, row))(eta)
