"""Fitting each fold on a path's grid, and scoring it on the rows that it left out."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nonconvex_ag.data.inputs import as_count, as_scalar
from nonconvex_ag.data.storage import Matrix, imputed
from nonconvex_ag.families import METRICS, Response, score
from nonconvex_ag.host import available_memory, cores, in_threads
from nonconvex_ag.regression._folds import Fold
from nonconvex_ag.regression._request import Request
from nonconvex_ag.regression.screening import LEAST_L1_RATIO, Engine, Trace

_MOST_THREADS = 4  # folds at once, by default; each holds a working set
_MOST_TOGETHER, _USUAL_SET = 20, 2048


class Scored(NamedTuple):
    """A fold's fits, and each blend's scores by metric. The first score is that of no features."""

    trace: Trace
    scores: list[dict[str, np.ndarray]]


def as_workers(n_jobs: Any, matrix: Matrix, together: bool) -> int:
    """By default one a core; or if they go ``together``, as many as half the memory may hold."""
    if n_jobs is None and together:
        rows, columns = matrix.shape
        each = 8 * min(columns, _USUAL_SET) * (rows + 4 * _USUAL_SET) + 2000 * (rows + columns)
        return int(np.clip(available_memory() / 2 / each, 1, _MOST_TOGETHER))
    if n_jobs is None:
        return min(_MOST_THREADS, cores())
    if as_scalar("n_jobs", n_jobs) < 0:  # as in joblib, -1 is every core, and -2 all but one
        return max(cores() + 1 + int(n_jobs), 1)
    return as_count("n_jobs", n_jobs, 1)


def score_folds(
    request: Request,
    folds: list[Fold],
    lambdas: np.ndarray,
    top: float,
    blends: list[float],
    metrics: list[str],
    workers: int,
    tick: Callable[[], Any],
) -> list[Scored]:
    """``top`` is the least lambda at which the model of all rows is empty."""
    problem = request.problem
    # Where the path reports the empty model, that is what a fold must score.
    empty = (lambdas >= top * (1 - 1e-12)) & (problem.terms.l1_ratio >= LEAST_L1_RATIO)

    def run(fold: Fold, tick: Callable[[], Any]) -> Scored:
        matrix, train, test = data_of(request, fold)
        engine = Engine(
            dataclasses.replace(problem, matrix=matrix, response=train, max_active=np.inf)
        )
        trace = engine.trace(np.where(empty, np.maximum(lambdas, engine.lambda_max), lambdas), tick)
        if not trace.fits:
            raise ValueError(f"A fold has no fit ({trace.stop_reason}). Use larger lambdas.")
        predictors = (_predictor(matrix, train, trace.relaxed(relax)) for relax in blends)
        scores = [{name: score(name, each, train, test) for name in metrics} for each in predictors]
        return Scored(trace, scores)

    return in_threads(run, folds, workers, tick, problem.matrix.on_disk)


def out_of_fold(
    request: Request, folds: list[Fold], traces: list[Trace], chosen: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The ``chosen`` fits' predictors and predictions, averaged over the folds that test a row."""
    sums: list[np.ndarray] = []
    counts = np.zeros(request.problem.matrix.shape[0])
    for fold, trace in zip(folds, traces, strict=True):
        matrix, train, test = data_of(request, fold)
        tested = np.bincount(fold.test, minlength=len(counts)) > 0
        test = dataclasses.replace(test, weight=1.0 * tested)  # rows of no weight are predicted too
        own = dataclasses.replace(trace, fits=[trace.fits[k] for k in chosen])
        predict = _predictor(matrix, train, own)
        eta = test.held_out(predict, train) + (0 if test.offset is None else test.offset[tested])
        with np.errstate(over="ignore"):
            both = eta[1:], test.trained_on(train, predict).means(eta)[1:]
        sums = sums or [np.zeros((len(chosen), len(counts), *each.shape[2:])) for each in both]
        for total, values in zip(sums, both, strict=True):
            total[:, tested] += values
        counts += tested
    eta, mean = (np.einsum("fn...,n->fn...", s, 1 / np.where(counts, counts, np.nan)) for s in sums)
    return eta, mean


def data_of(request: Request, fold: Fold) -> tuple[Matrix, Response, Response]:
    """A fold is X with zero weights, so all share one copy of it, and the compiled code."""
    train, test = fold.responses(request.problem.response)
    if request.unfilled is None:
        return request.problem.matrix, train, test
    return imputed(request.unfilled, train.share), train, test


def _predictor(matrix: Matrix, train: Response, trace: Trace) -> Callable[..., np.ndarray]:
    """From rows to their predictors: with no features, and then by each fit."""
    coef, intercept = trace.coefficients(matrix.shape[1])

    def predict(rows: np.ndarray) -> np.ndarray:
        eta = matrix.times(coef, rows) + intercept[:, None]
        return np.concatenate([np.zeros_like(eta[:1]) + train.start(), eta])

    return predict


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
