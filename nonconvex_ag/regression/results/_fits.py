"""The numbers of a fitted path, on which its selection rules and summary work."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from nonconvex_ag.core.numerics import enforce, nonnegative
from nonconvex_ag.core.problem import SATURATED
from nonconvex_ag.data.inputs import Coding
from nonconvex_ag.data.plink import Variants
from nonconvex_ag.data.storage import Matrix, Standardized
from nonconvex_ag.families import Family, Response, likeliest, response_kind, restored
from nonconvex_ag.regression.results._false_discoveries import Thresholds, by_chance
from nonconvex_ag.regression.results._format import upgraded

PER_FIT = {"per_fit": True}  # marks a field with one leading entry a lambda


@dataclass(frozen=True, eq=False)
class Inference:
    """For each fit, statistics of the ``columns`` that some fit uses; NaN where it has none.

    ``chi2`` is Wald's statistic for a column's whole term, on ``df`` degrees of freedom.
    """

    columns: Int[np.ndarray, "k"]
    z: Float[np.ndarray, "fits k *classes"] = field(metadata=PER_FIT)
    mfdr: Float[np.ndarray, "fits k"] = field(metadata=PER_FIT)
    debiased: Float[np.ndarray, "fits k *classes"] = field(metadata=PER_FIT)
    se: Float[np.ndarray, "fits k *classes"] = field(metadata=PER_FIT)
    # Whether they rest on the scores' own variance, and not on the model's.
    robust: Bool[np.ndarray, "fits"] | None = field(default=None, metadata=PER_FIT)
    chi2: Float[np.ndarray, "fits k"] | None = field(default=None, metadata=PER_FIT)
    df: Float[np.ndarray, "fits k"] | None = field(default=None, metadata=PER_FIT)


class Rows:
    """The training data, for inference on demand. They stay in this process, and are not saved."""

    def __init__(
        self,
        matrix: Matrix,
        response: Response,
        mean: np.ndarray,
        thresholds: Thresholds,
        used: Int[np.ndarray, "k"],
    ) -> None:
        self.own, self.response, self.thresholds = matrix.retained(), response, thresholds
        self._mean, self._used = mean, used
        self._fingerprint = None if self.own.is_private else self.own.fingerprint(used)

    def __reduce__(self) -> tuple:
        return type(None), ()

    def matrix(self) -> Matrix:
        """X. A large one is still the caller's, so this checks that it is as it was."""
        if self.own.is_private:
            return self.own
        self.own.reserve()
        same = np.array_equal(self.own.fingerprint(self._used), self._fingerprint)  # type: ignore[arg-type]
        if same and self.own.on_disk:  # there the fingerprint leaves most columns out
            mean, variance = self.own.moments(self.response.share)
            same = np.allclose(mean, self._mean, 1e-9, 1e-9 * np.sqrt(variance))
        if not same:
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
    strata: np.ndarray | None = None  # all of them, with or without an event
    weights_are_counts: bool | None = None
    num_rows: int | None = None  # that have weight
    missing: str = "raise"
    num_dropped: int = 0
    encoding: Coding | None = None
    variants: Variants | None = None
    covariate_encoding: Coding | None = None
    inference: Inference | None = None
    separable: bool | None = None  # None in older files, where it follows from the family
    term: Int[np.ndarray, "p"] | None = None  # None if each column is one
    term_names: np.ndarray | None = None  # of the first terms; the others are single columns
    relax: float = 0.0
    cutpoints: Float[np.ndarray, "fits k"] | None = field(default=None, metadata=PER_FIT)
    num_estimated: int | None = None  # a scale, or the like
    null_misfit: float | None = None  # minus twice the null model's log-likelihood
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

    @property
    def relax(self) -> float:
        """How far each fit was moved toward the unpenalized fit of its features."""
        return self._training.relax

    @property
    def cutpoints(self) -> Float[np.ndarray, "fits k"] | None:
        """For an ordinal fit: ``P(y <= classes[k])`` is the sigmoid of the k-th less the link."""
        return self._training.cutpoints

    def aic(self) -> Float[np.ndarray, "fits"]:
        """Minus twice the log-likelihood, plus 2 for each parameter, as R counts them.

        For a loss that is no full likelihood, it is known only up to a constant.
        """
        return self._criterion(2.0)

    def bic(self) -> Float[np.ndarray, "fits"]:
        """As `aic`, with the log of the number of observations in place of 2."""
        return self._criterion(np.log(self._training.num_observations))

    def ebic(self, gamma: float = 1.0) -> Float[np.ndarray, "fits"]:
        """`bic`, plus ``2 * gamma`` times the log of the number of models of the same size."""
        enforce([nonnegative("gamma", gamma)])
        return self.bic() + gamma * self._search()

    def mfdr(self) -> Float[np.ndarray, "fits"]:
        """Breheny's marginal false discovery rate at each lambda.

        It estimates the share of the selected features that are independent of the response, and
        is conservative when features are correlated. A saturated fit gets 1: its fitted variances
        vanish, so the formula would call every feature real.
        """
        if (expected := self._completed()._training.expected_false) is None:
            raise ValueError(
                "mfdr covers no fit with groups, a formula's terms or a kinship, nor the huber, "
                "quantile, multinomial or multigaussian family."
            )
        selected = np.count_nonzero(self._active() & self._training.penalized, axis=1)
        false = np.where(self._saturated(), np.inf, expected)
        return np.minimum(false, selected) / np.maximum(selected, 1)

    def _criterion(self, cost: float) -> Float[np.ndarray, "fits"]:
        training, width = self._training, np.size(self.intercept[0])
        fixed = training.centered * self._kind.has_intercept * (width - self._contrasts_only)
        fixed += training.num_estimated or 0
        fixed += 0 if training.cutpoints is None else training.cutpoints.shape[1]
        misfit = self._null_misfit() + training.num_observations * self._misfit()
        return misfit + cost * (self._sizes() + fixed)

    def _null_misfit(self) -> float:
        """0 in files from before it was kept."""
        if (rows := self._training.rows) is None:
            return self._training.null_misfit or 0.0
        misfit = rows.response.total_misfit(self.null_deviance)
        return misfit if np.isfinite(misfit) else 0.0

    def _misfit(self) -> Float[np.ndarray, "fits"]:
        return self._kind.misfit(self.deviance, self.null_deviance, np.size(self.intercept[0]))

    def _sizes(self) -> Int[np.ndarray, "fits"]:
        """The number of free coefficients."""
        nonzero = self.coef.reshape(*self.coef.shape[:2], -1) != 0
        return nonzero.sum((1, 2)) - (nonzero.all(2).sum(1) if self._contrasts_only else 0)

    def _search(self) -> Float[np.ndarray, "fits"]:
        """Twice the log of the number of models as large as each."""
        penalized = self._training.penalized
        sizes = np.count_nonzero(self._active() & penalized, axis=1).tolist()
        return 2 * np.array([math.log(math.comb(int(penalized.sum()), k)) for k in sizes])

    @property
    def _contrasts_only(self) -> bool:
        """Whether adding a constant to a feature's coefficients in all classes changes nothing."""
        return self.coef.ndim == 3 and not self._kind.shares_support

    def _classes_of(self, chances: Float[np.ndarray, "fits n *classes"]) -> np.ndarray:
        if self.classes is None or not self._kind.classifies(self.classes):
            raise ValueError(f'kind is "class", but the {self.family} family has no classes.')
        if np.isnan(chances).any():
            raise ValueError(
                'A row has a gap or a new level, so it has no class. Fit with missing="mean", or '
                'pass unseen="mean".'
            )
        return self.classes[likeliest(chances)]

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

    def _weights_note(self) -> list[str]:
        rows, copies = self._training.num_rows, self._training.num_observations
        if not rows or copies <= rows + 0.5:
            return []
        return [f"weights count copies, so {rows:,} rows stand for {copies:,.0f} observations"]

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
