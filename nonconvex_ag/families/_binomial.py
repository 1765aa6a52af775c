"""Two classes, with the logit link."""

import numpy as np

from nonconvex_ag import losses
from nonconvex_ag.families._multinomial import Multinomial
from nonconvex_ag.inputs import listed


class Binomial(Multinomial):
    name, core = "binomial", losses.Logistic
    metrics = "deviance", "misclassification", "auc"

    @staticmethod
    def mean(eta: np.ndarray) -> np.ndarray:
        return np.exp(-np.logaddexp(0, -eta))

    @property
    def width(self) -> tuple[int, ...]:
        return ()

    def check_fittable(self) -> None:
        if len(self.classes) > 2:
            raise ValueError(
                f"y has {len(self.classes)} classes ({listed(self.classes)}), but "
                'family="binomial" needs 2. Use family="multinomial".'
            )
        super().check_fittable()

    def start(self) -> np.ndarray:
        return np.asarray(np.diff(super().start())[0] - self.average(self.shift))

    def variances(self, eta: np.ndarray) -> np.ndarray:
        odds = np.exp(-np.abs(eta + self.shift))
        return odds / (1 + odds) ** 2
