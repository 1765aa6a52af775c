"""Least squares."""

from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from nonconvex_ag import losses
from nonconvex_ag.families._base import Response


class Gaussian(Response):
    core: ClassVar[Any] = losses.LeastSquares
    name, quadratic, in_units_of_y = "gaussian", True, True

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

    def weighted(self, vectors: Float[np.ndarray, "k n"]) -> Float[np.ndarray, "k n"]:
        """Each vector times the Hessian of the squared loss in the predictor."""
        return vectors * self.share
