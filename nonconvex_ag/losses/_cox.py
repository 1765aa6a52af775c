"""Cox's partial likelihood."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from nonconvex_ag.losses._base import EXACT, LinearLoss, as_data, as_rows
from nonconvex_ag.numerics import Requirement, is_concrete
from nonconvex_ag.numerics.tree import IN_BOUNDS, like, take

_EXACT_TERMS = 8  # from the next on, Stirling's series errs by under 1e-10
_NEGLIGIBLE = 1e-30  # a share of the risk at which Efron's rule is Breslow's
_RUN = 32  # the terms to one running sum within a product


class RiskSets(NamedTuple):
    """Rows from the latest time to the earliest, so that risk sets are running sums."""

    order: Int[Array, "m"]
    last_tied: Int[Array, "m"]


class _Events(NamedTuple):
    """In risk order, what the likelihood needs of the response.

    Attributes:
        share: The weight of each event's term. Efron's rule shares it equally among tied events.
        left: The part of the tied events' risk that has left the risk set, by Efron's rule.
    """

    weight: Float[Array, "m"]
    event: Float[Array, "m"]
    share: Float[Array, "m"]
    left: Float[Array, "m"] | None


class _Likelihood(NamedTuple):
    """In risk order. The risks are for the predictor less ``top``, which cannot overflow."""

    terms: Float[Array, "m"]
    risk: Float[Array, "m"]
    at_risk: Float[Array, "m"]
    tied: Float[Array, "m"]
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
        self._risk = _risk_sets(time)

    def _prepared(self) -> Callable[[Array], Scalar]:
        events = self._events()
        total = jnp.sum(events.weight)
        return lambda eta: jnp.sum(self._likelihood(events, eta).terms) / like(total, eta)

    def _terms(self, eta: Array) -> Float[Array, "n"]:
        events, blank = self._events(), jnp.zeros_like(eta).at[self._risk.order]
        weight = blank.add(events.weight)
        return blank.add(self._likelihood(events, eta).terms) / jnp.where(weight > 0, weight, 1)

    def _hessian(
        self, columns: Float[Array, "k n"], eta: Array, rough: bool
    ) -> Float[Array, "k k"]:
        """By Breslow's rule: a sum over events of the columns' covariance in the risk set."""
        events, (order, tie) = self._events(), self._risk
        parts, ordered = self._likelihood(events, eta), take(columns.T, order)
        share = like(events.share / jnp.sum(events.weight), eta)
        sums = take(_running_sum(ordered * parts.risk[:, None]), tie)
        means = sums * (jnp.sqrt(share) / parts.at_risk)[:, None]
        weighted = ordered * (parts.risk * _hazard(share / parts.at_risk, tie))[:, None]
        return ordered.T @ weighted - means.T @ means

    def _events(self) -> _Events:
        order, tie = self._risk
        event = jnp.asarray(self.y, float)[order, 1]
        given = self.sample_weight
        weight = jnp.ones_like(event) if given is None else like(given, event)[order]
        event = jnp.where(weight > 0, event, 0)
        if self.ties == "breslow":
            return _Events(weight, event, weight * event, None)
        so_far, count = _running_sum(event), jnp.maximum(_tie_sum(event, tie), 1)
        share = event * _tie_sum(weight * event, tie) / count
        return _Events(weight, event, share, (so_far[tie] - so_far) / count)

    def _likelihood(self, events: _Events, eta: Array) -> _Likelihood:
        order, tie = self._risk
        weight, event, share, left = jax.tree.map(lambda values: like(values, eta), events)
        eta = take(eta, order)
        top = jnp.max(jnp.where(weight > 0, jax.lax.stop_gradient(eta), -jnp.inf))
        eta = jnp.where(weight > 0, eta - top, 0)
        risk = weight * jnp.exp(eta)
        at_risk = jnp.where(event > 0, take(_running_sum(risk), tie), 1)
        tied = 0 * at_risk if left is None else jnp.where(event > 0, _tie_sum(event * risk, tie), 0)
        terms = share * self._log_denominator(events, at_risk, tied) - weight * event * eta
        return _Likelihood(terms, risk, at_risk, tied, top)

    def _log_denominator(self, events: _Events, at_risk: Array, tied: Array) -> Array:
        return jnp.log(at_risk if events.left is None else at_risk - like(events.left, tied) * tied)

    def _allowed_shapes(self, rows: int) -> dict[str, list[tuple[int, ...]]]:
        return super()._allowed_shapes(rows) | {"y": [(rows, 2)]}

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        y = np.asarray(self.y) if is_concrete(self.y) else self.y
        yield Requirement("time", y[:, 0], lambda time: abs(time) < np.inf, "finite")
        yield Requirement("event", y[:, 1], lambda event: (event == 0) | (event == 1), "0 or 1")


class CountedCox(Cox):
    """Efron's rule where a weight is a number of copies of its row, with no row repeated."""

    def _events(self) -> _Events:
        """``left`` holds the number of tied events."""
        events = super()._events()
        share = events.weight * events.event
        return events._replace(
            share=share, left=jnp.maximum(_tie_sum(share, self._risk.last_tied), 1)
        )

    def _log_denominator(self, events: _Events, at_risk: Array, tied: Array) -> Array:
        """The mean of ``log(at_risk - k * tied / d)`` over ``k < d``, for ``d`` tied events.

        In units of ``tied / d`` its arguments are ``a, a - 1, ...``, whose product is a ratio of
        gamma functions. The least few are taken as they are, and the rest by Stirling's series.
        """
        d = like(events.left, tied)
        a = d / jnp.maximum(tied / at_risk, _NEGLIGIBLE)
        place = like(np.arange(1, _EXACT_TERMS + 1), a)[:, None]
        least = jnp.where(place <= d[None], jnp.log(((a - d)[None] + place) / a[None]), 0).sum(0)
        rest = jnp.maximum(d - _EXACT_TERMS, 0)
        high, low = a + 1, a + 1 - rest
        series = sum(
            c * (high**-k - low**-k) for k, c in ((1, 1 / 12), (3, -1 / 360), (5, 1 / 1260))
        )
        most = (low - 0.5) * jnp.log1p(rest / low) + rest * (jnp.log1p(1 / a) - 1) + series
        return jnp.log(at_risk) + (least + most) / d


def _risk_sets(time: Any) -> RiskSets:
    """Known times are compared on the host, unrounded."""
    xp = np if is_concrete(time) else jnp
    order = xp.argsort(time)[::-1]
    earliest_first = time[order[::-1]]
    last_tied = len(order) - 1 - xp.searchsorted(earliest_first, time[order], side="left")
    return RiskSets(order, last_tied)


def log_hazard(loss: Cox, eta: Float[Array, "n"]) -> Float[Array, "n"]:
    """The log of the baseline cumulative hazard at each row's time. ``eta`` has the offset."""
    events, (order, tie) = loss._events(), loss._risk
    parts = loss._likelihood(events, eta)
    jumps = jax.grad(lambda total: events.share @ loss._log_denominator(events, total, parts.tied))
    hazard = _hazard(jumps(parts.at_risk), tie)
    return jnp.full_like(eta, -jnp.inf).at[order].set(jnp.log(hazard) - parts.top)


def _hazard(jumps: Float[Array, "m"], tie: Int[Array, "m"]) -> Float[Array, "m"]:
    """The sum of the ``jumps`` up to each row's time."""
    return _running_sum(jnp.zeros_like(jumps).at[tie].add(jumps, **IN_BOUNDS)[::-1])[::-1]


def _running_sum(values: Float[Array, "m *k"]) -> Float[Array, "m *k"]:
    """``cumsum``, by products with a triangle of ones, which on a CPU is several times faster."""
    others = [(0, 0)] * (values.ndim - 1)
    runs = jnp.pad(values, [(0, -len(values) % _RUN), *others]).reshape(-1, _RUN, *values.shape[1:])
    sums = jnp.einsum("rj...,ij->ri...", runs, like(np.tri(_RUN), runs), precision=EXACT)
    if len(sums) > 1:
        sums += jnp.pad(_running_sum(sums[:-1, -1]), [(1, 0), *others])[:, None]
    return sums.reshape(-1, *values.shape[1:])[: len(values)]


def _tie_sum(values: Float[Array, "m"], tie: Int[Array, "m"]) -> Float[Array, "m"]:
    return take(jnp.zeros_like(values).at[tie].add(values, **IN_BOUNDS), tie)
