"""Who is at risk at each time, as running sums over sorted rows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from nonconvex_ag.core.losses._columns import EXACT
from nonconvex_ag.core.numerics import is_concrete
from nonconvex_ag.core.numerics.tree import IN_BOUNDS, like, take

_RUN = 32  # the terms to one running sum within a product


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

    def at_risk(self, values: Float[Array, "m *k"]) -> Float[Array, "m *k"]:
        """The sum of ``values`` over the rows that are at risk at each one's time."""
        total = take(running_sum(values, self.stratum), self.last_tied)
        if self.by_start is None:
            return total
        late = running_sum(take(values, self.by_start), self.stratum)
        none = jnp.zeros_like(late[:1])
        return total - take(jnp.concatenate([none, late]), self.last_late + 1)

    def exposure(self, jumps: Float[Array, "m"]) -> Float[Array, "m"]:
        """The sum of ``jumps`` over the times at which each row is at risk."""
        return jax.linear_transpose(self.at_risk, jumps)(jumps)[0]

    def tied(self, values: Float[Array, "m"]) -> Float[Array, "m"]:
        """The sum of ``values`` over the rows with each one's time."""
        sums = jnp.zeros_like(values).at[self.last_tied].add(values, **IN_BOUNDS)
        return take(sums, self.last_tied)

    def largest(self, values: Float[Array, "m"]) -> Array:
        """The largest of ``values`` in each row's stratum."""
        if self.stratum is None:
            return jnp.max(values)
        return take(jax.ops.segment_max(values, self.stratum, len(values)), self.stratum)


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
