"""Solving on the working set: AG, with Newton steps when it stalls and a nudge off saddles."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from nonconvex_ag._host import bucket, padded
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.regression._descent import descend
from nonconvex_ag.regression._newton import flattened, polish
from nonconvex_ag.regression._pool import EMPTY, Pool
from nonconvex_ag.regression._saddles import unbalance
from nonconvex_ag.regression._task import Ending, Fits, Task, Tolerance
from nonconvex_ag.regression._terms import Terms

MAX_STEPS = 30_000  # for one lambda
_MAX_STALLS = 200
_MAX_NEWTON = 2048  # the most coefficients whose Hessian is factored


class Batch(NamedTuple):
    """Fits at the first lambdas that were asked for. Only the last can have failed."""

    fits: Fits
    converged: Bool[np.ndarray, "count"]


class WorkingSolver:
    def __init__(self, pool: Pool, terms: Terms, tolerance: Tolerance, batch: int) -> None:
        self.pool, self.terms, self.batch = pool, terms, batch
        # The margin lets a twin outside the pool pass whenever its leader inside does.
        self.tolerance = tolerance._replace(relative=0.9 * tolerance.relative)
        self._omega = self._first_omega = 1 / (tolerance.curvature * pool.design.height**2)
        self._has_stalled = False

    def solve(
        self, lambdas: Float[np.ndarray, "count"], ending: Ending, pin: bool = False
    ) -> Batch:
        """Solve at each lambda in turn from ``pool.x``, as far as a failure or the ``ending``."""
        pool, norm = self.pool, self.norm()
        model, penalty = pool.model(), self._penalty(padded(pool.column, pool.capacity, EMPTY), pin)
        x = np.empty((len(lambdas), *pool.x.shape))
        value, kkt = np.empty((2, len(lambdas)))
        fits = Fits(x, value, kkt, np.zeros(len(lambdas), int))

        def run(first: int, end: int, start: np.ndarray, most: int) -> tuple[int, int, int]:
            """Fill ``fits[first:end]``, as far as the descent gets."""
            task = Task(
                padded(lambdas[first:end], self.batch),
                np.int32(end - first),
                padded(start, pool.capacity),
                np.float64(self._omega),
                padded(norm, pool.capacity),
                np.int32(len(norm)),
                np.array([100 if self._has_stalled else 1500, most], float),  # Newton compiles
                np.zeros(pool.width, np.int32),
            )
            new, solved, count, omega, wanted = descend(
                model, penalty, self.tolerance, ending, task
            )
            self._omega, size = float(omega), min(solved + 1, count)
            rows = slice(first, first + size)
            fits.x[rows], fits.value[rows] = new.x[:size, : len(norm)], new.value[:size]
            fits.kkt[rows] = new.kkt[:size]
            fits.steps[rows] += new.steps[:size]
            return first + int(solved), first + int(count), int(wanted)

        def first_saddle(first: int, end: int) -> int | None:
            """Solve each fit with a tie again, from a nudge, until one does not come back.

            Among many coefficients some tie by chance, and then the later fits still stand.
            """
            while tie := unbalance(self.terms, pool.column, x[first:end], lambdas[first:end]):
                k = first + tie[0]
                before, first = x[k].copy(), k + 1
                solved = run(k, k + 1, tie[1], MAX_STEPS)[0] > k
                if not (solved and abs(x[k] - before).max() < abs(tie[1] - before).max() / 10):
                    x[k] = x[k] if solved else tie[1]
                    return k
            return None

        start, k, stalls, nudged = pool.x, 0, 0, -1
        while True:
            solved, end, wanted = run(k, len(lambdas), start, MAX_STEPS)
            if (saddle := first_saddle(max(k, nudged + 1), solved)) is not None:
                k = nudged = saddle
                start = x[k].copy()
                continue
            if solved == end:
                return Batch(Fits(*(field[:end] for field in fits)), np.ones(end, bool))
            if np.isfinite(fits.value[solved] + fits.kkt[solved]):
                start = x[solved].copy()
            elif solved > k:
                start = x[solved - 1]
            stalls, k = (stalls + 1 if solved == k else 1), solved
            if wanted > pool.width:
                pool.widen(wanted)
                continue
            self._omega, self._has_stalled = min(self._omega, self._first_omega), True
            if stalls > _MAX_STALLS or fits.steps[k] >= MAX_STEPS:
                solved = run(k, k + 1, start, 0)[0]  # only measures the last point
                return Batch(Fits(*(field[: k + 1] for field in fits)), np.arange(k + 1) < solved)
            goal = self.tolerance.relative * lambdas[k] + self.tolerance.floor(start, norm)
            start = self.polished(start, lambdas[k], goal / 4, pin)
            pool.widen(len(self.support(start)))

    def norm(self) -> Float[np.ndarray, "slots *ones"]:
        return self.pool.norm.reshape(-1, *[1] * (self.pool.x.ndim - 1))

    def polished(self, x: np.ndarray, lam: float, goal: float, pin: bool = False) -> np.ndarray:
        """``x`` after Newton steps on its support: just one if the ``goal`` is infinite."""
        slots, size = self._newton_slots(x)
        if size == 0:
            return x
        model = self.pool.dense_model(slots, size)
        penalty = self._penalty(padded(self.pool.column[slots], size, EMPTY), pin)
        numbers = np.float64(goal), np.int32(20 + min(len(slots), 100))
        result = x.copy()
        moved = polish(model, penalty, np.float64(lam), padded(x[slots], size), *numbers)
        result[slots] = moved[: len(slots)]
        return result

    def flat_direction(self, x: np.ndarray) -> np.ndarray:
        """A direction on the support in which the loss has lost its curvature; else zeros."""
        (slots, size), result = self._newton_slots(x), np.zeros_like(x)
        if size:
            model = self.pool.dense_model(slots, size)
            result[slots] = flattened(model, padded(x[slots], size))[: len(slots)]
        return result

    def support(self, x: np.ndarray) -> np.ndarray:
        """The slots of the intercept, and of the units that are nonzero or unpenalized."""
        column = self.pool.column
        unit = np.where(column >= 0, self.terms.unit[np.maximum(column, 0)], column)
        unpenalized = (column >= 0) & (self.terms.weight[np.maximum(unit, 0)] == 0)
        used = x.reshape(len(x), -1).any(1) | unpenalized
        used[0] = True
        return np.flatnonzero(np.isin(unit, unit[used]))

    def _newton_slots(self, x: np.ndarray) -> tuple[np.ndarray, int]:
        """The support, and the size to pad it to: 0 if its Hessian would be too large."""
        slots = self.support(x)
        size = bucket(len(slots), least=min(64, self.pool.capacity))
        return slots, size if size * x[0].size <= _MAX_NEWTON else 0

    def _penalty(self, column: np.ndarray, pin: bool) -> Penalty:
        return self.terms.on_slots(column, self.pool.design.scale, self.pool.x.ndim, pin)
