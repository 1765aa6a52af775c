"""Two classes, or proportions, with the logit link."""

import dataclasses
from typing import Any, Self

import numpy as np

from nonconvex_ag import losses
from nonconvex_ag.families._multinomial import Multinomial
from nonconvex_ag.inputs import are_proportions, as_labels, listed


class Binomial(Multinomial):
    name, core = "binomial", losses.Logistic
    metrics = "deviance", "misclassification", "auc"

    classes: Any  # None if y holds proportions

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        return np.exp(-np.logaddexp(0, -eta))

    @property
    def width(self) -> tuple[int, ...]:
        return ()

    @property
    def separable(self) -> bool:
        return self.classes is not None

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

    def _with_y(self, y: Any) -> Self:
        labels = as_labels("y", y, len(self.weight))
        if self.classes is None and are_proportions(labels):
            return dataclasses.replace(self, y=labels.astype(float))
        return super()._with_y(labels)
