"""Huber's robust regression."""

import dataclasses
from typing import Any, ClassVar, Self

import numpy as np

from nonconvex_ag.core import losses
from nonconvex_ag.core.numerics import above, enforce
from nonconvex_ag.data.inputs import as_scalar
from nonconvex_ag.families._family import BuiltIn
from nonconvex_ag.families._gaussian import GaussianResponse
from nonconvex_ag.families._response import Response

_MAD_TO_SD = 1.4826  # for normal data
_EFFICIENT = 1.345  # in standard deviations, the delta that is 95% efficient on normal data


class HuberResponse(GaussianResponse):
    core: ClassVar[Any] = losses.Huber
    quadratic, explained = False, Response.explained

    def start(self) -> np.ndarray:
        return np.asarray(self.quantile(self.y - self.shift))

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        return min(super().scales(start)[0], self.family.delta or np.inf), 1.0

    def variances(self, eta: np.ndarray) -> np.ndarray:
        within = self.average(np.abs(self.y - self.shift - eta) <= self.family.delta)
        return np.maximum(within, 1 / self.num_observations)[:, None] + 0 * eta

    def slopes(self, eta: np.ndarray) -> np.ndarray:
        return Response.slopes(self, eta)

    def log_likelihood(self, eta: np.ndarray, size: int) -> float:
        raise ValueError(f"The {self.family.name} loss is no likelihood. See the fit's deviance.")

    def total_misfit(self, deviance: float) -> float:
        return 0.0

    def _with_defaults(self) -> Self:
        if self.family.delta is not None:
            enforce([above("huber_delta", as_scalar("huber_delta", self.family.delta), 0)])
            return dataclasses.replace(self, family=Huber(float(self.family.delta)))
        distance = np.abs(self.y - self.shift - self.start())
        spread = _MAD_TO_SD * self.quantile(distance) or self.average(distance) or 1.0
        return dataclasses.replace(self, family=Huber(_EFFICIENT * float(spread)))

    def _options(self) -> dict[str, Any]:
        return {"delta": self.family.delta}


@dataclasses.dataclass(frozen=True)
class Huber(BuiltIn):
    """Least squares up to ``delta``, and linear beyond. See `fit_path`'s ``huber_delta``."""

    delta: float | None = None

    name, _response = "huber", HuberResponse
    _options: ClassVar[dict[str, str]] = {"huber_delta": "delta"}

    def mean(self, eta: Any) -> Any:
        return eta
