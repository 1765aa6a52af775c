"""Amounts that are often exactly zero, such as claims or rainfall, with the log link."""

import dataclasses
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from nonconvex_ag.core.losses import RowwiseLoss
from nonconvex_ag.core.numerics import Requirement, as_number, enforce
from nonconvex_ag.core.numerics.tree import like
from nonconvex_ag.data.inputs import as_scalar, as_vector
from nonconvex_ag.families._family import BuiltIn, namespace
from nonconvex_ag.families._poisson import PoissonResponse


class TweedieLoss(RowwiseLoss):
    power: Any = eqx.field(default=1.5, converter=as_number)
    _max_curvature: ClassVar[float | None] = None

    def _terms(self, eta: Array) -> Array:
        y, power = like(self.y, eta), like(self.power, eta)
        up, down = self._counted((2 - power) * eta), self._counted((1 - power) * eta)
        return jnp.exp(up) / (2 - power) + y * jnp.exp(jnp.where(y > 0, down, 0)) / (power - 1)


class TweedieResponse(PoissonResponse):
    core, estimates_scale, ratio = TweedieLoss, True, "ratio of means"

    def start(self) -> np.ndarray:
        power, top = self.family.power, np.max(np.where(self.weight > 0, self.shift, -np.inf))
        exposure = np.exp(np.where(self.weight > 0, self.shift - top, 0))
        seen, expected = self.y * exposure ** (1 - power), exposure ** (2 - power)
        return np.asarray(np.log(self.average(seen) / self.average(expected)) - top)

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        level = float(self.average(self.y)) ** (2 - self.family.power)
        return level * (1 + abs(float(start))), level

    def least_terms(self) -> np.ndarray:
        power = self.family.power
        return self.y ** (2 - power) / ((2 - power) * (power - 1))

    def variances(self, eta: np.ndarray) -> np.ndarray:
        return super().variances(eta) ** (2 - self.family.power)

    def log_likelihood(self, eta: np.ndarray, size: int) -> float:
        raise ValueError("Tweedie's density is not computed. See the fit's deviance.")

    def total_misfit(self, deviance: float) -> float:
        return 0.0

    def _with_y(self, y: Any) -> Self:
        amounts = as_vector("y", y, len(self.weight))
        enforce([Requirement("y", amounts, lambda y: y >= 0, "at least 0 for Tweedie's family")])
        return dataclasses.replace(self, y=amounts)

    def _options(self) -> dict[str, Any]:
        return {"power": self.family.power}


@dataclasses.dataclass(frozen=True)
class Tweedie(BuiltIn):
    """Amounts of at least 0 whose variance goes as ``mu**power``, for a power between 1 and 2."""

    power: float = 1.5

    name, _response = "tweedie", TweedieResponse

    def __post_init__(self) -> None:
        object.__setattr__(self, "power", as_scalar("power", self.power))
        demand = 'between 1 and 2. For those ends, use family="poisson" or "gamma"'
        enforce([Requirement("power", self.power, lambda power: 1 < power < 2, demand)])

    def mean(self, eta: Any) -> Any:
        return namespace(eta).exp(eta)
