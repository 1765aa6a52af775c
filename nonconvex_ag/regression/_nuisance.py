"""Estimating a family's own setting, which then holds for a whole path and its folds."""

import dataclasses
from typing import Any

import numpy as np

from nonconvex_ag.regression._assemble import fit_request
from nonconvex_ag.regression._request import Request

_ROUNDS = 12  # it and the means are orthogonal, so a few nearly always suffice
_SETTLED = 1e-4
_ROUGH_FITS = 8


def with_nuisance(request: Request) -> Request:
    """Fit a path, and take the likeliest setting for the model that EBIC chooses, in turn."""
    response: Any = request.problem.response
    if response.nuisance is None:
        return request
    problem = dataclasses.replace(request.problem, refits=False)
    pilot = request._replace(problem=problem, options=request.options.replaced(relax=0))
    tried = [response.nuisance]
    if response.rough_nuisance:
        grid = request.grid._replace(size=min(request.grid.size, _ROUGH_FITS))
        if grid.given is not None:
            grid = grid._replace(given=grid.given[:: -(-len(grid.given) // _ROUGH_FITS)])
        problem = dataclasses.replace(problem, rtol=max(problem.rtol, 0.01))
        pilot = pilot._replace(grid=grid, problem=problem)
    for _ in range(_ROUNDS):
        fit = fit_request(pilot.with_response(response), lambda: None)[0]
        model = fit.select("ebic") if fit.converged.any() else fit.at(fit.lambdas[0])
        response = response.refitted(
            request.problem.matrix.times(model.coef[None])[0] + model.intercept
        )
        # EBIC may alternate between two models, so any earlier value ends the search.
        if np.isclose(tried, response.nuisance, _SETTLED, _SETTLED**2).any():
            break
        tried.append(response.nuisance)
    return request.with_response(response)
