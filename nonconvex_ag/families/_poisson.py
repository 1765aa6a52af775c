"""Counts and rates, with the log link."""

import dataclasses
from typing import Any, ClassVar, Self

import numpy as np

from nonconvex_ag.core import losses
from nonconvex_ag.data.inputs import as_counts
from nonconvex_ag.families._family import BuiltIn, namespace
from nonconvex_ag.families._response import Response


class PoissonResponse(Response):
    core: ClassVar[Any] = losses.Poisson
    positive = True
    ratio: ClassVar[str] = "rate ratio"

    def check_fittable(self) -> None:
        if not self.average(self.y) > 0:
            raise ValueError("Every count in y is 0, so the model has no finite fit.")

    def start(self) -> np.ndarray:
        top = np.max(np.where(self.weight > 0, self.shift, -np.inf))
        exposure = self.average(np.exp(np.minimum(self.shift - top, 0)))
        return np.asarray(np.log(self.average(self.y) / exposure) - top)

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        level = float(self.average(self.y))
        return level * (1 + abs(np.log(level))), level

    def least_terms(self) -> np.ndarray:
        return self.y - self.y * np.log(np.where(self.y > 0, self.y, 1))

    def variances(self, eta: np.ndarray) -> np.ndarray:
        return self.family.mean(np.where(self.weight > 0, eta + self.shift, 0))

    def _log_base(self) -> np.ndarray:
        from scipy.special import gammaln

        return -gammaln(self.y + 1)

    def _with_y(self, y: Any) -> Self:
        return dataclasses.replace(self, y=as_counts(y, len(self.weight)))


@dataclasses.dataclass(frozen=True)
class Poisson(BuiltIn):
    """Counts and rates, with the log link."""

    name, _response = "poisson", PoissonResponse

    def mean(self, eta: Any) -> Any:
        return namespace(eta).exp(eta)
