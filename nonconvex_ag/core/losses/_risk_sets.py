"""Who is at risk at each time, as running sums over sorted rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from nonconvex_ag.core.losses._columns import EXACT
from nonconvex_ag.core.numerics import is_concrete
from nonconvex_ag.core.numerics.tree import IN_BOUNDS, like, take

_RUN = 32  # the terms to one running sum within a product


class Risks(NamedTuple):
    """Sums over each risk set of ``exp(eta - top) * values``, for a ``top`` that cannot overflow.

    Attributes:
        summed: Takes the values to those sums.
        gross: Takes them to the sums from which those were found by subtraction.
    """

    top: Float[Array, "*m"]
    summed: Callable[[Array], Array]
    gross: Callable[[Array], Array]

    def exposure(self, jumps: Float[Array, "m"]) -> Float[Array, "m"]:
        """The sum of ``exp(eta - top) * jumps`` over the times at which each row is at risk."""
        return jax.linear_transpose(self.summed, jumps)(jumps)[0]


class RiskSets(NamedTuple):
    """The rows of each stratum in turn, from the latest time to the earliest: *risk order*.

    Attributes:
        last_tied: The last position with the same time and stratum.
        by_start: Positions from the latest start to the earliest, if rows enter late.
        last_late: The last of those that starts at or after each time, or -1.
    """

    order: Int[Array, "m"]
    last_tied: Int[Array, "m"]
    stratum: Int[Any, "m"] = None
    by_start: Int[Any, "m"] = None
    last_late: Int[Any, "m"] = None

    @classmethod
    def of(cls, times: Float[Any, "m k"], strata: Any) -> "RiskSets":
        """From stop times, or start and stop times. Known ones are compared unrounded."""
        xp: Any = np if is_concrete(times) else jnp
        if strata is not None:  # ranks, with each stratum's after those of the one before
            if not (is_concrete(times) and is_concrete(strata)):
                raise TypeError("With strata, build Cox outside jit and vmap, and pass it in.")
            strata = np.unique(strata, return_inverse=True)[1].ravel()
            ranks = np.unique(times, return_inverse=True)[1].reshape(times.shape)
            times = ranks + times.size * strata[:, None]
        order = xp.argsort(times[:, -1])[::-1]
        start, stop = times[order, 0], times[order, -1]

        def last_from(descending: Any) -> Any:
            return len(order) - 1 - xp.searchsorted(descending[::-1], stop, side="left")

        sets = cls(order, last_from(stop), None if strata is None else strata[order])
        if times.shape[1] == 1:
            return sets
        by_start = xp.argsort(start)[::-1]
        late = last_from(start[by_start])
        if strata is not None:
            late = np.where(sets.stratum[late] == sets.stratum, late, -1)
        return sets._replace(by_start=by_start, last_late=late)

    def quickly(self, eta: Float[Array, "m"]) -> Risks:
        """By running sums, in units of each stratum's largest risk."""
        top = self._largest(jax.lax.stop_gradient(eta))
        risk = jnp.exp(eta - top)

        def ever(values: Array) -> Array:
            return take(running_sum(by_row(risk, values), self.stratum), self.last_tied)

        def summed(values: Array) -> Array:
            if self.by_start is None:
                return ever(values)
            late = running_sum(take(by_row(risk, values), self.by_start), self.stratum)
            none = jnp.zeros_like(late[:1])
            return ever(values) - take(jnp.concatenate([none, late]), self.last_late + 1)

        return Risks(top, summed, ever)

    def exactly(self, eta: Float[Array, "m"]) -> Risks:
        """In units of each risk set's own largest risk, and with no subtraction.

        A binary tree stands over the positions. A row joins the few nodes that tile its span, and
        a risk set is the union of the nodes above its position. Node 0 takes what is left over.
        """
        depth, (first, end) = (len(eta) - 1).bit_length(), self._spans()
        leaves, level = 2**depth, jnp.arange(depth + 1, dtype=first.dtype)[:, None]
        left, right = -(-(first[None] + leaves) >> level), (end[None] + leaves) >> level
        joins = jnp.stack([left % 2 == 1, right % 2 == 1]) & (left < right)[None]
        nodes = jnp.where(joins, jnp.stack([left, right - 1]), 0).reshape(-1, len(eta))
        above = (jnp.arange(len(eta), dtype=level.dtype)[None] + leaves) >> level

        each = jnp.broadcast_to(eta, nodes.shape)
        most = jnp.full(2 * leaves, -jnp.inf, eta.dtype).at[nodes].max(jax.lax.stop_gradient(each))
        top = _finite(most[above].max(0))
        into, out_of = jnp.exp(each - _finite(most)[nodes]), jnp.exp(most[above] - top[None])

        def summed(values: Array) -> Array:
            if values.ndim > 1:
                return jax.lax.map(summed, values.T).T
            sums = jnp.zeros_like(most).at[nodes].add(into * values[None])
            return jnp.sum(out_of * sums[above], 0)

        return Risks(top, summed, summed)

    def earlier(self, values: Float[Array, "m *k"]) -> Float[Array, "m *k"]:
        """The sum of ``values`` over the rows of each one's stratum with an earlier time."""
        stratum, following = self.stratum, jnp.minimum(self.last_tied + 1, len(values) - 1)
        sums = running_sum(values[::-1], None if stratum is None else stratum[::-1])[::-1]
        there = following > self.last_tied
        there &= True if stratum is None else take(stratum, following) == stratum
        return by_row(like(there, sums), take(sums, following))

    def tied(self, values: Float[Array, "m"]) -> Float[Array, "m"]:
        """The sum of ``values`` over the rows with each one's time."""
        sums = jnp.zeros_like(values).at[self.last_tied].add(values, **IN_BOUNDS)
        return take(sums, self.last_tied)

    def _spans(self) -> tuple[Int[Array, "m"], Int[Array, "m"]]:
        """The half-open range of the positions at whose times each row is at risk."""
        first = jnp.searchsorted(self.last_tied, self.last_tied)
        end = jnp.full_like(first, len(first))
        if self.stratum is not None:
            end = jnp.searchsorted(-self.stratum, -self.stratum, "right")
        if self.by_start is None:
            return first, end
        so_far = jax.lax.cummax(jnp.asarray(self.last_late))
        leaves = jnp.searchsorted(so_far, jnp.arange(len(first), dtype=so_far.dtype))
        return first, end.at[self.by_start].min(leaves)

    def _largest(self, values: Float[Array, "m"]) -> Array:
        """The largest of ``values`` in each row's stratum."""
        if self.stratum is None:
            return _finite(jnp.max(values))
        return take(_finite(jax.ops.segment_max(values, self.stratum, len(values))), self.stratum)


def _finite(largest: Array) -> Array:
    return jnp.where(largest == -jnp.inf, 0, largest)


def by_row(factor: Float[Array, "m"], values: Float[Array, "m *k"]) -> Float[Array, "m *k"]:
    return factor.reshape(-1, *[1] * (values.ndim - 1)) * values


def running_sum(values: Float[Array, "m *k"], stratum: Any = None) -> Float[Array, "m *k"]:
    """``cumsum`` within each stratum, by products with triangles of ones: on a CPU, far faster."""
    others, spare = [(0, 0)] * (values.ndim - 1), -len(values) % _RUN
    runs = jnp.pad(values, [(0, spare), *others]).reshape(-1, _RUN, *values.shape[1:])
    if stratum is None:
        sums = jnp.einsum("rj...,ij->ri...", runs, like(np.tri(_RUN), runs), precision=EXACT)
    else:
        stratum = jnp.pad(stratum, (0, spare), mode="edge").reshape(-1, _RUN)
        ones = (stratum[:, :, None] == stratum[:, None]) & np.tri(_RUN, dtype=bool)[None]
        sums = jnp.einsum("rj...,rij->ri...", runs, like(ones, runs), precision=EXACT)
    if len(sums) > 1:
        last = None if stratum is None else stratum[:-1, -1]
        before = jnp.pad(running_sum(sums[:-1, -1], last), [(1, 0), *others])[:, None]
        if last is not None:
            same = stratum == jnp.pad(last, (1, 0))[:, None]
            before *= like(same, before).reshape(*same.shape, *[1] * len(others))
        sums += before
    return sums.reshape(-1, *values.shape[1:])[: len(values)]
