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
    quadratic, in_units_of_y, estimates_scale, explained = True, True, True, "R squared"

    def start(self) -> np.ndarray:
        y = self.y - self.shift
        anchor = y[np.argmax(self.weight)]  # so that a constant y leaves residuals of exactly 0
        return np.asarray(anchor + self.average(y - anchor))

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        with np.errstate(over="ignore"):
            spread = float(np.sqrt(self.average((self.y - self.shift - start) ** 2)))
        if spread > 1e75 or 0 < spread < 1e-75:
            raise ValueError(f"y varies by {spread:.1e}, which is out of range. Rescale it.")
        return spread, 1.0

    def variances(self, eta: np.ndarray) -> np.ndarray:
        return np.ones_like(eta)

    def weighted(self, vectors: Float[np.ndarray, "k n"]) -> Float[np.ndarray, "k n"]:
        """Each vector times the Hessian of the squared loss in the predictor."""
        return vectors * self.share

    def slopes(self, eta: np.ndarray) -> np.ndarray:
        return self.weighted(eta + self.shift - self.y)

    def log_likelihood(self, eta: np.ndarray, size: int) -> float:
        """At the likeliest variance. Weights that are not counts are relative precisions."""
        rows, variance = self.num_observations, self.average(self.residuals(eta) ** 2)
        precisions = 1 if self.counted else rows * self.share[self.weight > 0]
        with np.errstate(divide="ignore"):
            return (
                float(np.sum(np.log(precisions)) - rows * np.log(2 * np.pi * np.e * variance)) / 2
            )


@dataclasses.dataclass(frozen=True)
class Gaussian(BuiltIn):
    """Least squares."""

    name, _response = "gaussian", GaussianResponse

    def mean(self, eta: Any) -> Any:
        return eta
