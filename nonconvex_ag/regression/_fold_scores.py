"""Fitting each fold on a path's grid, and scoring it on the rows that it left out."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nonconvex_ag.data.inputs import as_count, as_scalar
from nonconvex_ag.data.storage import imputed
from nonconvex_ag.families import METRICS, score
from nonconvex_ag.host import cores, one_blas_thread, threads
from nonconvex_ag.regression._folds import Fold
from nonconvex_ag.regression._request import Request
from nonconvex_ag.regression.screening import LEAST_L1_RATIO, Engine, Problem, Trace

_MOST_THREADS = 4  # folds at once, by default; each holds a working set


class Scored(NamedTuple):
    """A fold's fits, and their scores by metric. The first score is that of no features."""

    trace: Trace
    scores: dict[str, np.ndarray]


def as_workers(n_jobs: Any, problem: Problem) -> int:
    if n_jobs is None:
        return 1 if problem.matrix.on_disk else min(_MOST_THREADS, cores())
    if as_scalar("n_jobs", n_jobs) < 0:  # as in joblib, -1 is every core, and -2 all but one
        return max(cores() + 1 + int(n_jobs), 1)
    return as_count("n_jobs", n_jobs, 1)


def score_folds(
    request: Request,
    folds: list[Fold],
    lambdas: np.ndarray,
    top: float,
    metrics: list[str],
    workers: int,
    tick: Callable[[], Any],
) -> list[Scored]:
    """``top`` is the least lambda at which the model of all rows is empty."""
    problem = request.problem
    # Where the path reports the empty model, that is what a fold must score.
    empty = (lambdas >= top * (1 - 1e-12)) & (problem.terms.l1_ratio >= LEAST_L1_RATIO)

    def run(fold: Fold) -> Scored:
        # A fold is X with zero weights, so all share one copy of it, and the compiled code.
        train, test = map(problem.response.on_rows, fold)
        matrix = (
            problem.matrix if request.unfilled is None else imputed(request.unfilled, train.share)
        )
        engine = Engine(
            dataclasses.replace(problem, matrix=matrix, response=train, max_active=np.inf)
        )
        trace = engine.trace(np.where(empty, np.maximum(lambdas, engine.lambda_max), lambdas), tick)
        if not trace.fits:
            raise ValueError(f"A fold has no fit ({trace.stop_reason}). Use larger lambdas.")
        coef, intercept = trace.coefficients(matrix.shape[1])

        def predict(rows: np.ndarray) -> np.ndarray:
            eta = matrix.times(coef, rows) + intercept[:, None]
            return np.concatenate([np.zeros_like(eta[:1]) + train.start(), eta])

        return Scored(trace, {name: score(name, predict, train, test) for name in metrics})

    with one_blas_thread(workers > 1):
        executor = threads(workers)
        try:
            return list(executor.map(run, folds))
        finally:
            executor.shutdown(cancel_futures=True)


def pooled(metric: str, scores: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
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
