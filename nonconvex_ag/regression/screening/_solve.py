"""Calling the pure solver on the working set."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, Float, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.newton import Batch, Fits, Gram, Linear, Tuning, Unfactored, solve_batch
from nonconvex_ag.core.penalties import LeafPenalty
from nonconvex_ag.core.problem import Tolerance
from nonconvex_ag.host import can_fuse, fused_loop, kernel, one_blas_thread, padded, threads
from nonconvex_ag.regression.screening._saddles import unbalance
from nonconvex_ag.regression.screening._terms import Terms
from nonconvex_ag.regression.screening._working_set import Columns, WorkingSet

Solve = Callable[[np.ndarray, np.ndarray], Fits]  # from a start, at lambdas

_RUNGS = 4  # more sizes of subset would waste less padding, and take longer to compile
_FLOAT32_RANGE = 1e6  # columns whose sizes differ from 1 by more could leave it when multiplied
_THREADED = 64  # well below the size from which LAPACK factors on several threads
_FEWEST_TO_SPLIT = 24  # lambdas; with fewer, a second Hessian and a cold start eat the gain
_EARLY = 0.6  # the first thread's share of them: later fits are larger, and start cold
MAX_STEPS = 30_000  # for one lambda


class Solver:
    """``curvature`` is the typical second derivative of a row's loss."""

    def __init__(
        self,
        working: WorkingSet,
        terms: Terms,
        tolerance: Tolerance,
        curvature: float,
        spare_core: bool,
    ) -> None:
        self._working, self._terms = working, terms
        self._tolerance, self._root = tolerance, np.sqrt(curvature)
        # A concave penalty's fit depends on its start. A quadratic's warm fits are so cheap that
        # one cold start can cost more than half of them.
        self._splits = spare_core and not (terms.shape.concave or working.response.quadratic)

    def scale(self) -> Float[np.ndarray, "size"]:
        """The root of each coefficient's typical curvature."""
        return np.repeat(self._root * self._working.norm, self._working.x[0].size)

    def solve(
        self,
        lambdas: Float[np.ndarray, "count"],
        budget: float = np.inf,
        max_active: float = np.inf,
        least_value: float = -np.inf,
        pin: bool = False,
    ) -> Fits:
        """Fits at the first of ``lambdas``, from the working set's ``x``. See `path.Batch`."""
        working = self._working
        penalty = self._terms.on_positions(working.column, working.design.scale, pin)
        return self._solve(penalty, working.x, lambdas, budget, max_active, least_value)

    def refit(self, x: np.ndarray, lam: float, wall: float) -> Fits:
        """With no penalty on the support of ``x``, and a slope of ``wall`` elsewhere."""
        working, used = self._working, np.count_nonzero(x.reshape(len(x), -1), axis=1) > 0
        penalty = self._terms.on_support(working.column, working.design.scale, used, wall / lam)
        return self._solve(penalty, x, np.array([lam]), np.inf, np.inf, -np.inf)

    def _solve(
        self,
        penalty: LeafPenalty,
        start: np.ndarray,
        lambdas: np.ndarray,
        budget: float,
        max_active: float,
        least_value: float,
    ) -> Fits:
        working = self._working
        flags = (
            working.modelled,
            bool(working.norm.max() < _FLOAT32_RANGE * min(working.norm.min(), 1)),
        )
        smooth = working.smooth()
        program = kernel(solve_lambdas, threaded=not isinstance(smooth, Gram))
        run = functools.partial(program, *flags, smooth, penalty, self.scale(), self._tolerance)
        # A column has an entry for each class, and the intercept is one more.
        limits = (
            np.int32(MAX_STEPS),
            np.int32(0),
            np.float64(budget),
            np.float64((max_active + 1) * working.x[0].size),
            np.float64(least_value),
        )

        def solve_from(x: np.ndarray, lambdas: np.ndarray) -> Fits:
            batch = Batch(
                padded(lambdas, working.batch), np.int32(len(lambdas)), x.ravel(), *limits
            )
            fits, count = run(batch)
            fits = jax.tree.map(lambda field: field[:count], fits)
            return fits._replace(x=fits.x.reshape(-1, *x.shape))

        # LAPACK's threads would fight XLA's and NumPy's for the cores.
        with one_blas_thread(working.x.size >= _THREADED):
            if self._splits and working.light and len(lambdas) >= _FEWEST_TO_SPLIT:
                fits = _in_two_threads(solve_from, start, lambdas)
            else:
                fits = self._off_saddles(solve_from(start, lambdas), lambdas, solve_from)
        if fits.converged.all() or not working.take_care():
            return fits
        return self._solve(penalty, start, lambdas, budget, max_active, least_value)

    def _off_saddles(self, fits: Fits, lambdas: np.ndarray, solve_from: Solve) -> Fits:
        """Solve each fit with a tie again, from a nudge, and end at one that does not come back.

        Among many coefficients some tie by chance, and then the later fits still stand.
        """
        first, column = 0, self._working.column
        while tie := unbalance(self._terms, column, fits.x[first:], lambdas[first : len(fits.x)]):
            k, nudged = first + tie[0], tie[1]
            again = solve_from(nudged, lambdas[k : k + 1])
            if np.abs(again.x[0] - fits.x[k]).max() > np.abs(nudged - fits.x[k]).max() / 10:
                return _joined(fits, k, again)
            first = k + 1
        return fits


def _in_two_threads(solve_from: Solve, x: np.ndarray, lambdas: np.ndarray) -> Fits:
    """Solve the early and the late ``lambdas`` at once, both from ``x``.

    The late fits are kept only if the early ones reach them, and their cold start converged.
    """
    count = round(_EARLY * len(lambdas))
    with threads(1) as executor:
        pending = executor.submit(solve_from, x, lambdas[count:])
        early, late = solve_from(x, lambdas[:count]), pending.result()
    return _joined(early, count, late) if len(early.x) == count and late.converged[0] else early


def _joined(first: Fits, count: int, rest: Fits) -> Fits:
    return jax.tree.map(lambda a, b: np.concatenate([a[:count], b]), first, rest)


def solve_lambdas(
    modelled: bool,
    rough: bool,
    smooth: Columns | Gram | Unfactored,
    unit: LeafPenalty,
    scale: Array,
    tolerance: Tolerance,
    batch: Batch,
) -> tuple[Fits, Array]:
    """For a `kernel`. ``unit`` is the penalty at lambda 1."""

    def penalty_at(lam: Scalar) -> LeafPenalty:  # unlike the core's, this ridge grows with lambda
        ridge = None if unit.ridge is None else lam * unit.ridge
        shape = penalties.replace(unit.shape, lam=lam)  # type: ignore[arg-type]  # it may read its own
        return dataclasses.replace(unit.scaled(lam), shape=shape, ridge=ridge)

    loss = Linear(*smooth, rough) if isinstance(smooth, Columns) else smooth
    tuning = Tuning(_RUNGS, fused_loop if can_fuse() else None)
    return solve_batch(loss, penalty_at, scale, tolerance, batch, modelled, tuning)
