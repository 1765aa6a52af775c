"""``cv_path``: choosing lambda, and perhaps gamma and the ridge's share, by cross-validation."""

import dataclasses
import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nonconvex_ag.data.inputs import choice
from nonconvex_ag.families import FAMILIES, METRICS, Response, response_kind
from nonconvex_ag.host import progress_bar
from nonconvex_ag.regression._assemble import fit_blends
from nonconvex_ag.regression._concavity import is_auto, suited_gamma, until_convex
from nonconvex_ag.regression._fit import as_options
from nonconvex_ag.regression._fold_scores import as_workers, out_of_fold, pooled, score_folds
from nonconvex_ag.regression._folds import Fold, make_folds
from nonconvex_ag.regression._mixed import check_mixable, with_effects, with_kinship
from nonconvex_ag.regression._nuisance import with_nuisance
from nonconvex_ag.regression._request import Request, read_request
from nonconvex_ag.regression._warnings import ConvergenceWarning, SeparationWarning, warn_about
from nonconvex_ag.regression.results import CVResult, PathFit, curves_of, losses_of, shortened
from nonconvex_ag.regression.screening import Trace


class _Candidate(NamedTuple):
    result: CVResult
    trace: Trace
    of_folds: list[Trace]  # relaxed as the result is


def cv_path(
    X: Any,
    y: Any = None,
    *,
    folds: Any = 10,
    seed: Any = 0,
    metric: str = "deviance",
    n_jobs: int | None = None,
    kinship: Any = None,
    eta: float | None = None,
    **options: Any,
) -> CVResult:
    """Fit a path, and score each lambda by cross-validation.

    Every fold uses the whole data's grid. It is standardized, and its gaps are filled, from its own
    training rows.

    Args:
        X: As in `fit_path`.
        y: As in `fit_path`.
        folds: How many folds to draw, stratified by class or event. Or your own: a label for each
            row, a list of each fold's test rows, a list of ``(train, test)`` indices, or a
            scikit-learn splitter. A row that is listed twice counts twice.
        seed: The seed that draws the folds.
        metric: ``"deviance"``, which for the Gaussian family is the squared error;
            ``"misclassification"``, ``"auc"`` (binomial), or ``"concordance"`` (Cox).
        n_jobs: How many folds run at once, in threads; -1 is one a core. By default up to four.
            On a file or a Dask array they share their passes, so it is as many as memory allows.
        kinship: As in `fit_mixed_path`. Each held-out row is then predicted with what its relatives
            among the training rows show.
        eta: As in `fit_mixed_path`. All folds share one.
        **options: Those of `fit_path`. ``gamma``, ``l1_ratio`` and ``relax`` may be lists: every
            combination is scored on the same folds, and the result is that of the best.
            ``gamma="auto"`` is raised while the chosen model has a coefficient that the loss no
            longer holds.
    """
    given = as_options(options)
    if kinship is not None:
        check_mixable(given)
    elif eta is not None:
        raise ValueError("eta is given, but there is no kinship.")
    settings = list(
        itertools.product(_listed("gamma", given.gamma), _listed("l1_ratio", given.l1_ratio))
    )
    gamma, l1_ratio = settings[0]
    request = read_request(X, y, given.replaced(gamma=gamma, l1_ratio=l1_ratio))
    for setting in settings[1:]:  # refuses a bad one before any work
        request.with_penalty(*setting)
    _check_metric(metric, request.problem.response)
    workers = as_workers(n_jobs, request.problem.matrix, request.problem.matrix.on_disk)
    splits = make_folds(folds, seed, request.problem.matrix, request.problem.response)
    if kinship is not None:
        request = with_kinship(request, kinship, eta)
    request = with_nuisance(request)

    suited = suited_gamma(request) if any(is_auto(gamma) for gamma, _ in settings) else None
    total = request.grid.size * (len(splits) + 1) * len(settings)
    with progress_bar(total, "cv_path", given.progress) as tick:
        validate = partial(_validated, splits=splits, metric=metric, workers=workers, tick=tick)

        def at(gamma: Any, l1_ratio: Any) -> _Candidate:
            if not is_auto(gamma):
                return validate(request.with_penalty(gamma, l1_ratio))
            own = request.with_penalty(suited, l1_ratio)
            return until_convex(own, validate, lambda each: each.result.select())

        result, trace, of_folds = _best(itertools.starmap(at, settings))
    result = _with_held_out(result, request, splits, of_folds)
    warn_about(result.path, trace)
    _warn_about_folds(of_folds, len(result.lambdas), separated=bool(trace.warnings))
    for note in result._grid_note():
        mend = "Extend the grid, with a smaller lambda_min_ratio or with lambdas."
        warnings.warn(f"{note[0].upper()}{note[1:]}. {mend}", stacklevel=2)
    return result


def _listed(name: str, value: Any) -> list:
    values = list(value) if np.ndim(value) else [value]
    if not values:
        raise ValueError(f"{name} is empty, but needs at least one value.")
    return values


def _check_metric(metric: str, response: Response) -> None:
    if choice("metric", metric, METRICS) not in response.metrics:
        kinds = {name: response_kind(each()) for name, each in FAMILIES.items()}
        suited = " or ".join(name for name, kind in kinds.items() if metric in kind.metrics)
        raise ValueError(f'metric "{metric}" is for {suited}, not {response.family.name}.')
    if metric != "deviance" and not response.separable:
        raise ValueError(f'metric "{metric}" needs classes, but y holds proportions.')


def _validated(
    request: Request, splits: list[Fold], metric: str, workers: int, tick: Callable[[], Any]
) -> _Candidate:
    """The best blend of one path, with its scores as far as every fold went."""
    matrix, response = request.problem.matrix, request.problem.response
    blends = [float(relax) for relax in _listed("relax", request.options.relax)]
    paths, trace = fit_blends(request, blends, tick)
    has_classes = response.classifies(response.classes)
    metrics = list({metric, "deviance", *["misclassification"] * has_classes})
    grid = paths[0].lambdas, trace.lambda_max
    scored = score_folds(request, splits, *grid, blends, metrics, workers, tick)
    shortest = int(np.argmin([len(each.trace.fits) for each in scored]))
    length, reason = len(scored[shortest].trace.fits), scored[shortest].trace.stop_reason

    weights = np.array([response.weight[fold.test].sum() for fold in splits])
    kept = np.ones(len(response.y), bool) if matrix.labels.kept is None else matrix.labels.kept
    labels, places = np.full(len(kept), -1), np.flatnonzero(kept)
    for k, fold in enumerate(splits):
        labels[places[fold.test]] = k

    def candidate(blend: int, path: PathFit) -> _Candidate:
        path = with_effects(path, request) if response.correlated else path
        if length < len(path.lambdas):
            path = shortened(path, length, f"fold {shortest} {reason}")
        tables = {k: np.array([s.scores[blend][k][: length + 1] for s in scored]) for k in metrics}
        means = {name: pooled(name, table, weights) for name, table in tables.items()}
        (mean, se), deviance = means[metric], means["deviance"][0]
        with np.errstate(divide="ignore", invalid="ignore"):
            explained = 1 - deviance[1:] / deviance[0]
        errors = means["misclassification"][0][1:] if has_classes else None
        result = CVResult(path, metric, mean[1:], se[1:], labels, explained, errors)
        return _Candidate(result, trace, [each.trace.relaxed(blends[blend]) for each in scored])

    return _best(itertools.starmap(candidate, enumerate(paths)))


def _with_held_out(
    cv: CVResult, request: Request, splits: list[Fold], traces: list[Trace]
) -> CVResult:
    """With what `CVResult.out_of_fold` gives, for each of the caller's rows."""
    if not (cv.path.converged & np.isfinite(cv.mean)).any():
        return cv
    held = out_of_fold(request, splits, traces, [cv._index(rule) for rule in ("min", "1se")])
    if (kept := request.problem.matrix.labels.kept) is not None:
        place = np.where(kept, np.cumsum(kept), 0)
        held = tuple(np.insert(each, 0, np.nan, axis=1)[:, place] for each in held)  # type: ignore[assignment]
    return dataclasses.replace(cv, _held_out=held)


def _best(candidates: Iterator[_Candidate]) -> _Candidate:
    """The one of best score, which is given the curves of all. Only it is kept in memory."""
    best = next(candidates)
    curves = list(curves_of(best.result))
    for candidate in candidates:
        curves += curves_of(candidate.result)
        best = min(best, candidate, key=_least_loss)
    return best._replace(result=dataclasses.replace(best.result, _curves=tuple(curves)))


def _least_loss(candidate: _Candidate) -> float:
    result = candidate.result
    return float(np.fmin.reduce(losses_of(result)[result.path.converged], initial=np.inf))


def _warn_about_folds(traces: list[Trace], length: int, separated: bool) -> None:
    failed = [k for k, t in enumerate(traces) if not all(p.converged for p in t.fits[:length])]
    if failed:
        message = f"Some fits in folds {failed} did not converge, so their scores are unreliable."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    for k, trace in enumerate(traces):
        if trace.warnings and not separated:
            warnings.warn(f"In fold {k}: {trace.warnings[0]}", SeparationWarning, stacklevel=3)
            return
