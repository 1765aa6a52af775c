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
from nonconvex_ag.regression._assemble import fit_request
from nonconvex_ag.regression._concavity import is_auto, suited_gamma, until_convex
from nonconvex_ag.regression._fit import as_options
from nonconvex_ag.regression._fold_scores import as_workers, pooled, score_folds
from nonconvex_ag.regression._folds import Fold, make_folds
from nonconvex_ag.regression._mixed import check_mixable, with_effects, with_kinship
from nonconvex_ag.regression._nuisance import with_nuisance
from nonconvex_ag.regression._request import Request, read_request
from nonconvex_ag.regression._warnings import ConvergenceWarning, SeparationWarning, warn_about
from nonconvex_ag.regression.results import CVResult, curve_of, losses_of, shortened
from nonconvex_ag.regression.screening import Trace

_MATERIAL = 0.01  # a gain of this share of the score is worth a longer grid


class _Candidate(NamedTuple):
    result: CVResult
    trace: Trace
    of_folds: list[Trace]


def cv_path(
    X: Any,
    y: Any,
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
        n_jobs: How many folds run at once, in threads; -1 is one a core. By default up to four, but
            one if X is on disk.
        kinship: As in `fit_mixed_path`. Each held-out row is then predicted with what its relatives
            among the training rows show.
        eta: As in `fit_mixed_path`. All folds share one.
        **options: Those of `fit_path`. ``gamma`` and ``l1_ratio`` may be lists: every pair is
            scored on the same folds, and the result is that of the best. ``gamma="auto"`` is raised
            while the chosen model has a coefficient that the loss no longer holds.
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
    workers = as_workers(n_jobs, request.problem)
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
    warn_about(result.path, trace)
    _warn_about_folds(of_folds, len(result.lambdas), separated=bool(trace.warnings))
    _warn_if_still_falling(result)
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
    """One path, with its scores as far as every fold went."""
    matrix, response = request.problem.matrix, request.problem.response
    path, trace = fit_request(request, tick)
    path = with_effects(path, request) if response.correlated else path
    metrics = list({metric, "deviance", *["misclassification"] * (response.classes is not None)})
    scored = score_folds(request, splits, path.lambdas, trace.lambda_max, metrics, workers, tick)
    traces = [each.trace for each in scored]
    k = int(np.argmin([len(each.fits) for each in traces]))
    if (length := len(traces[k].fits)) < len(path.lambdas):
        path = shortened(path, length, f"fold {k} {traces[k].stop_reason}")

    weights = np.array([response.weight @ fold.test for fold in splits])
    tables = {
        name: np.array([each.scores[name][: length + 1] for each in scored]) for name in metrics
    }
    means = {name: pooled(name, table, weights) for name, table in tables.items()}
    (mean, se), deviance = means[metric], means["deviance"][0]
    with np.errstate(divide="ignore", invalid="ignore"):
        explained = 1 - deviance[1:] / deviance[0]
    errors = means["misclassification"][0][1:] if "misclassification" in means else None

    kept = np.ones(len(response.y), bool) if matrix.labels.kept is None else matrix.labels.kept
    labels = np.full(len(kept), -1)
    for k, fold in enumerate(splits):
        labels[np.flatnonzero(kept)[fold.test > 0]] = k
    result = CVResult(path, metric, mean[1:], se[1:], labels, explained, errors)
    return _Candidate(result, trace, traces)


def _best(candidates: Iterator[_Candidate]) -> _Candidate:
    """The one of best score, which is given the curves of all. Only it is kept in memory."""
    best = next(candidates)
    curves = [curve_of(best.result)]
    for candidate in candidates:
        curves.append(curve_of(candidate.result))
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


def _warn_if_still_falling(cv: CVResult) -> None:
    """Warn if the grid's last lambda won, and halving lambda had just gained a good deal."""
    lambdas, loss = cv.lambdas, losses_of(cv)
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
