"""A family's likelihood on some data: what the fit, the scores and the inference ask of it."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from nonconvex_ag.core import losses
from nonconvex_ag.core.losses import LinearLoss
from nonconvex_ag.data.inputs import Labels, as_labels, as_vector, as_weights, by_class, parts_of
from nonconvex_ag.data.storage import inner_products
from nonconvex_ag.host import bucket, buffer, kernel, padded

# Up to so many rows, so many sizes to an octave. Padding a few rows is free, and shares programs.
_PADDING = (1024, 1), (4096, 4), (2**15, 8), (np.inf, 32)
_FEWEST_ROWS = 256
Predictor = Callable[[Int[np.ndarray, "rows"]], Float[np.ndarray, "fits rows *classes"]]


@dataclass(frozen=True)
class Response:
    """y with its row weights and offset. Rows of zero weight take no part in a fit."""

    family: Any
    y: np.ndarray
    weight: np.ndarray
    offset: np.ndarray | None = None
    classes: np.ndarray | None = None
    counted: bool = True  # whether the weights count rows; a fold keeps what the whole data said
    strata: np.ndarray | None = None

    core: ClassVar[Any]
    quadratic: ClassVar[bool] = False
    correlated: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True
    has_cutpoints: ClassVar[bool] = False
    has_hazard: ClassVar[bool] = False  # whether y is a survival time, which may come in strata
    positive: ClassVar[bool] = False  # whether y must be, or be at least 0
    explained: ClassVar[str] = "deviance explained"
    metrics: ClassVar[tuple[str, ...]] = ("deviance",)  # what cross-validation may score
    in_units_of_y: ClassVar[bool] = False  # whether the predictor is
    estimates_scale: ClassVar[bool] = False  # whether the variance has a free factor
    shares_support: ClassVar[bool] = False  # whether a feature's coefficients enter together
    ratio: ClassVar[str | None] = None  # what the exponential of a coefficient is
    rough_nuisance: ClassVar[bool] = False  # whether coarse paths estimate it well enough

    @classmethod
    def read(
        cls,
        family: Any,
        labels: Labels,
        y: Any,
        weight: Any,
        offset: Any,
        strata: Any = None,
        counted: bool | None = None,
        classes: np.ndarray | None = None,
    ) -> Self:
        """Check and encode what the caller gave."""
        rows = labels.shape[0]
        weight = as_weights(labels.aligned("sample_weight", weight), rows)
        if strata is not None:
            if not cls.has_hazard:
                raise ValueError(f'strata is given, but family is "{family.name}", not "cox".')
            strata = as_labels("strata", labels.strata(strata), rows)
        counted = bool(np.all(weight % 1 == 0) if counted is None else counted)
        response = cls(family, weight, weight, None, classes, counted, strata)
        parts = parts_of(y, rows if labels.kept is None else len(labels.kept))
        y = tuple(labels.aligned("y", part) for part in parts) if parts else labels.aligned("y", y)
        response = response._with_y(y)
        if offset is not None:
            offset = by_class(labels.aligned("offset", offset), response.classes)
            response = dataclasses.replace(
                response, offset=as_vector("offset", offset, rows, response.width)
            )
        return response._with_defaults()

    @classmethod
    def saturates(cls, classes: np.ndarray | None) -> bool:
        """Whether a deviance near 0 means infinite coefficients, for a y with these classes."""
        return cls.classifies(classes) or cls.has_hazard

    @classmethod
    def classifies(cls, classes: np.ndarray | None) -> bool:
        return classes is not None and "misclassification" in cls.metrics

    @classmethod
    def misfit(cls, deviance: np.ndarray, null: float, width: int) -> np.ndarray:
        """Minus twice the log-likelihood of a row, less that of a fit of ``null`` deviance."""
        if not cls.estimates_scale:
            return deviance - null
        return width * np.log(np.maximum(deviance / (null + 1e-300), 1e-14))  # always finite

    def total_misfit(self, deviance: float) -> float:
        """Minus twice the log-likelihood of a fit of this deviance; 0 if it is not known."""
        best = self.average(self._log_base() - self.least_terms() + np.zeros(len(self.y)))
        return float(self.num_observations * (deviance - 2 * best))

    @property
    def width(self) -> tuple[int, ...]:
        """The shape of one row's linear predictor."""
        return ()

    @property
    def padded_rows(self) -> int:
        rows = len(self.y)
        return bucket(rows, next(count for most, count in _PADDING if rows <= most), _FEWEST_ROWS)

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
        return self.saturates(self.classes)

    @property
    def may_run_off(self) -> bool:
        """Whether some row's loss keeps falling as its predictor goes to infinity."""
        return not self.in_units_of_y

    @property
    def nuisance(self) -> float | None:
        """The value of a setting that is being estimated, if one is. See `refitted`."""
        return None

    def refitted(self, eta: Float[np.ndarray, "n"]) -> Self:
        """With the likeliest `nuisance` at the predictor ``eta``."""
        return self

    def cutpoints(self, eta: Float[np.ndarray, "fits n"]) -> np.ndarray | None:
        """For ordered classes, the best of them at each fit."""
        return None

    def holding(self, cutpoints: np.ndarray | None) -> Self:
        """These rows, to be judged at the `cutpoints` that other rows gave to each fit."""
        return self

    def trained_on(self, train: Self, predict: Predictor) -> Self:
        """`holding` those of ``train``."""
        return self

    def means(self, eta: Float[np.ndarray, "fits k *classes"]) -> np.ndarray:
        """What each fit predicts, from predictors that include the offset."""
        return mean_of(self.family, eta)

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
        return self._core(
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

    def variances(self, eta: Float[np.ndarray, "fits n"]) -> Float[np.ndarray, "fits n"]:
        """Each row's expected second derivative. Times the scale, it is its score's variance."""
        raise NotImplementedError

    def score_variances(self, eta: np.ndarray, variances: np.ndarray, sizes: Any) -> np.ndarray:
        """The variance of each row's score, in fits of so many coefficients."""
        return variances * self.scale(eta, sizes)[:, None]

    def is_likelihood(self, eta: Float[np.ndarray, "fits n"]) -> np.ndarray:
        """At each fit, whether the curvature tells the variance of the scores.

        Weights that are no counts say nothing of a variance.
        """
        return np.full(len(eta), self.counted)

    def variances_and_hazards(self, eta: Float[np.ndarray, "fits n"]) -> tuple[np.ndarray, Any]:
        """`variances`, and for survival each fit's log cumulative hazard at the `event_times`."""
        return self.variances(eta), None

    def event_times(self) -> tuple[Any, Any]:
        """For survival, the times with an event, and the stratum of each."""
        return None, None

    def slopes(self, eta: Float[np.ndarray, "fits n"]) -> Float[np.ndarray, "fits n"]:
        """The gradient of the mean loss in each predictor."""
        return self.each_fit(_gradients, eta)

    def information(
        self, columns: Float[np.ndarray, "k n"], eta: Float[np.ndarray, "n"]
    ) -> Float[np.ndarray, "k k"]:
        """The expected Hessian of the mean loss in each column's coefficients, in turn."""
        return inner_products(columns, self.row_curvature(eta[None])[0])

    def _observed_information(self, columns: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """For a loss in which the rows interact."""
        at = padded(eta, self.padded_rows)
        return self.each_fit(lambda loss, rows: _hessian_times(loss, at, rows), columns) @ columns.T

    def row_curvature(self, eta: Float[np.ndarray, "fits n"]) -> Float[np.ndarray, "fits n"]:
        """Each row's part of the mean loss's expected second derivative."""
        return self.share * self.variances(eta)

    def scale(self, eta: Float[np.ndarray, "fits n"], sizes: Any) -> Float[np.ndarray, "fits"]:
        """Pearson's estimate of the variance's free factor, in fits of so many coefficients."""
        if not self.estimates_scale:
            return np.ones(len(eta))
        rows = self.num_observations
        return np.where(
            rows > sizes, self._pearson(eta) * rows / np.maximum(rows - sizes, 1), np.inf
        )

    def residuals(self, eta: Float[np.ndarray, "n *classes"]) -> np.ndarray:
        """What was seen, less what was expected."""
        return self.y - mean_of(self.family, eta + self.shift)

    def deviance_residuals(self, eta: Float[np.ndarray, "n *classes"]) -> Float[np.ndarray, "n"]:
        size = np.sqrt(self.weight * np.maximum(self.deviances(eta[None])[0], 0))
        return size if self.width else np.sign(self.residuals(eta)) * size

    def log_likelihood(self, eta: Float[np.ndarray, "n *classes"], size: int) -> float:
        """The total over rows, for a fit of ``size`` coefficients."""
        terms = self.deviances(eta[None])[0] / 2 + self.least_terms()
        return float(self.weight.sum() * self.average(self._log_base() - terms))

    def kinds(self) -> np.ndarray:
        """A label for each row. Folds get equal shares of each."""
        return np.zeros(len(self.y))

    def held_out(self, predict: Predictor, train: Self) -> np.ndarray:
        """The predictors of the rows that have weight, by each fit to those of ``train``."""
        return predict(np.flatnonzero(self.weight))

    def held_out_deviance(self, predict: Predictor, train: Self) -> np.ndarray:
        """The mean deviance on these rows, of each fit to those of ``train``."""
        # The other rows stay as zeros, so that folds of any size share compiled code.
        tested = self.held_out(predict, train)
        eta = np.zeros((len(tested), len(self.y), *self.width))
        eta[:, self.weight > 0] = tested
        return self.average(self.deviances(eta))

    def quantile(self, values: Float[np.ndarray, "n"], level: float = 0.5) -> float:
        """Under the rows' weights."""
        order = np.argsort(values)
        around = np.searchsorted(np.cumsum(self.share[order]), [level - 1e-12, level + 1e-12])
        return float(values[order[np.minimum(around, len(order) - 1)]].mean())

    def each_fit(self, function: Any, eta: np.ndarray) -> np.ndarray:
        """A kernel's result for the loss at each row of ``eta``."""
        fits, rows = eta.shape[:2]
        whole = buffer((bucket(fits, per_octave=4), self.padded_rows, *eta.shape[2:]))
        whole[:fits, :rows] = eta
        return function(self.loss(), whole)[:fits, :rows]

    def _log_base(self) -> Any:
        """The part of a row's log-likelihood that the loss leaves out."""
        return 0.0

    def _pearson(self, eta: np.ndarray) -> np.ndarray:
        scores = self.slopes(eta) / np.where(self.weight > 0, self.share, 1)
        return self.average(scores**2 / self.variances(eta))

    def _with_y(self, y: Any) -> Self:
        return dataclasses.replace(self, y=as_vector("y", y, len(self.weight)))

    def _with_defaults(self) -> Self:
        """With the settings that follow from y and the offset."""
        return self

    @property
    def _core(self) -> Any:
        return self.core

    def _options(self) -> dict[str, Any]:
        return {}

    @property
    def shift(self) -> Any:
        """The offset, or 0."""
        return 0.0 if self.offset is None else self.offset


def mean_of(family: Any, eta: np.ndarray) -> np.ndarray:
    """The family's ``mean``, in float64 even if it is written in JAX."""
    with jax.enable_x64(True):
        return np.asarray(family.mean(eta))


@kernel
def _gradients(loss: LinearLoss, eta: Float[Array, "fits n *classes"]) -> Array:
    return jax.vmap(jax.grad(losses.of_predictor(loss)))(eta)


@kernel
def _terms(loss: Any, eta: Float[Array, "fits n *classes"]) -> Float[Array, "fits n"]:
    return jax.vmap(lambda row: losses.row_terms(loss, row))(eta)


@kernel
def _hessian_times(loss: LinearLoss, eta: Array, vectors: Float[Array, "k n"]) -> Array:
    return jax.vmap(jax.linearize(jax.grad(losses.of_predictor(loss)), eta)[1])(vectors)
