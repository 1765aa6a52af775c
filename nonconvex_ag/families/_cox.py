"""Survival times, by Cox's proportional hazards."""

import dataclasses
from functools import cached_property
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jaxtyping import Array, Float

from nonconvex_ag.core import losses
from nonconvex_ag.data.inputs import as_survival, choice
from nonconvex_ag.families._family import BuiltIn, namespace
from nonconvex_ag.families._response import Predictor, Response
from nonconvex_ag.host import kernel, padded


class CoxResponse(Response):
    core: ClassVar[Any] = losses.Cox
    has_intercept, has_hazard, ratio = False, True, "hazard ratio"
    metrics: ClassVar[tuple[str, ...]] = "deviance", "concordance"

    def check_fittable(self) -> None:
        if not self.average(self.y[:, -1]) > 0:
            raise ValueError("y has no event (a 1 in its last column), so Cox's model has no fit.")

    @property
    def _core(self) -> Any:
        return losses.CountedCox if self._repeats else losses.Cox

    def least_terms(self) -> float:
        """In the limit each set of tied events competes only with itself."""
        events, _, tie = self._ties
        total = np.bincount(tie, self.weight[events])
        logs = np.log(total)
        if self.family.ties == "efron":
            from scipy.special import gammaln

            count = total if self._repeats else np.bincount(tie)
            logs += gammaln(count + 1) / count - np.log(count)
        return float(total @ logs / self.weight.sum())

    def variances(self, eta: np.ndarray) -> np.ndarray:
        return self.variances_and_hazards(eta)[0]

    def variances_and_hazards(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both = self.each_fit(_hazards, eta)
        first = self._ties[1]
        by_stratum = np.split(
            both[:, first, 1], np.flatnonzero(np.diff(self.stratum[first])) + 1, 1
        )
        return both[..., 0], np.hstack([np.logaddexp.accumulate(part, 1) for part in by_stratum])

    def event_times(self) -> tuple[np.ndarray, Any]:
        first = self._ties[1]
        return self.y[first, -2], None if self.strata is None else self.strata[first]

    def information(self, columns: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return self._observed_information(columns, eta)

    def residuals(self, eta: np.ndarray) -> np.ndarray:
        """Martingale residuals. A row of no weight has none."""
        return -self.slopes(eta[None])[0] / np.where(self.weight > 0, self.share, np.nan)

    def deviance_residuals(self, eta: np.ndarray) -> np.ndarray:
        event, excess = self.y[:, -1], self.residuals(eta)
        deviance = -2 * (excess + np.log(np.where(event > 0, np.maximum(1 - excess, 1e-300), 1)))
        return np.sign(excess) * np.sqrt(self.weight * np.maximum(deviance, 0))

    def kinds(self) -> np.ndarray:
        return self.y[:, -1]

    @cached_property
    def stratum(self) -> np.ndarray:
        """Each row's, from 0."""
        labels = np.zeros(len(self.y), int) if self.strata is None else self.strata
        return np.unique(labels, return_inverse=True)[1]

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

    @cached_property
    def _ties(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The events' rows, a row for each set of tied events, and each event's set."""
        events = np.flatnonzero((self.y[:, -1] > 0) & (self.weight > 0))
        rank = np.unique(self.y[events, -2], return_inverse=True)[1]
        keys = self.stratum[events] * len(events) + rank
        _, first, tie = np.unique(keys, return_index=True, return_inverse=True)
        return events, events[first], tie

    @property
    def _repeats(self) -> bool:
        """Efron's rule counts tied rows, so there a copy of a row is more than a weight."""
        copies = self.counted and self.weight.max() > 1 and not np.any(self.weight % 1)
        return self.family.ties == "efron" and copies

    def _with_y(self, y: Any) -> Self:
        return dataclasses.replace(self, y=as_survival(y, len(self.weight)))

    def _options(self) -> dict[str, Any]:
        # With no tied events the rules agree, and Breslow's is the cheaper.
        times = self.y[self.y[:, -1] > 0, -2]
        tied = self._repeats or len(np.unique(times)) < len(times)
        strata = None if self.strata is None else padded(self.stratum, self.padded_rows)
        return {"ties": self.family.ties if tied else "breslow", "strata": strata}


@dataclasses.dataclass(frozen=True)
class Cox(BuiltIn):
    """Survival times, by proportional hazards. ``ties`` is ``"efron"`` or ``"breslow"``."""

    ties: str = "efron"

    name, _response = "cox", CoxResponse
    _options: ClassVar[dict[str, str]] = {"ties": "ties"}

    def __post_init__(self) -> None:
        choice("ties", self.ties, ("efron", "breslow"))

    def mean(self, eta: Any) -> Any:
        return namespace(eta).exp(eta)


@kernel
def _hazards(loss: losses.Cox, eta: Float[Array, "fits n"]) -> Float[Array, "fits n 2"]:
    return jax.vmap(lambda row: losses.hazards(loss, row))(eta)
