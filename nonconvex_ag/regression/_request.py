"""`fit_path`'s arguments, checked once, as the engine's `Problem` and a grid of lambdas."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from nonconvex_ag.design import Matrix, as_matrix
from nonconvex_ag.engine import Engine, Problem, Terms
from nonconvex_ag.families import FAMILIES, Response
from nonconvex_ag.host import require_memory
from nonconvex_ag.inputs import as_count, as_numbers, as_scalar, choice
from nonconvex_ag.numerics import Requirement, above, enforce, nonnegative

_TALL_RATIO, _WIDE_RATIO = 0.001, 0.05  # where a default grid ends, as in ncvreg


@dataclass(frozen=True, kw_only=True)
class Options:
    """As the caller gave them. `fit_path` describes each."""

    family: Any
    penalty: Any
    gamma: Any
    lambdas: Any
    num_lambdas: Any
    lambda_min_ratio: Any
    l1_ratio: Any
    penalty_factor: Any
    groups: Any
    lower: Any
    upper: Any
    sample_weight: Any
    offset: Any
    ties: Any
    huber_delta: Any
    fit_intercept: Any
    standardize: Any
    max_active: Any
    rtol: Any
    progress: Any


class Grid(NamedTuple):
    """The ``given`` lambdas, or else ``size`` of them from ``lambda_max`` to ``ratio`` times it."""

    given: Float[np.ndarray, "fits"] | None
    size: int
    ratio: float

    def lambdas(self, engine: Engine) -> Float[np.ndarray, "fits"]:
        if self.given is not None:
            return self.given
        return engine.lambda_max * np.geomspace(1, self.ratio, self.size)


class Request(NamedTuple):
    problem: Problem
    grid: Grid
    progress: bool | None


def read_request(X: Any, y: Any, options: Options) -> Request:
    matrix = as_matrix(X)
    matrix.reserve()
    response = _read_response(matrix, y, options)
    classes = int(np.prod(response.width))
    penalty = options.penalty, options.gamma, options.l1_ratio, options.penalty_factor
    terms = Terms(matrix, classes, *penalty, options.groups, options.lower, options.upper)
    rtol, most = as_scalar("rtol", options.rtol), options.max_active
    enforce([above("rtol", rtol, 0)])
    most = np.inf if most is None else as_count("max_active", most, 0)
    flags = bool(options.fit_intercept), bool(options.standardize)
    grid = _read_grid(options, tall=response.num_observations > matrix.shape[1])
    size = 8.0 * grid.size * (matrix.shape[1] * classes + 32)
    require_memory(size, f"A path of {grid.size:,} fits", "Ask for fewer lambdas.")
    return Request(Problem(matrix, response, terms, *flags, most, rtol), grid, options.progress)


def _read_response(matrix: Matrix, y: Any, options: Options) -> Response:
    family = FAMILIES[choice("family", options.family, FAMILIES)]
    if options.huber_delta is not None and family.name != "huber":
        raise ValueError(f'huber_delta is given, but family is "{family.name}", not "huber".')
    settings = {
        "ties": choice("ties", options.ties, ("efron", "breslow")),
        "delta": options.huber_delta,
    }
    response = family.read(matrix, y, options.sample_weight, options.offset, **settings)
    response.check_fittable()
    return response


def _read_grid(options: Options, tall: bool) -> Grid:
    given, count, ratio = options.lambdas, options.num_lambdas, options.lambda_min_ratio
    if given is not None:
        given = np.atleast_1d(as_numbers("lambdas", given)).astype(float)
        if given.ndim != 1 or given.size == 0:
            raise ValueError(f"lambdas has shape {given.shape}, but must be a vector.")
        enforce([nonnegative("lambdas", given)])
        given, count = np.sort(given)[::-1].copy(), len(given)
    default = _TALL_RATIO if tall else _WIDE_RATIO
    ratio = default if ratio is None else as_scalar("lambda_min_ratio", ratio)
    enforce([Requirement("lambda_min_ratio", ratio, lambda v: 0 < v < 1, "in (0, 1)")])
    return Grid(given, as_count("num_lambdas", count, 1), ratio)
