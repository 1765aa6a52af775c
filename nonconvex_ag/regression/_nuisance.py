"""Estimating a family's own setting, which then holds for a whole path and its folds."""

from typing import Any

import numpy as np

from nonconvex_ag.regression._assemble import fit_request
from nonconvex_ag.regression._request import Request

_ROUNDS = 12  # it and the means are orthogonal, so a few nearly always suffice
_SETTLED = 1e-4


def with_nuisance(request: Request) -> Request:
    """Fit a path, and take the likeliest setting for the model that EBIC chooses, in turn."""
    response: Any = request.problem.response
    if response.nuisance is None:
        return request
    tried = [response.nuisance]
    for _ in range(_ROUNDS):
        fit = fit_request(request.with_response(response), lambda: None)[0]
        model = fit.select("ebic") if fit.converged.any() else fit.at(fit.lambdas[0])
        response = response.refitted(
            request.problem.matrix.times(model.coef[None])[0] + model.intercept
        )
        # EBIC may alternate between two models, so any earlier value ends the search.
        if np.isclose(tried, response.nuisance, _SETTLED, _SETTLED**2).any():
            break
        tried.append(response.nuisance)
    return request.with_response(response)
