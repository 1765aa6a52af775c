"""Competing risks, by Fine and Gray's (1999) proportional subdistribution hazards.

A row that fails of another cause stays at risk, weighted by its chance of being still uncensored.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from nonconvex_ag.core import losses
from nonconvex_ag.core.numerics import Requirement, enforce
from nonconvex_ag.core.numerics.tree import like
from nonconvex_ag.data.inputs import as_count, as_survival, listed
from nonconvex_ag.families._cox import CoxResponse
from nonconvex_ag.families._family import BuiltIn, namespace
from nonconvex_ag.host import padded


class FineGrayLoss(losses.Cox):
    competing: Bool[Any, "n"]

    def __init__(self, X: Any, y: Any, competing: Any, **options: Any) -> None:
        super().__init__(X, y, ties="breslow", **options)
        self.competing, self._careful = competing, False

    def _quickly(self, events: Any) -> Callable[[Array], losses.Risks]:
        sets, weight = self._risk, events.weight
        competing = jnp.asarray(self.competing)[sets.order] & (weight > 0)
        # Kaplan and Meier's chance of being uncensored just before each time.
        censored = sets.tied(jnp.where(competing, 0, weight * (1 - events.event)))
        hazard = censored / jnp.maximum(sets.quickly(0 * weight).summed(weight), 1e-300)
        once = (sets.last_tied == jnp.arange(len(weight))) & (hazard < 1)
        uncensored = jnp.exp(sets.earlier(jnp.log1p(-jnp.where(once, hazard, 0))))

        def sums(eta: Array) -> losses.Risks:
            usual, chance = sets.quickly(eta), like(uncensored, eta)
            stays = jnp.where(competing, jnp.exp(eta - usual.top) / chance, 0)

            def summed(values: Array) -> Array:
                gone = sets.earlier(losses.by_row(stays, values))
                return usual.summed(values) + losses.by_row(chance, gone)

            return usual._replace(summed=summed)

        return sums


@dataclasses.dataclass(frozen=True)
class FineGrayResponse(CoxResponse):
    """Its ``y`` has a 1 for the cause. ``status`` is as it was given."""

    core, metrics, ratio = FineGrayLoss, ("deviance",), "subdistribution hazard ratio"
    status: Any = None

    def check_fittable(self) -> None:
        if not self.average(self.y[:, -1]) > 0:
            seen = np.unique(self.status[self.weight > 0]).astype(int)
            raise ValueError(
                f"Cause {self.family.cause} never occurs in y, whose statuses are {listed(seen)}."
            )

    @property
    def _core(self) -> Any:
        return self.core

    def _with_y(self, y: Any) -> Self:
        y = as_survival(y, len(self.weight), causes=True)
        status, demand = y[:, -1].copy(), "0 if censored, or else the cause: 1, 2, ..."
        enforce([Requirement("status", status, lambda s: (s >= 0) & (s % 1 == 0), demand)])
        y[:, -1] = status == self.family.cause
        return dataclasses.replace(self, y=y, status=status)

    def _options(self) -> dict[str, Any]:
        competing = padded((self.status > 0) & (self.y[:, -1] == 0), self.padded_rows)
        return {"strata": super()._options()["strata"], "competing": competing}


@dataclasses.dataclass(frozen=True)
class FineGray(BuiltIn):
    """The incidence of one ``cause`` among several. y is a time and a status, 0 if censored."""

    cause: int = 1

    name, _response, ties = "fine_gray", FineGrayResponse, "breslow"

    def __post_init__(self) -> None:
        object.__setattr__(self, "cause", as_count("cause", self.cause, 1))

    def loss(self, y: Any, eta: Any) -> Array:
        time, status = np.transpose(y)
        own, other = np.c_[time, status == self.cause], (status > 0) & (status != self.cause)
        return losses.row_terms(FineGrayLoss(None, own, competing=other), jnp.asarray(eta))

    def mean(self, eta: Any) -> Any:
        return namespace(eta).exp(eta)
