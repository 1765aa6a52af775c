"""``cv_path``: choosing lambda by cross-validation."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from nonconvex_ag.engine import LEAST_L1_RATIO, Engine, Problem, Trace
from nonconvex_ag.families import FAMILIES, METRICS, score
from nonconvex_ag.host import one_blas_thread, progress_bar
from nonconvex_ag.inputs import choice
from nonconvex_ag.regression._assemble import fit_request
from nonconvex_ag.regression._fit import as_options
from nonconvex_ag.regression._folds import Fold, make_folds
from nonconvex_ag.regression._request import read_request
from nonconvex_ag.regression._warnings import ConvergenceWarning, SeparationWarning, warn_about
from nonconvex_ag.results import CVResult, shortened

_MATERIAL = 0.01  # a gain of this share of the score is worth a longer grid
_MOST_THREADS = 4  # folds at once; each holds a working set


def cv_path(
    X: Any, y: Any, *, folds: Any = 10, seed: Any = 0, metric: str = "deviance", **options: Any
) -> CVResult:
    """Fit a path, and score each lambda by cross-validation.

    Every fold uses the whole data's grid, and is standardized on its own training rows.

    Args:
        X: As in `fit_path`.
        y: As in `fit_path`.
        folds: How many folds to draw, stratified by class or event. Or your own: a label for each
            row, a list of each fold's test rows, a list of ``(train, test)`` indices, or a
            scikit-learn splitter. A row that is listed twice counts twice.
        seed: The seed that draws the folds.
        metric: ``"deviance"``, which for the Gaussian family is the squared error;
            ``"misclassification"``, ``"auc"`` (binomial), or ``"concordance"`` (Cox).
        **options: Those of `fit_path`.
    """
    request = read_request(X, y, as_options(options))
    problem, response = request.problem, request.problem.response
    if choice("metric", metric, METRICS) not in response.metrics:
        suited = " or ".join(name for name, kind in FAMILIES.items() if metric in kind.metrics)
        raise ValueError(f'metric "{metric}" is for {suited}, not {response.name}.')
    if metric != "deviance" and response.name == "binomial" and response.classes is None:
        raise ValueError(f'metric "{metric}" needs classes, but y holds proportions.')
    splits = make_folds(folds, seed, problem.matrix, response)
    problems = [_training_problem(problem, fold, k) for k, fold in enumerate(splits)]

    with progress_bar(request.grid.size * (len(splits) + 1), "cv_path", request.progress) as tick:
        path, trace = fit_request(request, tick)

        def run(training: Problem, fold: Fold) -> tuple[Trace, np.ndarray]:
            engine = Engine(training)
            # Where the path reports the empty model, that is what a fold must score.
            empty = (path.lambdas >= trace.lambda_max * (1 - 1e-12)) & (
                problem.terms.l1_ratio >= LEAST_L1_RATIO
            )
            fits = engine.trace(
                np.where(empty, np.maximum(path.lambdas, engine.lambda_max), path.lambdas), tick
            )
            if not fits.points:
                raise ValueError(f"A fold has no fit ({fits.stop_reason}). Use larger lambdas.")
            coef, intercept = fits.coefficients(problem.matrix.shape[1])

            def predict(rows: np.ndarray) -> np.ndarray:
                return problem.matrix.times(coef, rows) + intercept[:, None]

            return fits, score(metric, predict, training.response, response.on_rows(fold.test))

        # A fold is X with zero weights, so all share one copy of it, and the compiled code.
        workers = 1 if problem.matrix.on_disk else _MOST_THREADS
        traces, scores = zip(*_in_threads(run, workers, problems, splits), strict=True)

    length = min(map(len, scores))
    if length < len(path.lambdas):
        k = int(np.argmin([len(each) for each in scores]))
        reason = f"fold {k} {traces[k].stop_reason}"
        path = shortened(path, length, reason)
    warn_about(path, trace)
    _warn_about_folds(traces, length, separated=bool(trace.warnings))

    labels = np.full(len(response.y), -1)
    for k, fold in enumerate(splits):
        labels[fold.test > 0] = k
    weights = np.array([response.weight @ fold.test for fold in splits])
    table = np.array([each[:length] for each in scores])
    mean, se = _pool_scores(metric, table, weights)
    result = CVResult(path, metric, mean, se, labels)
    _warn_if_still_falling(result)
    return result


def _in_threads(function: Callable[..., Any], most: int, *arguments: list) -> list:
    """Map over ``arguments``, in threads that each have one core for BLAS."""
    workers = min(most, os.cpu_count() or 1)
    with one_blas_thread() if workers > 1 else contextlib.nullcontext():
        executor = ThreadPoolExecutor(workers)
        try:
            return list(executor.map(function, *arguments))
        finally:
            executor.shutdown(cancel_futures=True)


def _training_problem(problem: Problem, fold: Fold, number: int) -> Problem:
    response = problem.response.on_rows(fold.train)
    try:
        response.check_fittable()
    except ValueError as error:
        raise ValueError(
            f"With fold {number} held out, the rest cannot be fitted. {error}"
        ) from None
    return dataclasses.replace(problem, response=response, max_active=np.inf)


def _pool_scores(metric: str, scores: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean over folds, and its standard error, which one split cannot give."""
    if METRICS[metric] and (unranked := np.flatnonzero(np.isnan(scores[:, 0]))).size:
        raise ValueError(
            f'Fold {unranked[0]} holds no two rows of different outcome, so "{metric}" is '
            'undefined on it. Use fewer folds, or metric="deviance".'
        )
    with np.errstate(invalid="ignore", over="ignore"):
        mean = np.average(scores, 0, weights)
        spread = np.average((scores - mean) ** 2, 0, weights)
        return mean, np.sqrt(spread / (len(scores) - 1 or np.nan))


def _warn_about_folds(traces: tuple[Trace, ...], length: int, separated: bool) -> None:
    failed = [k for k, t in enumerate(traces) if not all(p.converged for p in t.points[:length])]
    if failed:
        message = f"Some fits in folds {failed} did not converge, so their scores are unreliable."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    for k, trace in enumerate(traces):
        if trace.warnings and not separated:
            warnings.warn(f"In fold {k}: {trace.warnings[0]}", SeparationWarning, stacklevel=3)
            return


def _warn_if_still_falling(cv: CVResult) -> None:
    """Warn if the grid's last lambda won, and halving lambda had just gained a good deal."""
    lambdas, loss = cv.lambdas, -cv.mean if METRICS[cv.metric] else cv.mean
    if cv.path.stop_reason or len(loss) < 2 or lambdas[-1] == 0 or np.argmin(loss) < len(loss) - 1:
        return
    before = max(int(np.sum(lambdas >= 2 * lambdas[-1])) - 1, 0)
    gain = loss[before] - loss[-1]
    if gain > _MATERIAL * max(abs(loss[-1]), _MATERIAL * abs(loss[0])):
        warnings.warn(
            f"The best lambda is the grid's last, {lambdas[-1]:.4g}, and the {cv.metric} was still "
            "improving there. Extend the grid, with a smaller lambda_min_ratio or with lambdas.",
            stacklevel=3,
        )
