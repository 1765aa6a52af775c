"""Cox's partial likelihood."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from nonconvex_ag.core.losses._base import LinearLoss, as_data, as_rows
from nonconvex_ag.core.losses._risk_sets import RiskSets, running_sum
from nonconvex_ag.core.numerics import Requirement, is_concrete
from nonconvex_ag.core.numerics.tree import like, take

_EXACT_TERMS = 8  # from the next on, Stirling's series errs by under 1e-10
_TINY = 1e-150  # a risk whose square is still a number
_NEGLIGIBLE = 1e-30  # a share of the risk at which Efron's rule is Breslow's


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
        y: Two columns: the time, and 1 for an event or 0 for censoring. With a third in front, the
            start, a row is at risk only after it.
        ties: ``"efron"`` or ``"breslow"``. Weights enter Efron's rule as in R's survival.
        strata: A label for each row. Rows compete only within their stratum.
    """

    ties: str = eqx.field(static=True)
    _risk: RiskSets

    _saturates: ClassVar[bool] = True
    _ignores_shifts: ClassVar[bool] = True

    def __init__(
        self,
        X: Any,
        y: Any,
        ties: str = "efron",
        *,
        sample_weight: Any = None,
        offset: Any = None,
        strata: Any = None,
    ) -> None:
        if ties not in ("efron", "breslow"):
            raise ValueError(f'ties is {ties!r}, but must be "efron" or "breslow".')
        self.X, self.y, self.ties = as_data(X), as_rows(y), ties
        self.sample_weight, self.offset = as_rows(sample_weight), as_rows(offset)
        if self.y.ndim != 2 or self.y.shape[1] not in (2, 3):
            raise ValueError(
                f"y has shape {self.y.shape}, but Cox needs (rows, 2): time, event; or (rows, 3): "
                "start, stop, event."
            )
        if strata is not None and np.shape(strata) != self.y.shape[:1]:
            raise ValueError(f"strata has shape {np.shape(strata)}, but y has {len(self.y)} rows.")
        y = np.asarray(self.y) if is_concrete(self.y) else self.y
        self._risk = RiskSets.of(y[:, :-1], strata)

    def _prepared(self) -> Callable[[Array], Scalar]:
        events = self._events()
        total = jnp.sum(events.weight)
        return lambda eta: jnp.sum(self._likelihood(events, eta).terms) / like(total, eta)

    def _least(self, dtype: Any) -> Scalar:
        """In the limit each set of tied events competes only with itself."""
        events = self._events()
        tied = jnp.where(events.event > 0, self._risk.tied(events.weight * events.event), 1)
        terms = events.share * self._log_denominator(events, tied, tied * events.event)
        return (jnp.sum(terms) / jnp.sum(events.weight)).astype(dtype)

    def _terms(self, eta: Array) -> Float[Array, "n"]:
        events, blank = self._events(), jnp.zeros_like(eta).at[self._risk.order]
        weight = blank.add(events.weight)
        return blank.add(self._likelihood(events, eta).terms) / jnp.where(weight > 0, weight, 1)

    def _hessian(
        self, columns: Float[Array, "k n"], eta: Array, rough: bool
    ) -> Float[Array, "k k"]:
        """By Breslow's rule: a sum over events of the columns' covariance in the risk set."""
        events, sets = self._events(), self._risk
        parts, ordered = self._likelihood(events, eta), take(columns.T, sets.order)
        share = like(events.share / jnp.sum(events.weight), eta)
        sums = sets.at_risk(ordered * parts.risk[:, None])
        means = sums * (jnp.sqrt(share) / parts.at_risk)[:, None]
        weighted = ordered * (parts.risk * sets.exposure(share / parts.at_risk))[:, None]
        return ordered.T @ weighted - means.T @ means

    def _events(self) -> _Events:
        sets, order = self._risk, self._risk.order
        event = jnp.asarray(self.y, float)[order, -1]
        given = self.sample_weight
        weight = jnp.ones_like(event) if given is None else like(given, event)[order]
        event = jnp.where(weight > 0, event, 0)
        if self.ties == "breslow":
            return _Events(weight, event, weight * event, None)
        so_far, count = running_sum(event), jnp.maximum(sets.tied(event), 1)
        share = event * sets.tied(weight * event) / count
        return _Events(weight, event, share, (so_far[sets.last_tied] - so_far) / count)

    def _likelihood(self, events: _Events, eta: Array) -> _Likelihood:
        sets = self._risk
        weight, event, share, left = jax.tree.map(lambda values: like(values, eta), events)
        eta = take(eta, sets.order)
        top = sets.largest(jnp.where(weight > 0, jax.lax.stop_gradient(eta), -jnp.inf))
        eta = jnp.where(weight > 0, eta - top, 0)
        risk = weight * jnp.exp(eta)
        at_risk = jnp.where(event > 0, sets.at_risk(risk), 1)
        tied = 0 * at_risk if left is None else jnp.where(event > 0, sets.tied(event * risk), 0)
        terms = share * self._log_denominator(events, at_risk, tied) - weight * event * eta
        return _Likelihood(terms, risk, at_risk, tied, top)

    def _log_denominator(self, events: _Events, at_risk: Array, tied: Array) -> Array:
        return jnp.log(at_risk if events.left is None else at_risk - like(events.left, tied) * tied)

    def _allowed_shapes(self, rows: int) -> dict[str, list[tuple[int, ...]]]:
        return super()._allowed_shapes(rows) | {"y": [(rows, 2), (rows, 3)]}

    def _requirements(self) -> Iterator[Requirement]:
        yield from super()._requirements()
        y = np.asarray(self.y) if is_concrete(self.y) else self.y
        yield Requirement("time", y[:, -2], lambda time: abs(time) < np.inf, "finite")
        yield Requirement("event", y[:, -1], lambda event: (event == 0) | (event == 1), "0 or 1")
        if y.shape[1] == 3:  # an event must be at risk at its own time
            room = y[:, 1] - y[:, 0] + (y[:, 1] == y[:, 0]) * (1 - y[:, 2])
            yield Requirement("(stop - start)", room, lambda room: room > 0, "positive")


class CountedCox(Cox):
    """Efron's rule where a weight is a number of copies of its row, with no row repeated."""

    def _events(self) -> _Events:
        """``left`` holds the number of tied events."""
        events = super()._events()
        share = events.weight * events.event
        return events._replace(share=share, left=jnp.maximum(self._risk.tied(share), 1))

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


def hazards(loss: Cox, eta: Float[Array, "n"]) -> Float[Array, "n 2"]:
    """For each row, the variance of its score and the log baseline cumulative hazard at its time.

    The first is the Hessian's diagonal by Breslow's rule, for a unit of weight.
    """
    events, sets = loss._events(), loss._risk
    parts = loss._likelihood(events, eta + (0 if loss.offset is None else loss.offset))
    jumps = jax.grad(lambda total: events.share @ loss._log_denominator(events, total, parts.tied))
    hazard = sets._replace(by_start=None).exposure(jumps(parts.at_risk))

    risk = parts.risk / jnp.where(events.weight > 0, events.weight, 1)
    total = jnp.maximum(parts.at_risk, _TINY)
    first, second = jax.vmap(sets.exposure)(
        jnp.stack([events.share / total, events.share / total**2])
    )
    both = jnp.stack(
        [jnp.maximum(risk * (first - risk * second), 0), jnp.log(hazard) - parts.top], 1
    )
    return jnp.zeros_like(both).at[sets.order].set(both)
