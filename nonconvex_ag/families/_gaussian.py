"""Least squares."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from nonconvex_ag.core import losses
from nonconvex_ag.families._family import BuiltIn
from nonconvex_ag.families._response import Response


class GaussianResponse(Response):
    core: ClassVar[Any] = losses.LeastSquares
    quadratic: ClassVar[bool] = True
    in_units_of_y, estimates_scale, explained = True, True, "R squared"

    def start(self) -> np.ndarray:
        y = self.y - self.shift
        anchor = y[np.argmax(self.weight)]  # so that a constant y leaves residuals of exactly 0
        return np.asarray(anchor + self.average((y - anchor).T))

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        apart = np.where(self.weight > 0, (self.y - self.shift - start).T, 0)
        if (largest := np.abs(apart).max()) > 1e75 or 0 < largest < 1e-75:
            raise ValueError(f"y varies by {largest:.1e}, which is out of range. Rescale it.")
        return float(np.sqrt(np.sum(self.average(apart**2)))), 1.0

    def variances(self, eta: np.ndarray) -> np.ndarray:
        return np.ones_like(eta)

    def weighted(self, vectors: Float[np.ndarray, "k n"]) -> Float[np.ndarray, "k n"]:
        """Each vector times the Hessian of the squared loss in the predictor."""
        return vectors * self.share

    def slopes(self, eta: np.ndarray) -> np.ndarray:
        return self.weighted(eta + self.shift - self.y)

    def log_likelihood(self, eta: np.ndarray, size: int) -> float:
        return -self.total_misfit(self.average(self.deviances(eta[None])[0])) / 2

    def total_misfit(self, deviance: float) -> float:
        """At the likeliest variance. Weights that are not counts are relative precisions."""
        rows, width = self.num_observations, np.prod(self.width)
        precisions = 1 if self.counted else rows * self.share[self.weight > 0]
        with np.errstate(divide="ignore"):
            logs = rows * (1 + np.log(2 * np.pi * deviance / width)) - np.sum(np.log(precisions))
        return float(width * logs)

    def deviances(self, eta: np.ndarray) -> np.ndarray:
        return (eta + self.shift - self.y) ** 2 if self.quadratic else super().deviances(eta)


@dataclasses.dataclass(frozen=True)
class Gaussian(BuiltIn):
    """Least squares."""

    name, _response = "gaussian", GaussianResponse

    def mean(self, eta: Any) -> Any:
        return eta
