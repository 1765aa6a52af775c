"""``gamma="auto"``: a concavity that suits the loss.

MCP bends by ``1 / gamma``, and only its ratio to the loss's curvature matters. The usual values
were chosen for least squares, whose curvature is 1. Against a flatter loss they threshold hard. And
a loss that flattens as the fit improves lets any coefficient that the penalty frees run away, so
there the penalty must hold on for longer still.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from nonconvex_ag.data.inputs import choice
from nonconvex_ag.regression._request import Grid, Request
from nonconvex_ag.regression.results import Model
from nonconvex_ag.regression.screening import PENALTIES, Engine, Problem

_MARGIN = 1.25  # more predicts a little better, with more features
_CONVEX = 2  # each coefficient of a chosen model needs this many times the penalty's curvature
_RAISED, _MOST_RAISES = 3, 4
_STRAIGHT = 1e9  # a gamma at which any of the penalties is the lasso
_PILOT_FITS, _PILOT_SIZE, _PILOT_SHARE = 30, 100, 0.1  # its limits; the last, of the rows


def is_auto(gamma: Any) -> bool:
    return isinstance(gamma, str) and choice("gamma", gamma, ["auto"]) == "auto"


def with_gamma(request: Request) -> Request:
    """The request, with a number in place of ``"auto"``."""
    given = request.options
    return (
        request.with_penalty(suited_gamma(request), given.l1_ratio)
        if is_auto(given.gamma)
        else request
    )


def until_convex(
    request: Request, validate: Callable[[Request], Any], chosen: Callable[[Any], Model]
) -> Any:
    """``validate(request)``, with gamma raised while the ``chosen`` model has a loose feature.

    A rare feature may separate its few rows by chance. The loss is then flat in its coefficient,
    which runs off, and the folds seldom hold a row that would show the harm.
    """
    for _ in range(_MOST_RAISES):
        result, terms = validate(request), request.problem.terms
        gamma = terms.shape.gamma
        if gamma is None or gamma * _least_curvature(request.problem, chosen(result)) >= _CONVEX:
            return result
        request = request.with_penalty(_RAISED * gamma, terms.l1_ratio)
    return validate(request)


def _least_curvature(problem: Problem, model: Model) -> float:
    """The loss's, in any penalized and standardized coefficient, with the intercept following."""
    response, terms = problem.response, problem.terms
    used = model.active[terms.weight[terms.group[model.active]] > 0]
    if not response.may_run_off or used.size == 0:
        return np.inf
    eta = problem.matrix.times(model.coef[None]) + model.intercept
    columns, weight = problem.matrix.columns(used), response.row_curvature(eta)[0]

    def spread(weight: np.ndarray) -> np.ndarray:
        return (columns - np.average(columns, 1, weight)[:, None]) ** 2 @ weight

    return np.min(spread(weight) / np.maximum(spread(response.share), 1e-300))


def suited_gamma(request: Request) -> float | None:
    """From the curvatures of the null model, and of the small lasso model that AIC prefers."""
    shape, response = request.with_penalty(None, 1).problem.terms.shape, request.problem.response
    if shape.name not in PENALTIES:
        raise ValueError(f'gamma="auto" knows only the built-in penalties, and not {shape.name}.')
    usual = shape.gamma
    if usual is None:
        return None
    if not response.may_run_off:  # the curvature stays as it starts
        curvature = response.scales(response.start())[1]
        return None if curvature == 1 else max(usual, float(f"{usual / curvature:.2g}"))
    rows, problem = response.num_observations, request.with_penalty(_STRAIGHT, 1).problem
    free = np.sum((problem.terms.weight == 0) | problem.terms.pinned) * problem.terms.sizes.max()
    most = min(_PILOT_SIZE, _PILOT_SHARE * rows) + free
    engine = Engine(dataclasses.replace(problem, max_active=most, rtol=1e-3, refits=False))
    trace = engine.trace(Grid(None, _PILOT_FITS, 0.003, True).lambdas(engine), lambda: None)
    coef, intercept = trace.coefficients(problem.matrix.shape[1])
    scores = [rows * each.deviance + 2 * each.coef.size for each in trace.fits]
    both = [0, int(np.argmin(scores))]
    eta = problem.matrix.times(coef[both]) + intercept[both, None]
    null, fitted = np.abs(response.average(response.variances(eta)))
    return max(usual, float(f"{usual * _MARGIN * null / fitted**2:.2g}"))
