"""Cox's partial likelihood."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from nonconvex_ag.core.losses._base import LinearLoss, as_data, as_rows
from nonconvex_ag.core.losses._risk_sets import Risks, RiskSets, running_sum
from nonconvex_ag.core.numerics import Requirement, is_concrete, over_batch
from nonconvex_ag.core.numerics.tree import like, take

_EXACT_TERMS = 8  # from the next on, Stirling's series errs by under 1e-10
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
    """In risk order. ``sums`` gave the risks, from the predictor ``eta``."""

    terms: Float[Array, "m"]
    at_risk: Float[Array, "m"]
    tied: Float[Array, "m"]
    risks: Risks
    eta: Float[Array, "m"]
    sums: Callable[[Array], Risks]
    lost_digits: Bool[Array, ""]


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
    _careful: bool = eqx.field(static=True, default=True)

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
        self._careful = True

    def _prepared(self) -> Callable[[Array], Scalar]:
        events = self._events()
        total = jnp.sum(events.weight)
        return lambda eta: jnp.sum(self._from_likelihood(_terms_of, events, eta)) / like(total, eta)

    def _least(self, dtype: Any) -> Scalar:
        """In the limit each set of tied events competes only with itself."""
        events = self._events()
        tied = jnp.where(events.event > 0, self._risk.tied(events.weight * events.event), 1)
        terms = events.share * self._log_denominator(events, tied, tied * events.event)
        return (jnp.sum(terms) / jnp.sum(events.weight)).astype(dtype)

    def _terms(self, eta: Array) -> Float[Array, "n"]:
        events, blank = self._events(), jnp.zeros_like(eta).at[self._risk.order]
        weight = blank.add(events.weight)
        terms = self._from_likelihood(_terms_of, events, eta)
        return blank.add(terms) / jnp.where(weight > 0, weight, 1)

    def _hessian(
        self, columns: Float[Array, "k n"], eta: Array, rough: bool
    ) -> Float[Array, "k k"]:
        """By Breslow's rule: a sum over events of the columns' covariance in the risk set."""
        events, ordered = self._events(), take(columns.T, self._risk.order)
        weight = like(events.weight, eta)
        share = like(events.share, eta) / jnp.sum(weight)

        def moments(parts: _Likelihood) -> tuple[Array, Array]:
            sums = parts.risks.summed(ordered * weight[:, None])
            exposure = weight * parts.risks.exposure(share / parts.at_risk)
            return sums * (jnp.sqrt(share) / parts.at_risk)[:, None], exposure

        means, exposure = self._from_likelihood(moments, events, eta)
        return ordered.T @ (ordered * exposure[:, None]) - means.T @ means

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

    def _from_likelihood(
        self, read: Callable[[_Likelihood], Any], events: _Events, eta: Array
    ) -> Any:
        """Running sums serve, unless a risk set is tiny beside the top risk, or what has left."""

        @jax.checkpoint  # so that a gradient on the usual branch keeps nothing for this one
        def exactly(eta: Array) -> Any:
            return read(self._likelihood(events, eta, self._risk.exactly))

        quick = self._likelihood(events, eta, self._quickly(events))
        if not self._careful:
            return read(quick._replace(terms=jnp.where(quick.lost_digits, jnp.inf, quick.terms)))
        usual = read(quick)
        return jax.lax.cond(over_batch(jnp.any, quick.lost_digits), exactly, lambda _: usual, eta)

    def _quickly(self, events: _Events) -> Callable[[Array], Risks]:
        return self._risk.quickly

    def _likelihood(self, events: _Events, eta: Array, sums: Callable) -> _Likelihood:
        sets, limits = self._risk, jnp.finfo(eta.dtype)
        weight, event, share, left = jax.tree.map(lambda values: like(values, eta), events)
        eta = jnp.where(weight > 0, take(eta, sets.order), -jnp.inf)
        risks = sums(eta)
        at_risk = risks.summed(weight)
        least = float(limits.tiny) ** (0.48 if self._careful else 0.95)  # some square it
        if sets.by_start is not None:
            least = jnp.maximum(least, float(limits.eps) ** 0.375 * risks.gross(weight))
        lost = (event > 0) & (at_risk < least)
        sound = (event > 0) & ~lost
        at_risk, eta_of_event = jnp.where(sound, at_risk, 1), jnp.where(sound, eta - risks.top, 0)
        tied = 0 * at_risk
        if left is not None:
            tied = jnp.where(sound, sets.tied(weight * event * jnp.exp(eta_of_event)), 0)
        terms = share * self._log_denominator(events, at_risk, tied) - weight * event * eta_of_event
        return _Likelihood(terms, at_risk, tied, risks, eta, sums, jnp.any(lost))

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


def hasty(loss: LinearLoss) -> LinearLoss:
    """One that is infinite wherever it would need slow sums. It compiles and runs sooner."""
    if getattr(loss, "_careful", False):
        object.__setattr__(loss := copy.copy(loss), "_careful", False)
    return loss


def hazards(loss: Cox, eta: Float[Array, "n"]) -> Float[Array, "n 2"]:
    """For each row, the variance of its score and the baseline hazard's log jump at its time.

    The first is the Hessian's diagonal by Breslow's rule, for a unit of weight.
    """
    events, sets = loss._events(), loss._risk

    def read(parts: _Likelihood) -> Array:
        logs = jax.grad(
            lambda total: events.share @ loss._log_denominator(events, total, parts.tied)
        )
        first = parts.risks.exposure(events.share / parts.at_risk)
        second = parts.sums(2 * parts.eta).exposure(events.share / parts.at_risk**2)
        jumps = jnp.log(sets.tied(logs(parts.at_risk))) - parts.risks.top
        return jnp.stack([jnp.maximum(first - second, 0), jumps], 1)

    both = loss._from_likelihood(read, events, eta + (0 if loss.offset is None else loss.offset))
    return jnp.zeros_like(both).at[sets.order].set(both)


def _terms_of(parts: _Likelihood) -> Array:
    return parts.terms
