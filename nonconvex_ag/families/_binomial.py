"""Two classes, or proportions, with the logit link."""

import dataclasses
from typing import Any, Self

import numpy as np

from nonconvex_ag.core import losses
from nonconvex_ag.core.numerics import enforce, nonnegative
from nonconvex_ag.data.inputs import (
    are_proportions,
    as_columns,
    as_labels,
    as_weights,
    listed,
    width_of,
)
from nonconvex_ag.families._family import BuiltIn, namespace
from nonconvex_ag.families._multinomial import MultinomialResponse
from nonconvex_ag.families._response import Response


@dataclasses.dataclass(frozen=True)
class BinomialResponse(MultinomialResponse):
    core = losses.Logistic
    metrics = "deviance", "misclassification", "auc"

    classes: Any = None  # None if y holds proportions
    trials: np.ndarray | None = None

    @property
    def width(self) -> tuple[int, ...]:
        return ()

    def check_fittable(self) -> None:
        if self.classes is None:
            if self.average(self.y) in (0, 1):
                raise ValueError("Every proportion in y is 0, or is 1, so there is no finite fit.")
        elif len(self.classes) > 2:
            raise ValueError(
                f"y has {len(self.classes)} classes ({listed(self.classes)}), but "
                'family="binomial" needs 2. Use family="multinomial".'
            )
        else:
            super().check_fittable()

    def start(self) -> np.ndarray:
        odds = self.average(self.y) / self.average(1 - self.y)
        return np.asarray(np.log(odds) - self.average(self.shift))

    def least_terms(self) -> np.ndarray:
        parts = np.stack([self.y, 1 - self.y])
        return -np.sum(parts * np.log(np.where(parts > 0, parts, 1)), 0)

    def variances(self, eta: np.ndarray) -> np.ndarray:
        odds = np.exp(-np.abs(eta + self.shift))
        return odds / (1 + odds) ** 2

    def kinds(self) -> np.ndarray:
        return self.y > 0.5

    def residuals(self, eta: np.ndarray) -> np.ndarray:
        return Response.residuals(self, eta)

    def information(self, columns: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return Response.information(self, columns, eta)

    def _log_base(self) -> Any:
        """The number of ways to order a row's outcomes, shared among its trials."""
        from scipy.special import betaln

        if self.trials is None:
            return 0.0
        n, k = np.maximum(self.trials, 1e-300), self.trials * self.y
        return (-betaln(k + 1, n - k + 1) - np.log1p(n)) / n

    def _with_y(self, y: Any) -> Self:
        rows, trials = len(self.weight), self.weight if self.counted else None
        if width_of(y, rows) == 2:
            counts = as_columns(y, rows, ("successes", "failures"))
            enforce([nonnegative("y", counts)])
            trials = counts.sum(1)
            y = counts[:, 0] / np.where(trials > 0, trials, 1)
            self = dataclasses.replace(self, weight=as_weights(self.weight * trials, rows))
        labels = as_labels("y", y, rows)
        if self.classes is None and are_proportions(labels):
            return dataclasses.replace(self, y=labels.astype(float), trials=trials)
        return MultinomialResponse._with_y(self, y)


@dataclasses.dataclass(frozen=True)
class Binomial(BuiltIn):
    """Two classes, or proportions, with the logit link."""

    name, _response = "binomial", BinomialResponse

    def mean(self, eta: Any) -> Any:
        xp = namespace(eta)
        return xp.exp(-xp.logaddexp(0, -eta))
