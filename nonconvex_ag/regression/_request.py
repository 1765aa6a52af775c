"""`fit_path`'s arguments, checked once, as the engine's `Problem` and a grid of lambdas."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from nonconvex_ag.design import MISSING, Matrix, as_matrix, complete_rows, imputed
from nonconvex_ag.engine import Engine, Problem, Terms, batch_size
from nonconvex_ag.families import FAMILIES, Response
from nonconvex_ag.host import require_memory
from nonconvex_ag.inputs import as_count, as_numbers, as_scalar, choice
from nonconvex_ag.numerics import above, enforce, nonnegative, refuse_if_forked
from nonconvex_ag.path import TALL_RATIO, WIDE_RATIO, ratio_requirement

_CHECK_ARRAYS = 5  # the copies that a check holds of a batch's predictors and gradients
_BYTES_PER_FIT, _BYTES_PER_COLUMN = 256, 400  # for bookkeeping
_MANY_CLASSES = 20  # more suggest that y is no label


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
    within_groups: Any
    lower: Any
    upper: Any
    sample_weight: Any
    weights_are_counts: Any
    offset: Any
    missing: Any
    strata: Any
    ties: Any
    huber_delta: Any
    theta: Any
    fit_intercept: Any
    standardize: Any
    max_active: Any
    rtol: Any
    progress: Any


class Grid(NamedTuple):
    """The ``given`` lambdas, or else ``size`` of them. A ``chosen`` ratio is met exactly."""

    given: Float[np.ndarray, "fits"] | None
    size: int
    ratio: float
    chosen: bool

    def lambdas(self, engine: Engine) -> Float[np.ndarray, "fits"]:
        if self.given is not None:
            return self.given
        top, end = engine.default_range(self.ratio)
        return top * np.geomspace(1, self.ratio if self.chosen else end / top, self.size)


class Request(NamedTuple):
    """``unfilled`` is X with its gaps, if means have filled them in the ``problem``."""

    problem: Problem
    grid: Grid
    options: Options
    unfilled: Matrix | None

    def with_response(self, response: Response) -> "Request":
        return self._replace(problem=dataclasses.replace(self.problem, response=response))

    def with_penalty(self, gamma: Any, l1_ratio: Any) -> "Request":
        options = dataclasses.replace(self.options, gamma=gamma, l1_ratio=l1_ratio)
        terms = _read_terms(self.problem.matrix, self.problem.response, options)
        return self._replace(problem=dataclasses.replace(self.problem, terms=terms))


def read_request(X: Any, y: Any, options: Options) -> Request:
    refuse_if_forked()
    given = _read_matrix(X, y, options)
    response = _read_response(given, y, options)
    matrix = imputed(given, response.share) if options.missing == "mean" else given
    terms = _read_terms(matrix, response, options)

    rtol, most = as_scalar("rtol", options.rtol), options.max_active
    enforce([above("rtol", rtol, 0)])
    most = np.inf if most is None else as_count("max_active", most, 0)
    flags = bool(options.fit_intercept), bool(options.standardize)
    grid = _read_grid(options, tall=response.num_observations > matrix.shape[1])
    _reserve(matrix, response, grid.size)
    problem = Problem(matrix, response, terms, *flags, most, rtol)
    return Request(problem, grid, options, None if matrix is given else given)


def _read_matrix(X: Any, y: Any, options: Options) -> Matrix:
    """X, less the rows that ``missing`` drops."""
    by_row = {name: getattr(options, name) for name in ("sample_weight", "offset", "strata")}
    intercept = bool(options.fit_intercept) or options.family == "cox"

    def read(rows: Any) -> Matrix:
        matrix = as_matrix(X, intercept, rows).labelled_by(y, *by_row.values())
        matrix.reserve()
        return matrix

    matrix = read(slice(None))
    if choice("missing", options.missing, MISSING) == "raise":
        return matrix
    kept = complete_rows(matrix, options.missing == "drop", y=y, **by_row)
    if kept.all():
        return matrix
    return (matrix if matrix.encoding is None else read(kept)).on_rows(kept)


def _read_terms(matrix: Matrix, response: Response, options: Options) -> Terms:
    gamma = None if isinstance(options.gamma, str) else options.gamma  # "auto" is settled later
    penalty = options.penalty, gamma, options.l1_ratio, options.penalty_factor, options.groups
    classes = int(np.prod(response.width))
    return Terms(matrix, classes, *penalty, options.lower, options.upper, options.within_groups)


def _reserve(matrix: Matrix, response: Response, fits: int) -> None:
    """Refuse, before any work, a path whose results and checks would not fit in memory."""
    rows, columns, classes = response.padded_rows, matrix.shape[1], int(np.prod(response.width))
    batch = min(fits, batch_size(rows * classes, columns))
    entries = classes * (fits * columns + _CHECK_ARRAYS * batch * (rows + columns))
    remedy = "Drop any columns that are empty, or ask for fewer lambdas."
    if classes > _MANY_CLASSES:
        remedy = f'y was read as {classes:,} classes. If it is a quantity, use family="gaussian".'
    size = 8.0 * entries + _BYTES_PER_FIT * fits + _BYTES_PER_COLUMN * columns
    require_memory(size, f"A path of {fits:,} fits on X of shape {matrix.shape}", remedy)


def _read_response(matrix: Matrix, y: Any, options: Options) -> Response:
    family = FAMILIES[choice("family", options.family, FAMILIES)]
    for name, owner in (("huber_delta", "huber"), ("theta", "negative_binomial")):
        if getattr(options, name) is not None and family.name != owner:
            raise ValueError(f'{name} is given, but family is "{family.name}", not "{owner}".')
    if options.weights_are_counts not in (None, True, False):
        raise ValueError(
            f"weights_are_counts is {options.weights_are_counts!r}, not True, False or None."
        )
    response = family.read(
        matrix,
        y,
        options.sample_weight,
        options.offset,
        options.strata,
        options.weights_are_counts,
        ties=choice("ties", options.ties, ("efron", "breslow")),
        delta=options.huber_delta,
        theta=options.theta,
    )
    response.check_fittable()
    if np.prod(response.width) > max(_MANY_CLASSES, response.num_observations / 2):
        raise ValueError(
            f"y has {response.width[0]:,} classes in {len(response.y):,} rows, "
            "so most have one row. "
            'If it is a quantity, use family="gaussian".'
        )
    return response


def _read_grid(options: Options, tall: bool) -> Grid:
    given, count, ratio = options.lambdas, options.num_lambdas, options.lambda_min_ratio
    if given is not None:
        given = np.atleast_1d(as_numbers("lambdas", given)).astype(float)
        if given.ndim != 1 or given.size == 0:
            raise ValueError(f"lambdas has shape {given.shape}, but must be a vector.")
        enforce([nonnegative("lambdas", given)])
        given, count = np.sort(given)[::-1].copy(), len(given)
    default = TALL_RATIO if tall else WIDE_RATIO
    ratio = default if ratio is None else as_scalar("lambda_min_ratio", ratio)
    enforce([ratio_requirement(ratio)])
    return Grid(
        given, as_count("num_lambdas", count, 1), ratio, options.lambda_min_ratio is not None
    )
