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
    core, quadratic, explained = losses.Huber, False, Response.explained

    def start(self) -> np.ndarray:
        return np.asarray(self._median(self.y - self.shift))

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        return min(super().scales(start)[0], self.family.delta or np.inf), 1.0

    def variances(self, eta: np.ndarray) -> np.ndarray:
        within = self.average(np.abs(self.y - self.shift - eta) <= self.family.delta)
        return np.maximum(within, 1 / self.num_observations)[:, None] + 0 * eta

    def slopes(self, eta: np.ndarray) -> np.ndarray:
        return Response.slopes(self, eta)

    def log_likelihood(self, eta: np.ndarray, size: int) -> float:
        raise ValueError("Huber's loss is no likelihood. See the fit's deviance.")

    def _with_defaults(self) -> Self:
        if self.family.delta is not None:
            enforce([above("huber_delta", as_scalar("huber_delta", self.family.delta), 0)])
            return dataclasses.replace(self, family=Huber(float(self.family.delta)))
        distance = np.abs(self.y - self.shift - self.start())
        spread = _MAD_TO_SD * self._median(distance) or self.average(distance) or 1.0
        return dataclasses.replace(self, family=Huber(_EFFICIENT * float(spread)))

    def _options(self) -> dict[str, Any]:
        return {"delta": self.family.delta}

    def _median(self, values: np.ndarray) -> float:
        order = np.argsort(values)
        middle = np.searchsorted(np.cumsum(self.share[order]), [0.5 - 1e-12, 0.5 + 1e-12])
        return float(values[order[middle]].mean())


@dataclasses.dataclass(frozen=True)
class Huber(BuiltIn):
    """Least squares up to ``delta``, and linear beyond. See `fit_path`'s ``huber_delta``."""

    delta: float | None = None

    name, _response = "huber", HuberResponse
    _options: ClassVar[dict[str, str]] = {"huber_delta": "delta"}

    def mean(self, eta: Any) -> Any:
        return eta
