"""The numbers of a fitted path, on which its selection rules and summary work."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from nonconvex_ag.core.problem import SATURATED
from nonconvex_ag.data.inputs import Encoding
from nonconvex_ag.data.plink import Variants
from nonconvex_ag.data.storage import Matrix, Standardized
from nonconvex_ag.families import Family, Response, response_kind, restored
from nonconvex_ag.regression.results._false_discoveries import Thresholds, by_chance
from nonconvex_ag.regression.results._format import upgraded

PER_FIT = {"per_fit": True}  # marks a field with one leading entry a lambda


@dataclass(frozen=True, eq=False)
class Inference:
    """For each fit, statistics of the ``columns`` that some fit uses; NaN where it has none."""

    columns: Int[np.ndarray, "k"]
    z: Float[np.ndarray, "fits k"] = field(metadata=PER_FIT)
    mfdr: Float[np.ndarray, "fits k"] = field(metadata=PER_FIT)
    debiased: Float[np.ndarray, "fits k"] = field(metadata=PER_FIT)
    se: Float[np.ndarray, "fits k"] = field(metadata=PER_FIT)
    # Whether they rest on the scores' own variance, and not on the model's.
    robust: Bool[np.ndarray, "fits"] | None = field(default=None, metadata=PER_FIT)


class Rows:
    """The training data, for inference on demand. They stay in this process, and are not saved."""

    def __init__(
        self, matrix: Matrix, response: Response, mean: np.ndarray, thresholds: Thresholds
    ) -> None:
        self.own, self.response, self.thresholds = matrix.retained(), response, thresholds
        self._mean, self._first = mean, self.own.row(0)

    def __reduce__(self) -> tuple:
        return type(None), ()

    def matrix(self) -> Matrix:
        """X. A large one is still the caller's, so this checks that it is as it was."""
        if self.own.is_private:
            return self.own
        self.own.reserve()
        mean, variance = self.own.moments(self.response.share)
        same = np.abs(mean - self._mean) <= 1e-9 * (np.abs(mean) + np.sqrt(variance))
        if not (same.all() and np.array_equal(self.own.row(0), self._first)):
            raise ValueError("X has changed since the fit.")
        return self.own


@dataclass(frozen=True, eq=False)
class Training:
    """What prediction, selection and inference need to know of the training data."""

    num_observations: float
    mean: Float[np.ndarray, "p"]
    scale: Float[np.ndarray, "p"]
    penalized: Bool[np.ndarray, "p"]
    droppable_unit: Int[np.ndarray, "p"]  # each column's group; -1 if it must stay in the model
    centered: bool
    has_offset: bool
    settings: dict[str, Any]  # the family's
    event_times: Float[np.ndarray, "events"] | None
    expected_false: Float[np.ndarray, "fits"] | None = field(metadata=PER_FIT)
    log_hazards: Float[np.ndarray, "fits events"] | None = field(metadata=PER_FIT)
    event_strata: np.ndarray | None = None
    weights_are_counts: bool | None = None
    num_rows: int | None = None  # that have weight
    missing: str = "raise"
    num_dropped: int = 0
    encoding: Encoding | None = None
    variants: Variants | None = None
    covariate_encoding: Encoding | None = None
    inference: Inference | None = None
    separable: bool | None = None  # None in older files, where it follows from the family
    rows: Rows | None = None
    own_family: Family | None = None  # unless it is a built-in one

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded("Training", state))


@dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """The base of `PathFit`, which describes the fields."""

    family: str
    penalty: str
    gamma: float | None
    l1_ratio: float
    lambdas: Float[np.ndarray, "fits"] = field(metadata=PER_FIT)
    coef: Float[np.ndarray, "fits p *classes"] = field(metadata=PER_FIT)
    intercept: Float[np.ndarray, "fits *classes"] = field(metadata=PER_FIT)
    kkt: Float[np.ndarray, "fits"] = field(metadata=PER_FIT)
    converged: Bool[np.ndarray, "fits"] = field(metadata=PER_FIT)
    deviance: Float[np.ndarray, "fits"] = field(metadata=PER_FIT)
    null_deviance: float
    stop_reason: str | None
    feature_names: np.ndarray | None
    classes: np.ndarray | None
    alleles: np.ndarray | None
    _training: Training

    @property
    def num_active(self) -> Int[np.ndarray, "fits"]:
        """The number of features that each fit uses."""
        return np.count_nonzero(self._active(), axis=1)

    @property
    def num_dropped(self) -> int:
        """The number of rows that were left out for their gaps."""
        return self._training.num_dropped

    @property
    def theta(self) -> float | None:
        """The negative binomial's ``theta``, as given or as estimated."""
        return getattr(self._family, "theta", None)

    def mfdr(self) -> Float[np.ndarray, "fits"]:
        """Breheny's marginal false discovery rate at each lambda.

        It estimates the share of the selected features that are independent of the response, and
        is conservative when features are correlated. A saturated fit gets 1: its fitted variances
        vanish, so the formula would call every feature real.
        """
        if (expected := self._completed()._training.expected_false) is None:
            raise ValueError(
                "mfdr covers no fit with groups or a kinship, nor the huber or multinomial family."
            )
        selected = np.count_nonzero(self._active() & self._training.penalized, axis=1)
        false = np.where(self._saturated(), np.inf, expected)
        return np.minimum(false, selected) / np.maximum(selected, 1)

    def _active(self) -> Bool[np.ndarray, "fits p"]:
        return self.coef != 0 if self.coef.ndim == 2 else np.asarray(self.coef.any(2))

    @property
    def _family(self) -> Family:
        own = self._training.own_family
        return restored(self.family, self._training.settings) if own is None else own

    @property
    def _kind(self) -> type[Response]:
        return response_kind(self._family)

    @property
    def _separable(self) -> bool:
        known = self._training.separable
        return self._kind.saturates(self.classes) if known is None else known

    def _saturated(self) -> Bool[np.ndarray, "fits"]:
        return self._separable & (self.deviance < SATURATED * self.null_deviance)

    def _dropped_note(self) -> list[str]:
        return [f"{self.num_dropped:,} incomplete rows were dropped"] if self.num_dropped else []

    def _names(self, columns: np.ndarray) -> list[str]:
        known = self.feature_names
        return [f"x{j}" for j in columns] if known is None else known[columns].tolist()

    def _rows(self, index: Any) -> Self:
        return map_fits(self, lambda rows: rows[index])

    def _with_training(self, **changes: Any) -> Self:
        return dataclasses.replace(self, _training=dataclasses.replace(self._training, **changes))

    def _completed(self, design: Standardized | None = None) -> Self:
        """With ``expected_false`` and ``log_hazards``, which wait until needed if X is a copy."""
        training, rows = self._training, self._training.rows
        if rows is None or training.expected_false is not None or training.log_hazards is not None:
            return self
        response, terms = rows.response, rows.thresholds
        if design is None and rows.own.is_private:
            options = training.centered, terms.standardize, terms.excluded
            design = Standardized(rows.own, response.share, *options)
        return (
            self
            if design is None
            else self._with_training(**by_chance(self, response, design, terms))
        )

    def _link(self, matrix: Matrix) -> np.ndarray:
        return matrix.times(self.coef) + self.intercept[:, None]


def map_fits(record: Any, function: Any) -> Any:
    """A copy with ``function`` applied to each field that has one entry a lambda."""
    changes = {}
    for each in dataclasses.fields(record):
        value = getattr(record, each.name)
        if isinstance(value, Training | Inference):
            changes[each.name] = map_fits(value, function)
        elif each.metadata == PER_FIT and value is not None:
            changes[each.name] = function(value)
    return dataclasses.replace(record, **changes)
