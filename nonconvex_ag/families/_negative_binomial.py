"""Counts that vary more than Poisson's law allows, with the log link."""

import dataclasses
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Float

from nonconvex_ag.core import losses
from nonconvex_ag.core.numerics import above, enforce
from nonconvex_ag.data.inputs import as_scalar
from nonconvex_ag.families._family import BuiltIn, namespace
from nonconvex_ag.families._poisson import PoissonResponse

_LEAST_THETA, _MOST_THETA = 1e-4, 1e6  # at the top, counts are Poisson's for any purpose


@dataclasses.dataclass(frozen=True)
class NegativeBinomialResponse(PoissonResponse):
    core: ClassVar[Any] = losses.NegativeBinomial
    estimating: bool = False

    @property
    def theta(self) -> float:
        return self.family.theta

    @property
    def nuisance(self) -> float | None:
        return 1 / self.theta if self.estimating else None

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        size, level = super().scales(start)
        return size / (1 + level / self.theta), level / (1 + level / self.theta)

    def least_terms(self) -> np.ndarray:
        logs = np.log(np.where(self.y > 0, self.y, 1))
        return (self.y + self.theta) * np.log1p(self.y / self.theta) - self.y * logs

    def variances(self, eta: np.ndarray) -> np.ndarray:
        mean = super().variances(eta)
        return mean / (1 + mean / self.theta)

    def refitted(self, eta: Float[np.ndarray, "n"]) -> Self:
        from scipy.optimize import minimize_scalar

        def at(log: float) -> Any:
            return dataclasses.replace(self, family=NegativeBinomial(float(np.exp(log))))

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
        return dataclasses.replace(
            self, family=NegativeBinomial(theta), estimating=self.theta is None
        )

    def _options(self) -> dict[str, Any]:
        return {"theta": self.theta}


@dataclasses.dataclass(frozen=True)
class NegativeBinomial(BuiltIn):
    """Counts of variance ``mu + mu**2 / theta``. By default ``theta`` is estimated."""

    theta: float | None = None

    name, _response = "negative_binomial", NegativeBinomialResponse
    _options: ClassVar[dict[str, str]] = {"theta": "theta"}

    def mean(self, eta: Any) -> Any:
        return namespace(eta).exp(eta)
