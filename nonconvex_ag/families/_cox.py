"""Survival times, by Cox's proportional hazards."""

import dataclasses
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array, Float

from nonconvex_ag import losses
from nonconvex_ag.families._base import Predictor, Response
from nonconvex_ag.families._poisson import Poisson
from nonconvex_ag.host import kernel
from nonconvex_ag.inputs import as_survival


class Cox(Response):
    name, has_intercept, saturates = "cox", False, True
    metrics = "deviance", "concordance"
    mean = staticmethod(Poisson.mean)

    def check_fittable(self) -> None:
        if not self.average(self.y[:, 1]) > 0:
            raise ValueError(
                "y has no event (a 1 in its second column), so Cox's model has no fit."
            )

    @property
    def core(self) -> Any:  # type: ignore[override]
        return losses.CountedCox if self._repeats else losses.Cox

    def least_terms(self) -> float:
        """In the limit each set of tied events competes only with itself."""
        events = (self.y[:, 1] > 0) & (self.weight > 0)
        _, tie = np.unique(self.y[events, 0], return_inverse=True)
        total = np.bincount(tie, self.weight[events])
        logs = np.log(total)
        if self.ties == "efron":
            from scipy.special import gammaln

            count = total if self._repeats else np.bincount(tie)
            logs += gammaln(count + 1) / count - np.log(count)
        return float(total @ logs / self.weight.sum())

    def baseline(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        events = np.flatnonzero((self.y[:, 1] > 0) & (self.weight > 0))
        times, first = np.unique(self.y[events, 0], return_index=True)
        return times, self.each_fit(_log_hazards, eta + self.shift)[:, events[first]]

    def kinds(self) -> np.ndarray:
        return self.y[:, 1]

    def held_out_deviance(self, predict: Predictor, train: Self) -> np.ndarray:
        """Verweij and van Houwelingen's: a few rows have no useful risk sets of their own."""
        eta, both = (
            predict(np.arange(len(self.y))),
            dataclasses.replace(self, weight=train.weight + self.weight),
        )
        whole, kept = (
            part.average(part.deviances(eta)) * part.weight.sum() for part in (both, train)
        )
        return (whole - kept) / self.weight.sum()

    def variances(self, eta: np.ndarray) -> np.ndarray:
        """The diagonal of the Hessian in the predictor, with Breslow's rule for ties."""
        order = np.argsort(self.y[:, 0])
        time, eta = self.y[order, 0], np.where(self.weight > 0, eta + self.shift, -np.inf)
        risk = np.exp(eta - eta.max(1, keepdims=True))
        times, when = np.unique(self.y[self.y[:, 1] > 0, 0], return_inverse=True)
        spans = np.add.reduceat(
            (risk * self.weight).take(order, 1), np.searchsorted(time, times), 1
        )
        totals = np.maximum(np.cumsum(spans[:, ::-1], 1)[:, ::-1], 1e-150)
        jumps = np.bincount(when, self.weight[self.y[:, 1] > 0]) / totals
        until = np.searchsorted(times, self.y[:, 0], side="right")
        first, second = (
            np.pad(np.cumsum(v, 1), [(0, 0), (1, 0)]).take(until, 1)
            for v in (jumps, jumps / totals)
        )
        return np.maximum(risk * (first - risk * second), 0)

    @property
    def _repeats(self) -> bool:
        """Efron's rule counts tied rows, so there a copy of a row is more than a weight."""
        return self.ties == "efron" and self.counted and self.weight.max() > 1

    def _with_y(self, y: Any) -> Self:
        return dataclasses.replace(self, y=as_survival(y, len(self.weight)))

    def _options(self) -> dict[str, Any]:
        # With no tied events the rules agree, and Breslow's is the cheaper.
        times = self.y[self.y[:, 1] > 0, 0]
        return {
            "ties": self.ties if self._repeats or len(np.unique(times)) < len(times) else "breslow"
        }


@kernel
def _log_hazards(loss: losses.Cox, eta: Float[Array, "fits n"]) -> Float[Array, "fits n"]:
    return jax.vmap(lambda row: losses.log_hazard(loss, row))(eta)
