"""Solving on the working set: AG, with Newton steps when it stalls and a nudge off saddles."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from nonconvex_ag._host import bucket, padded
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.regression._descent import Descent, Ending, Fits, Tolerance, descend
from nonconvex_ag.regression._newton import flattened, polish
from nonconvex_ag.regression._pool import EMPTY, Pool
from nonconvex_ag.regression._saddles import unbalance
from nonconvex_ag.regression._terms import Terms

MAX_STEPS = 30_000  # for one lambda
_MAX_STALLS = 200
_MAX_NEWTON = 2048  # the most coefficients whose Hessian is factored


class Batch(NamedTuple):
    """The first ``len(converged)`` rows of ``fits`` are results. Only the last can have failed."""

    fits: Fits
    converged: Bool[np.ndarray, "count"]


class WorkingSolver:
    def __init__(self, pool: Pool, terms: Terms, tolerance: Tolerance, batch: int) -> None:
        self.pool, self.terms, self.batch = pool, terms, batch
        # The margin lets a twin outside the pool pass whenever its leader inside does.
        self.tolerance = tolerance._replace(relative=0.9 * tolerance.relative)
        self._omega = self._first_omega = 1 / tolerance.curvature
        self._has_stalled = False

    def solve(
        self, lambdas: Float[np.ndarray, "count"], ending: Ending, pin: bool = False
    ) -> Batch:
        """Solve at each lambda in turn from ``pool.x``, as far as a failure or the ``ending``."""
        model, penalty = self.pool.model(), self._penalty(self.pool.column, pin)
        norm, grid = self.norm(), padded(lambdas, self.batch)

        def run(fits: Fits, first: int, end: int, patience: int) -> tuple[Fits, int, int]:
            start = Descent(fits, np.int32(first), np.int32(end), np.float64(self._omega))
            result = descend(
                model, penalty, norm, self.tolerance, grid, start, ending, np.int32(patience)
            )
            self._omega = float(result.omega)
            return Fits(*map(np.array, result.fits)), int(result.solved), int(result.end)

        value, kkt = np.zeros((2, self.batch))
        fits = Fits(
            padded(self.pool.x[None], self.batch), value, kkt, np.zeros(self.batch, np.int32)
        )
        k, stalls, nudged = 0, 0, -1
        while True:
            before = fits.x[k].copy()
            fits, solved, end = run(fits, k, len(lambdas), self._patience(before))
            rows = slice(max(k, nudged + 1), solved)
            if (
                tied := unbalance(self.terms, self.pool.column, fits.x[rows], grid[rows])
            ) is not None:
                k = nudged = rows.start + tied
                continue
            if solved == end:
                return Batch(fits, np.ones(end, bool))
            stalls, self._has_stalled = (stalls + 1 if solved == k else 1), True
            if not np.isfinite(fits.value[solved] + fits.kkt[solved]):
                fits.x[solved] = before if solved == k else fits.x[solved - 1]
            k, self._omega = solved, min(self._omega, self._first_omega)
            if stalls > _MAX_STALLS or fits.steps[k] >= MAX_STEPS:
                fits, solved, _ = run(fits, k, k + 1, 0)  # only measures the last point
                return Batch(fits, np.arange(k + 1) < solved)
            goal = self.tolerance.typical(grid[k], fits.x[k], norm)
            fits.x[k] = self.polished(fits.x[k], grid[k], goal / 4, pin)

    def norm(self) -> Float[np.ndarray, "slots *ones"]:
        return self.pool.norm.reshape(-1, *[1] * (self.pool.x.ndim - 1))

    def polished(self, x: np.ndarray, lam: float, goal: float, pin: bool = False) -> np.ndarray:
        """``x`` after Newton steps on its support."""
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
        size = bucket(len(slots), least=min(64, len(x)))
        return slots, size if size * x[0].size <= _MAX_NEWTON else 0

    def _penalty(self, column: np.ndarray, pin: bool) -> Penalty:
        return self.terms.on_slots(column, self.pool.design.scale, self.pool.x.ndim, pin)

    def _patience(self, x: np.ndarray) -> int:
        """The AG steps that cost about as much as turning to Newton, which at first compiles."""
        size = int(np.count_nonzero(x))
        return min(max(100 if self._has_stalled else 1500, size**2 // 12), MAX_STEPS)
