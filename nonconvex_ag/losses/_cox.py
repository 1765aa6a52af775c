"""Cox's partial likelihood."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from nonconvex_ag._checks import Requirement, is_concrete
from nonconvex_ag._tree import like
from nonconvex_ag.losses._base import LinearLoss, as_data, as_rows


class RiskSets(NamedTuple):
    """Rows from the latest time to the earliest, so that risk sets are running sums."""

    order: Int[Array, "m"]
    last_tied: Int[Array, "m"]


class _Likelihood(NamedTuple):
    """In risk order. ``denominator`` is for the predictor less ``top``, which cannot overflow."""

    terms: Float[Array, "m"]
    weight: Float[Array, "m"]
    share: Float[Array, "m"]
    denominator: Float[Array, "m"]
    top: Scalar


class Cox(LinearLoss):
    """Minus the log partial likelihood of the proportional hazards model, over the row count.

    Rows are sorted once, here; a gradient then costs O(n) beyond its products with ``X``.

    Args:
        X: The design.
        y: Two columns: the time, and 1 for an event or 0 for censoring.
        ties: ``"efron"`` or ``"breslow"``. Weights enter Efron's rule as in R's survival.
    """

    ties: str = eqx.field(static=True)
    _risk: RiskSets

    def __init__(
        self, X: Any, y: Any, ties: str = "efron", *, sample_weight: Any = None, offset: Any = None
    ) -> None:
        if ties not in ("efron", "breslow"):
            raise ValueError(f'ties is {ties!r}, but must be "efron" or "breslow".')
        self.X, self.y, self.ties = as_data(X), as_rows(y), ties
        self.sample_weight, self.offset = as_rows(sample_weight), as_rows(offset)
        if self.y.ndim != 2 or self.y.shape[1] != 2:
            raise ValueError(f"y has shape {self.y.shape}, but Cox needs (rows, 2): time, event.")
        time = np.asarray(self.y)[:, 0] if is_concrete(self.y) else self.y[:, 0]
        self._risk = risk_sets(time, np.arange(len(time)))

    def _of_link(self, eta: Array) -> Scalar:
        parts = self._likelihood(eta)
        return jnp.sum(parts.terms) / jnp.sum(parts.weight)

    def _terms(self, eta: Array) -> Float[Array, "n"]:
        """Each row's part of the loss, for a unit of its weight."""
        parts, blank = self._likelihood(eta), jnp.zeros_like(eta).at[self._risk.order]
        weight = blank.add(parts.weight)
        return blank.add(parts.terms) / jnp.where(weight > 0, weight, 1)

    def _log_hazard(self, eta: Array) -> Float[Array, "n"]:
        """The log of the baseline cumulative hazard at each row's time."""
        parts, (order, tie) = self._likelihood(eta), self._risk
        jumps = jax.ops.segment_sum(parts.share / parts.denominator, tie, len(tie))
        hazard = jnp.cumsum(jumps[::-1])[::-1]
        return jnp.full_like(eta, -jnp.inf).at[order].set(jnp.log(hazard) - parts.top)

    def _likelihood(self, eta: Array) -> _Likelihood:
        order, tie = self._risk
        weight = jnp.ones_like(eta) if self.sample_weight is None else like(self.sample_weight, eta)
        weight, eta = weight[order], eta[order]
        event = jnp.where(weight > 0, like(self.y, eta)[order, 1], 0)
        top = jax.lax.stop_gradient(jnp.max(jnp.where(weight > 0, eta, -jnp.inf)))
        eta = jnp.where(weight > 0, eta - top, jnp.minimum(eta - top, 0))
        risk = weight * jnp.exp(eta)
        share, denominator = weight * event, jnp.cumsum(risk)[tie]
        if self.ties == "efron":
            so_far, count = jnp.cumsum(event), jnp.maximum(_tie_sum(event, tie), 1)
            share = event * _tie_sum(share, tie) / count
            denominator -= (so_far[tie] - so_far) / count * _tie_sum(event * risk, tie)
        denominator = jnp.where(event > 0, denominator, 1)
        terms = share * jnp.log(denominator) - weight * event * eta
        return _Likelihood(terms, weight, share, denominator, top)

    def _allowed_shapes(self, rows: int) -> dict[str, list[tuple[int, ...]]]:
        return super()._allowed_shapes(rows) | {"y": [(rows, 2)]}

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        y = np.asarray(self.y) if is_concrete(self.y) else self.y
        yield Requirement("time", y[:, 0], lambda time: abs(time) < np.inf, "finite")
        yield Requirement("event", y[:, 1], lambda event: (event == 0) | (event == 1), "0 or 1")


def risk_sets(time: Any, rows: Any) -> RiskSets:
    """Sort ``rows``, which may repeat. Known times are compared on the host, unrounded."""
    xp = np if is_concrete(time) else jnp
    order = xp.asarray(rows)[xp.argsort(time[rows])[::-1]]
    earliest_first = time[order[::-1]]
    last_tied = len(order) - 1 - xp.searchsorted(earliest_first, time[order], side="left")
    return RiskSets(order, last_tied)


def _tie_sum(values: Float[Array, "m"], tie: Int[Array, "m"]) -> Float[Array, "m"]:
    return jax.ops.segment_sum(values, tie, len(values), indices_are_sorted=True)[tie]
