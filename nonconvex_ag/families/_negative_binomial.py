"""Counts that vary more than Poisson's law allows, with the log link."""

import dataclasses
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Float

from nonconvex_ag import losses
from nonconvex_ag.families._poisson import Poisson
from nonconvex_ag.inputs import as_scalar
from nonconvex_ag.numerics import above, enforce

_LEAST_THETA, _MOST_THETA = 1e-4, 1e6  # at the top, counts are Poisson's for any purpose


class NegativeBinomial(Poisson):
    """The variance is ``mu + mu**2 / theta``."""

    core: ClassVar[Any] = losses.NegativeBinomial
    name = "negative_binomial"
    theta: float

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        size, level = super().scales(start)
        return size / (1 + level / self.theta), level / (1 + level / self.theta)

    def least_terms(self) -> np.ndarray:
        logs = np.log(np.where(self.y > 0, self.y, 1))
        return (self.y + self.theta) * np.log1p(self.y / self.theta) - self.y * logs

    def variances(self, eta: np.ndarray) -> np.ndarray:
        mean = super().variances(eta)
        return mean / (1 + mean / self.theta)

    def with_best_theta(self, eta: Float[np.ndarray, "n"]) -> Self:
        """With the ``theta`` of greatest likelihood at the predictor ``eta``."""
        from scipy.optimize import minimize_scalar

        def at(log: float) -> Any:
            return dataclasses.replace(self, theta=float(np.exp(log)))

        bounds, options = np.log([_LEAST_THETA, _MOST_THETA]), {"xatol": 1e-7}
        best = minimize_scalar(
            lambda log: -at(log).log_likelihood(eta, 0), bounds=bounds, options=options
        )
        return at(best.x)

    def _log_base(self) -> np.ndarray:
        from scipy.special import betaln

        y, theta = self.y, self.theta
        return -betaln(y + 1, theta) - np.log(y + theta) - y * np.log(theta)

    def _with_defaults(self) -> Self:
        theta = 1.0 if self.theta is None else as_scalar("theta", self.theta)
        enforce([above("theta", theta, 0)])
        return dataclasses.replace(self, theta=theta)

    def _options(self) -> dict[str, Any]:
        return {"theta": self.theta}
