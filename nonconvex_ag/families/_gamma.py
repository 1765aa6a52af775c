"""Positive amounts whose spread grows with their mean, with the log link."""

import dataclasses
import math
from typing import Any, Self

import numpy as np

from nonconvex_ag.core import losses
from nonconvex_ag.core.numerics import Requirement, enforce
from nonconvex_ag.data.inputs import as_vector
from nonconvex_ag.families._family import BuiltIn, namespace
from nonconvex_ag.families._response import Response


class GammaResponse(Response):
    core, estimates_scale, positive = losses.Gamma, True, True
    ratio = "ratio of means"

    def start(self) -> np.ndarray:
        logs = np.log(self.y) - self.shift
        top = logs[self.weight > 0].max()
        return np.asarray(top + np.log(self.average(np.exp(np.minimum(logs - top, 0)))))

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        return 1 + abs(float(start)), 1.0

    def least_terms(self) -> np.ndarray:
        return 1 + np.log(self.y)

    def variances(self, eta: np.ndarray) -> np.ndarray:
        return np.ones_like(eta)

    def log_likelihood(self, eta: np.ndarray, size: int) -> float:
        """With Pearson's estimate of the shape."""
        shape = 1 / self.scale(eta[None], size)[0]
        constant = shape * np.log(shape) - math.lgamma(shape) + (shape - 1) * np.log(self.y)
        return shape * super().log_likelihood(eta, size) + float(self.weight @ constant)

    def total_misfit(self, deviance: float) -> float:
        """By the saddlepoint approximation, at its likeliest shape."""
        logs = 1 + np.log(2 * np.pi * (deviance + 1e-300)) + 2 * self.average(np.log(self.y))
        return float(self.num_observations * logs)

    def _with_y(self, y: Any) -> Self:
        amounts = as_vector("y", y, len(self.weight))
        enforce([Requirement("y", amounts, lambda y: y > 0, 'positive for family="gamma"')])
        return dataclasses.replace(self, y=amounts)


@dataclasses.dataclass(frozen=True)
class Gamma(BuiltIn):
    """Positive amounts whose spread grows with their mean, with the log link."""

    name, _response = "gamma", GammaResponse

    def mean(self, eta: Any) -> Any:
        return namespace(eta).exp(eta)
