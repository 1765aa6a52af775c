"""The one path algorithm: solve on a working set, then check every column, for any family."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from nonconvex_ag.design import Matrix, Standardized
from nonconvex_ag.design._sparse import SparseMatrix
from nonconvex_ag.regression._families import SATURATED, Response
from nonconvex_ag.regression._gram import FoldPool, GramPool, Whole
from nonconvex_ag.regression._pool import DensePool, Pool, SparsePool
from nonconvex_ag.regression._screen import Screen
from nonconvex_ag.regression._task import Ending, Tolerance
from nonconvex_ag.regression._terms import Terms
from nonconvex_ag.regression._working_solver import WorkingSolver

_BATCH = 34  # the most lambdas to one call and one pass; the default 100 then take three
_OVERFLOWING = 300  # a range of the predictor beyond which exponentials soon leave float64
_WARM_RATIO = 0.75  # wider gaps between lambdas are crossed in unreported steps


@dataclass(frozen=True)
class Problem:
    """Checked inputs. ``held_out`` is the most rows that a fold leaves out, if there are folds."""

    matrix: Matrix
    response: Response
    terms: Terms
    fit_intercept: bool
    standardize: bool
    max_active: float
    rtol: float
    held_out: int = 0


class Point(NamedTuple):
    """One fit, on the scale of X."""

    columns: np.ndarray
    coef: np.ndarray
    intercept: np.ndarray
    deviance: float
    kkt: float
    converged: bool


@dataclass
class Trace:
    """The fits, why they ended early if they did, and what the caller should be warned of."""

    points: list[Point] = field(default_factory=list)
    stop_reason: str | None = None
    warnings: list[str] = field(default_factory=list)

    def coefficients(self, columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Every fit's coefficients, with their zeros, and its intercept."""
        intercept = np.array([point.intercept for point in self.points])
        coef = np.zeros((len(intercept), columns, *intercept.shape[1:]))
        for row, point in zip(coef, self.points, strict=True):
            row[point.columns] = point.coef
        return coef, intercept


class Engine:
    """Construction fits the null model, which gives ``lambda_max``. `trace` then fits a path."""

    def __init__(self, problem: Problem, whole: Whole | None = None) -> None:
        """``whole`` is for a fold: what `for_folds` gave after a path on all rows."""
        self.problem = problem
        response, terms = problem.response, problem.terms
        intercept = problem.fit_intercept and response.has_intercept
        center = intercept or not response.has_intercept
        self.design = Standardized(problem.matrix, response.share, center, problem.standardize)
        self._start = response.start() if intercept else np.zeros(response.width)
        self._least_loss = response.average(response.least_terms())

        # A lambda that was inflated by a small l1_ratio or small factors must not loosen the test.
        self._l1_ratio = max(terms.l1_ratio, 1e-3)
        penalized = terms.weight[terms.weight > 0]
        typical = self._l1_ratio * np.median(penalized) if penalized.size else 1.0
        scales = response.scales(self._start)
        self._tolerance = Tolerance(*np.array([problem.rtol * min(typical, 1), *scales]))

        # The intercept's column is as tall as the others, so that one tolerance suits all.
        level = self.design.height if intercept else 0.0
        self._pool = _pool_type(problem, self.design, whole)(
            self.design, response, self._start, level
        )
        self._solver = WorkingSolver(self._pool, terms, self._tolerance, _BATCH)
        self.null_deviance = self._fit_null_model()
        self._screen = Screen(self._pool, terms, _BATCH)

        floor = self._tolerance.floor(self._pool.x, self._solver.norm())
        flat = self._screen.top <= 10 * floor * self._screen.norm_over_weight
        self.lambda_max = 1.0 if flat else self._screen.top / self._l1_ratio

    def trace(self, lambdas: Float[np.ndarray, "fits"], tick: Callable[[], Any]) -> Trace:
        """Fit decreasing ``lambdas``, calling ``tick`` after each."""
        schedule, reported = _with_warm_up(lambdas, self.lambda_max)
        trace, pool, done, steps = Trace(), self._pool, 0, np.zeros(len(schedule), int)
        saturated = self._least_loss + SATURATED * self.null_deviance / 2
        saturated = saturated if self.problem.response.saturates else -np.inf
        ending = Ending(np.float64(self.problem.max_active), np.float64(saturated))
        while done < len(schedule) and trace.stop_reason is None:
            count = self._screen.prepare(schedule[done:], steps[max(done - 3, 0) : done + 1].mean())
            fits, converged = self._solver.solve(schedule[done : done + count], ending)
            count = len(converged)
            steps[done : done + count] += fits.steps
            floors = self._tolerance.floor(fits.x, self._solver.norm())
            tried = schedule[done : done + count]
            outside = self._screen.check(fits.x, tried, self._tolerance.relative, floors)
            pool.x = fits.x[min(len(outside), count - 1)].copy()
            passed, kkts = fits.x[: len(outside)], np.maximum(outside, fits.kkt[: len(outside)])
            for k, (kkt, fit) in enumerate(zip(kkts, self._on_scale_of_x(passed), strict=True)):
                point = Point(*fit, self._deviance(fits.value[k]), kkt, converged[k])
                if not converged[k] and self._spread(fits.x[k]) > _OVERFLOWING:
                    _saturate(trace, tried[k], "the predictor nears overflow", len(lambdas))
                    break
                self._record(trace, point, tried[k], reported[done + k], len(lambdas))
                if reported[done + k]:
                    tick()
                if trace.stop_reason is not None:
                    pool.x = fits.x[k].copy()
                    break
            done += len(outside)
        if trace.points and not trace.warnings and trace.stop_reason is None:
            trace.warnings += self._divergence(schedule[-1])
        return trace

    def for_folds(self) -> Whole | None:
        """The work that fits to subsets of the rows can share, after `trace`."""
        return self._pool.whole() if isinstance(self._pool, GramPool) else None

    def _fit_null_model(self) -> float:
        """Fit the intercept and the unpenalized columns, and return the deviance."""
        terms, pool = self.problem.terms, self._pool
        columns = terms.members(np.flatnonzero((terms.weight == 0) | terms.pinned))
        rest = np.clip(0, terms.lower[columns], terms.upper[columns]) * self.design.scale[columns]
        slots = pool.add(columns)
        pool.widen(len(slots) + 1)
        pool.x[slots] = rest.reshape(-1, *[1] * (pool.x.ndim - 1))
        fits = self._solver.solve(np.zeros(1), Ending(), pin=True).fits
        if not np.isfinite(fits.value[0]):
            raise ValueError("The null model's loss overflows. Check the offset and the bounds.")
        pool.x = fits.x[0].copy()
        return self._deviance(fits.value[0])

    def _deviance(self, value: float) -> float:
        return max(2 * float(value + self._pool.offset - self._least_loss), 0.0)

    def _on_scale_of_x(
        self, x: Float[np.ndarray, "fits slots *classes"]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each fit, the nonzero columns, their coefficients, and the intercept."""
        active = x.any(tuple(range(2, x.ndim))) & (self._pool.column >= 0)
        slots = np.flatnonzero(active.any(0))
        columns, terms = self._pool.column[slots], self.problem.terms
        scaled, scale = np.moveaxis(x[:, slots], 1, -1), self.design.scale[columns]
        coef = scaled / scale
        if terms.bounded:  # dividing by the scale must not round a coefficient off its bound
            for bound in (terms.lower[columns], terms.upper[columns]):
                coef = np.where(bound * scale == scaled, bound, coef)
            coef = np.clip(coef, terms.lower[columns], terms.upper[columns])
        intercepts = self._start + x[:, 0] * self._pool.level - coef @ self.design.center[columns]
        if x.ndim == 3:  # a constant added to every class changes nothing
            intercepts -= intercepts.mean(1, keepdims=True)
        if self._pool.level == 0:
            intercepts[:] = 0
        for used, row, intercept in zip(active[:, slots], coef, intercepts, strict=True):
            yield columns[used], row.T[used], intercept

    def _record(self, trace: Trace, point: Point, lam: float, reported: bool, total: int) -> None:
        """Add a fit to the trace, or end the trace at it."""
        problem = self.problem
        if len(point.columns) > problem.max_active:
            trace.stop_reason = (
                f"max_active: the fit at lambda {lam:.4g} has {len(point.columns)} nonzero "
                f"coefficients, more than {problem.max_active}"
            )
            return
        if not reported:
            return
        trace.points.append(point)
        if problem.response.saturates and point.deviance < SATURATED * self.null_deviance:
            _saturate(trace, lam, "the model explains over 99% of the deviance", total)

    def _spread(self, x: np.ndarray) -> float:
        """The range of the predictor at ``x``, where that is on a scale without units."""
        response = self.problem.response
        if response.in_units_of_y:
            return 0.0
        return np.ptp(self._pool.predictors(x[None])[0, response.weight > 0])

    def _divergence(self, lam: float) -> list[str]:
        """Warn if the last fit only looks stationary because the loss flattens toward infinity.

        At a true minimum more Newton steps go nowhere. Along a direction of separation each one
        moves the predictor by at least 1, until the loss is flat to rounding.
        """
        terms, pool = self.problem.terms, self._pool
        levels_off = lam == 0 or (terms.name in ("mcp", "scad") and terms.l1_ratio == 1)
        if not (levels_off or (terms.weight == 0).any()) or self._spread(pool.x) < 5:
            return []
        move = self._solver.polished(pool.x, lam, np.inf) - pool.x
        if self._spread(move) > 0.01:
            move = self._solver.polished(pool.x, lam, 0.0) - pool.x
        if self._spread(move) < 3 and self._spread(pool.x) > 25:
            move = 100 * self._solver.flat_direction(pool.x)
        slots = self._solver.support(move)
        if self._spread(move) < 3 or len(slots) == 1:
            return []
        size = np.abs(move[slots[1:]].reshape(len(slots) - 1, -1)).max(1) * pool.norm[slots[1:]]
        columns = pool.column[slots[1:]][np.argsort(-size)[: min(3, sum(size > size.max() / 4))]]
        return [
            f"At the smallest lambdas some outcomes are perfectly separated, by "
            f"{', '.join(map(self.problem.matrix.describe, columns))}. Such coefficients have no "
            "finite best value. Penalize them, with l1_ratio below 1, or use a larger lambda."
        ]


def _pool_type(problem: Problem, design: Standardized, whole: Whole | None) -> Callable[..., Pool]:
    """The cheapest way to hold the working set. Short sparse columns are faster held dense."""
    matrix, response = problem.matrix, problem.response
    rows, columns = matrix.shape
    sparse = isinstance(matrix, SparseMatrix) and matrix.values.nnz < 0.05 * rows * columns
    if sparse and rows >= 4096 and not response.correlated:
        return SparsePool
    if whole is not None and whole.serves(design):
        return partial(FoldPool, whole, held_out=problem.held_out)
    return partial(GramPool, held_out=problem.held_out) if response.quadratic else DensePool


def _saturate(trace: Trace, lam: float, sign: str, total: int) -> None:
    reason = (
        f"saturated: at lambda {lam:.4g} {sign}, so the outcomes are separable or nearly so, and "
        "the coefficients grow without limit"
    )
    trace.stop_reason = reason if len(trace.points) < total else None
    trace.warnings.append(f"The path ends at fit {len(trace.points)} of {total}, {reason}.")


def _with_warm_up(lambdas: np.ndarray, top: float) -> tuple[np.ndarray, np.ndarray]:
    """``lambdas`` with steps added across wide gaps, and a mask of the original ones.

    A lambda far below the last would let many columns in at once: slow, and a worse minimum.
    """
    schedule, reported, last = [], [], top
    for lam in lambdas:
        end = max(lam, 1e-4 * top)
        count = math.ceil(math.log(end / last, _WARM_RATIO)) if end < last else 1
        between = np.geomspace(last, end, count + 1)[1:-1] if count > 1 else ()
        schedule += [*between, lam]
        reported += [False] * len(between) + [True]
        last = min(last, lam)
    return np.array(schedule), np.array(reported)
