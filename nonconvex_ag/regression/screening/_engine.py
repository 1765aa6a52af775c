"""The one path algorithm: solve on a working set, then check every column, for any family."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from nonconvex_ag.core.losses import RowwiseLoss
from nonconvex_ag.core.newton import Fits
from nonconvex_ag.core.problem import LEAST_BRIDGE, RUNAWAY, SATURATED, Tolerance, saturation
from nonconvex_ag.data.storage import Matrix, Standardized
from nonconvex_ag.families import Response
from nonconvex_ag.regression.screening._dense_set import DenseSet, GramSet
from nonconvex_ag.regression.screening._screen import Screen
from nonconvex_ag.regression.screening._separation import separating, spread
from nonconvex_ag.regression.screening._solve import Solver
from nonconvex_ag.regression.screening._sparse_set import SparseSet
from nonconvex_ag.regression.screening._terms import Terms
from nonconvex_ag.regression.screening._working_set import WorkingSet

_WARM_RATIO = 0.75  # wider gaps between lambdas are crossed in unreported steps
_ROUNDING = 4e-14  # the error of a gradient, as a share of the terms that it sums
_SPARSE_DENSITY, _SPARSE_ROWS = 0.05, 4096  # denser or shorter columns are faster held whole
_INSIDE = (
    0.9  # of the tolerance, so that a duplicate outside passes whenever its representative does
)
_WALL = 1e6  # in typical gradients, a slope that no coefficient climbs
LEAST_L1_RATIO = 1e-3  # where a ridge's grid and tolerance are those of this elastic net


@dataclass(frozen=True)
class Problem:
    """Checked inputs."""

    matrix: Matrix
    response: Response
    terms: Terms
    fit_intercept: bool
    standardize: bool
    max_active: float
    rtol: float
    refits: bool = False  # whether each support is also fitted with no penalty

    def standardized(self) -> Standardized:
        center = self.fit_intercept or not self.response.has_intercept
        share, excluded = self.response.share, self.terms.excluded
        return Standardized(self.matrix, share, center, self.standardize, excluded)


class Fit(NamedTuple):
    """One fit, on the scale of X."""

    columns: np.ndarray
    coef: np.ndarray
    intercept: np.ndarray
    deviance: float
    kkt: float
    converged: bool

    def blended(self, refit: "Fit", relax: float) -> "Fit":
        """Its certificate is that of both parts. Strictly between them, its deviance is unknown."""
        kkt, converged = max(self.kkt, refit.kkt), self.converged and refit.converged
        if relax == 1:
            return refit._replace(kkt=kkt, converged=converged)
        coef = (1 - relax) * self.coef
        coef[np.isin(self.columns, refit.columns)] += relax * refit.coef
        intercept = (1 - relax) * self.intercept + relax * refit.intercept
        return Fit(self.columns, coef, intercept, np.nan, kkt, converged)


@dataclass
class Trace:
    """The fits, why they ended early if they did, and what the caller should be warned of."""

    lambda_max: float
    null_deviance: float
    fits: list[Fit] = field(default_factory=list)
    stop_reason: str | None = None
    warnings: list[str] = field(default_factory=list)
    refits: list[Fit] = field(default_factory=list)

    def relaxed(self, relax: float) -> "Trace":
        """With each fit moved this share of the way to its refit."""
        if relax == 0:
            return self
        fits = [
            each.blended(refit, relax) for each, refit in zip(self.fits, self.refits, strict=True)
        ]
        return dataclasses.replace(self, fits=fits)

    def coefficients(self, columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Every fit's coefficients, with their zeros, and its intercept."""
        intercept = np.array([each.intercept for each in self.fits])
        coef = np.zeros((len(intercept), columns, *intercept.shape[1:]))
        for row, each in zip(coef, self.fits, strict=True):
            row[each.columns] = each.coef
        return coef, intercept


class Engine:
    """Construction fits the null model, which gives ``lambda_max``. `trace` then fits a path.

    With a ``spare_core``, it may solve in a second thread too.
    """

    def __init__(self, problem: Problem, spare_core: bool = False) -> None:
        self.problem = problem
        response, terms = problem.response, problem.terms
        intercept = problem.fit_intercept and response.has_intercept
        self.design = problem.standardized()
        start = response.start() if intercept else np.zeros(response.width)
        self._least_loss = response.average(response.least_terms())
        # A ridge term on every column keeps the coefficients finite.
        self._may_diverge = response.separable and (
            terms.l1_ratio == 1 or (terms.weight == 0).any()
        )
        self._gradient_size, self._curvature = response.scales(start)

        # The intercept's column is as tall as the others, so that one tolerance suits all.
        level = self.design.height if intercept else 0.0
        self._working = _working_set(self.design, response, start, level)
        l1_ratio = max(terms.l1_ratio, LEAST_L1_RATIO)
        borrowed = np.min(l1_ratio * terms.weight[terms.weight > 0], initial=1)
        tolerance = Tolerance(np.float64(_INSIDE * problem.rtol), None, borrowed)
        self._solver = Solver(self._working, terms, tolerance, self._curvature, spare_core)
        value, residuals = self._fit_null_model()
        self.null_deviance = float(self._deviance(value))
        self._screen = Screen(self._working, terms, residuals)

        floor = self._rounding(self._working.x[None])[0] * self._screen.norm_over_weight
        self.lambda_max = 1.0 if self._screen.top <= 10 * floor else self._screen.top / l1_ratio

    def default_range(self, ratio: float) -> tuple[float, float]:
        """The ends of a grid that spans ``ratio`` for both the penalty and the ridge term.

        The penalty's lambda is in the units of the gradient, and the ridge's in those of the
        curvature. So the ridge's own scale says where it has let go, and where a pure one starts.
        """
        terms, top = self.problem.terms, self.lambda_max
        factor = np.median(terms.factor[terms.factor > 0]) if terms.factor.any() else 1
        halving = self._curvature * self.design.height**2 / factor
        if terms.l1_ratio == 0:
            return halving / LEAST_L1_RATIO, ratio * halving
        ridge_end = ratio * halving / (1 - terms.l1_ratio) if terms.l1_ratio < 1 else np.inf
        return top, min(ratio * top, ridge_end)

    def trace(self, lambdas: Float[np.ndarray, "fits"], tick: Callable[[], Any]) -> Trace:
        """Fit decreasing ``lambdas``, calling ``tick`` after each."""
        schedule, reported = _with_warm_up(lambdas, self.lambda_max)
        trace = Trace(self.lambda_max, self.null_deviance)
        for lam, wanted, (x, each) in zip(schedule, reported, self._fits(schedule), strict=True):
            if not each.converged and spread(self._working, x) > RUNAWAY:
                _saturate(trace, lam, "the fit stalls with a vast predictor", len(lambdas))
                return trace
            self._record(trace, each, lam, wanted, len(lambdas))
            if len(trace.refits) < len(trace.fits) and self.problem.refits:
                self._record_refit(trace, x, lam)
            if wanted:
                tick()
            if trace.stop_reason is not None:
                return trace
        if not trace.warnings:
            trace.warnings += self._separation(schedule[-1])
        return trace

    def _fits(self, lambdas: np.ndarray) -> Iterator[tuple[np.ndarray, Fit]]:
        """Solve a batch, check it on all columns, and resume from the first fit that failed."""
        problem, done = self.problem, 0
        saturated = saturation(self._least_loss, self._least_loss + self.null_deviance / 2)
        least_value = saturated if self._may_diverge else -np.inf
        while done < len(lambdas):
            count, budget = self._screen.prepare(lambdas[done:])
            fits = self._solver.solve(
                lambdas[done : done + count], budget, problem.max_active, least_value
            )
            tried = slice(done, done + len(fits.x))
            outside = self._screen.check(fits, lambdas[tried], problem.rtol, self._rounding(fits.x))
            self._working.x = fits.x[min(len(outside), len(fits.x) - 1)].copy()
            yield from zip(fits.x, self._passed(fits, outside), strict=False)
            done += len(outside)
            del fits  # its slopes are as large as the next batch's

    def _fit_null_model(self) -> tuple[float, Float[np.ndarray, "classes n"]]:
        """Fit the intercept and the unpenalized columns, and return the loss and the residuals."""
        terms, working = self.problem.terms, self._working
        columns = terms.members(np.flatnonzero((terms.weight == 0) | terms.pinned))
        if isinstance(working, GramSet) and not columns.size and not working.response.correlated:
            return working.at_zero()  # an intercept starts at the mean, which is its fit
        rest = np.clip(0, terms.lower[columns], terms.upper[columns]) * self.design.scale[columns]
        positions = working.add(columns)
        working.x[positions] = rest.reshape(-1, *[1] * (working.x.ndim - 1))
        fits = self._solver.solve(np.zeros(1), pin=True)
        if not np.isfinite(fits.value[0]):
            raise ValueError("The null model's loss overflows. Check the offset and the bounds.")
        working.x = fits.x[0].copy()
        return fits.value[0], working.residuals(fits)

    def _deviance(self, value: Any) -> np.ndarray:
        return np.maximum(2 * (value - self._least_loss), 0)

    def _rounding(self, x: Float[np.ndarray, "fits capacity *classes"]) -> np.ndarray:
        """How far rounding can move the gradient of a column of norm 1, at each fit."""
        size = np.abs(x).reshape(*x.shape[:2], -1).sum(2) @ self._working.norm
        return _ROUNDING * (self._gradient_size + self._curvature * size)

    def _passed(self, fits: Fits, outside: Float[np.ndarray, "passed"]) -> Iterator[Fit]:
        """The fits that passed the check, whose KKT residuals were ``outside`` the working set."""
        passed = slice(len(outside))
        deviance, kkt = self._deviance(fits.value[passed]), np.maximum(fits.kkt[passed], outside)
        return map(Fit, *self._on_scale_of_x(fits.x[passed]), deviance, kkt, fits.converged)

    def _on_scale_of_x(
        self, x: Float[np.ndarray, "fits capacity *classes"]
    ) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray]:
        """For each fit, the nonzero columns, their coefficients, and the intercept."""
        active = x.any(tuple(range(2, x.ndim))) & (self._working.column >= 0)
        positions = np.flatnonzero(active.any(0))
        columns, terms = self._working.column[positions], self.problem.terms
        scaled, scale = np.moveaxis(x[:, positions], 1, -1), self.design.scale[columns]
        coef = scaled / scale
        if terms.bounded:  # dividing by the scale must not round a coefficient off its bound
            for bound in (terms.lower[columns], terms.upper[columns]):
                coef = np.where(bound * scale == scaled, bound, coef)
            coef = np.clip(coef, terms.lower[columns], terms.upper[columns])
        intercepts = (
            self._working.start + x[:, 0] * self._working.level - coef @ self.design.center[columns]
        )
        if x.ndim == 3 and not self.problem.response.shares_support:  # only contrasts matter
            intercepts -= intercepts.mean(1, keepdims=True)
        if self._working.level == 0:
            intercepts[:] = 0
        used = active[:, positions]
        values = [row.T[own] for row, own in zip(coef, used, strict=True)]
        return [columns[own] for own in used], values, intercepts

    def _record(self, trace: Trace, each: Fit, lam: float, reported: bool, total: int) -> None:
        """Add a fit to the trace, or end the trace at it."""
        problem = self.problem
        if len(each.columns) > problem.max_active:
            trace.stop_reason = (
                f"max_active: the fit at lambda {lam:.4g} has {len(each.columns)} nonzero "
                f"coefficients, more than {problem.max_active}"
            )
            return
        if not reported:
            return
        trace.fits.append(each)
        if self._may_diverge and each.deviance < SATURATED * self.null_deviance:
            _saturate(trace, lam, "the model explains over 99% of the deviance", total)

    def _record_refit(self, trace: Trace, x: np.ndarray, lam: float) -> None:
        """Fit the last fit's support with no penalty, or end the trace before it."""
        each, working, response = trace.fits[-1], self._working, self.problem.response
        if lam == 0 or (trace.refits and np.array_equal(trace.fits[-2].columns, each.columns)):
            trace.refits.append(trace.refits[-1] if lam else each)
            return
        if len(each.columns) + 1 < np.count_nonzero(response.weight):
            fits = self._solver.refit(x, lam, _WALL * self._gradient_size)
            (refit,), used = self._passed(fits, np.zeros(1)), fits.x[0] != 0
            used[0] = True
            ended = response.separable and refit.deviance < SATURATED * self.null_deviance
            if not (ended or (response.may_run_off and separating(working, fits.x[0], used).size)):
                trace.refits.append(refit)
                return
        trace.fits.pop()
        trace.stop_reason = (
            f"relax: at lambda {lam:.4g} the {len(each.columns)} selected features fit or separate "
            "some rows perfectly, so they have no unpenalized fit"
        )

    def _separation(self, lam: float) -> list[str]:
        """Warn if the last fit only looks stationary because the loss flattens toward infinity."""
        working, terms = self._working, self.problem.terms
        if not working.response.may_run_off:
            return []
        unheld = terms.unheld(working.column, self.design.scale, working.x, lam)
        if not (columns := separating(working, working.x, unheld)).size:
            return []
        named = ", ".join(map(self.problem.matrix.labels.describe, columns))
        return [
            f"At the smallest lambdas some outcomes are perfectly separated, by {named}. Such "
            "coefficients have no finite best value. Penalize them, with l1_ratio below 1, or use "
            "a larger lambda."
        ]


def _working_set(design: Standardized, response: Response, start: Any, level: float) -> WorkingSet:
    """An empty working set, of the kind that is cheapest for these data."""
    matrix, kind = design.matrix, GramSet if response.quadratic else DenseSet
    if len(response.y) < _SPARSE_ROWS or response.correlated:
        return kind(design, response, start, level)
    if not response.quadratic and issubclass(response.core, RowwiseLoss):  # it needs many Hessians
        matrix.find_sparsity()
    return (SparseSet if matrix.density < _SPARSE_DENSITY else kind)(design, response, start, level)


def _saturate(trace: Trace, lam: float, sign: str, total: int) -> None:
    reason = (
        f"saturated: at lambda {lam:.4g} {sign}, so the outcomes are separable or nearly so, and "
        "the coefficients grow without limit"
    )
    trace.stop_reason = reason if len(trace.fits) < total else None
    trace.warnings.append(f"The path ends at fit {len(trace.fits)} of {total}, {reason}.")


def _with_warm_up(lambdas: np.ndarray, top: float) -> tuple[np.ndarray, np.ndarray]:
    """``lambdas`` with steps added across wide gaps, and a mask of the original ones.

    A lambda far below the last would let many columns in at once: slow, and a worse minimum.
    """
    schedule, reported, last = [], [], top
    for lam in lambdas.tolist():
        end = max(lam, LEAST_BRIDGE * top)
        count = math.ceil(math.log(end / last, _WARM_RATIO)) if end < last else 1
        between = np.geomspace(last, end, count + 1)[1:-1] if count > 1 else ()
        schedule += [*between, lam]
        reported += [False] * len(between) + [True]
        last = min(last, lam)
    return np.array(schedule), np.array(reported)
