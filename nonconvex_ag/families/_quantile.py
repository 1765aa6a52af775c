"""A conditional quantile, by the check loss smoothed with a logistic kernel."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from nonconvex_ag.core.losses import RowwiseLoss, weighted_gram
from nonconvex_ag.core.numerics import Requirement, above, as_number, enforce, softplus
from nonconvex_ag.core.numerics.tree import like
from nonconvex_ag.data.inputs import as_scalar
from nonconvex_ag.families._family import BuiltIn
from nonconvex_ag.families._huber import HuberResponse

_COVERED = 0.6  # times sqrt(level * (1 - level)) / n**0.2: the share of rows within two bandwidths
_FAR = 0.01  # the model's curvature for a row far from the kink, over its distance


class QuantileLoss(RowwiseLoss):
    level: Any = eqx.field(default=0.5, converter=as_number)
    bandwidth: Any = eqx.field(default=1.0, converter=as_number)
    _max_curvature = None

    def _terms(self, eta: Array) -> Array:
        residual, width = like(self.y, eta) - eta, like(self.bandwidth, eta)
        return like(self.level, eta) * residual + width * softplus(-residual / width)

    def _hessian(self, columns: Array, eta: Array, rough: bool) -> Array:
        """Most rows have no curvature. They get a little, so the model has a minimum."""
        width = like(self.bandwidth, eta)
        size = jnp.abs(like(self.y, eta) - eta) / width
        curvature = (_density(jnp.exp(-size)) + _FAR / jnp.maximum(size, 4)) / width
        return weighted_gram(columns, jnp.sqrt(jax.grad(self._mean)(eta) * curvature)[None], rough)


@dataclasses.dataclass(frozen=True)
class QuantileResponse(HuberResponse):
    core, rough_nuisance = QuantileLoss, True
    estimating: bool = False

    @classmethod
    def misfit(cls, deviance: np.ndarray, null: float, width: int) -> np.ndarray:
        """That of the asymmetric Laplace distribution."""
        return 2 * super().misfit(deviance, null, width)

    @property
    def nuisance(self) -> float | None:
        return np.log(self.family.bandwidth) if self.estimating else None

    def refitted(self, eta: np.ndarray) -> Self:
        """The bandwidth follows the residuals near 0, so it suits a tail too."""
        level, distance = self.family.level, np.abs(self.y - self.shift - eta)
        share = _COVERED * np.sqrt(level * (1 - level)) / self.num_observations**0.2
        typical = self.quantile(distance) or self.average(distance)
        least = 1e-6 * self.average(np.abs(self.y - self.shift - self.start()))  # an exact fit's
        width = max(self.quantile(distance, share), share * typical / 2, least) / 2 or 1.0
        if self.family.bandwidth and abs(np.log(width / self.family.bandwidth)) < 0.4:
            return self
        return dataclasses.replace(self, family=Quantile(level, width))

    def start(self) -> np.ndarray:
        return np.asarray(self.quantile(self.y - self.shift, self.family.level))

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        return 1.0, float(self.average(self.variances(np.full((1, 1), start)))[0]) + 1e-300

    def least_terms(self) -> float:
        level = self.family.level
        return -self.family.bandwidth * (level * np.log(level) + (1 - level) * np.log1p(-level))

    def variances(self, eta: np.ndarray) -> np.ndarray:
        width = self.family.bandwidth
        return _density(np.exp(-np.abs(self.y - self.shift - eta) / width)) / width

    def is_likelihood(self, eta: np.ndarray) -> np.ndarray:
        return np.zeros(len(eta), bool)

    def _with_defaults(self) -> Self:
        if self.family.bandwidth is not None:
            return self
        return dataclasses.replace(self, estimating=True).refitted(self.start())

    def _options(self) -> dict[str, Any]:
        return dict(vars(self.family))


@dataclasses.dataclass(frozen=True)
class Quantile(BuiltIn):
    """The ``level`` quantile of y. The default ``bandwidth`` suits the residuals."""

    level: float = 0.5
    bandwidth: float | None = None

    name, _response = "quantile", QuantileResponse

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", as_scalar("level", self.level))
        enforce([Requirement("level", self.level, lambda level: 0 < level < 1, "in (0, 1)")])
        if self.bandwidth is not None:
            object.__setattr__(self, "bandwidth", as_scalar("bandwidth", self.bandwidth))
            enforce([above("bandwidth", self.bandwidth, 0)])

    def mean(self, eta: Any) -> Any:
        return eta


def _density(odds: Any) -> Any:
    return odds / (1 + odds) ** 2
