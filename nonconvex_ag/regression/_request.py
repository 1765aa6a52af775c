"""`fit_path`'s arguments, checked once, as the engine's `Problem` and a grid of lambdas."""

import dataclasses
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from nonconvex_ag.core.numerics import Requirement, above, enforce, nonnegative, refuse_if_forked
from nonconvex_ag.core.problem import TALL_RATIO, WIDE_RATIO, ratio_requirement
from nonconvex_ag.data.inputs import as_count, as_numbers, as_scalar, choice, read_formula
from nonconvex_ag.data.storage import MISSING, Matrix, as_matrix, complete_rows, imputed
from nonconvex_ag.families import Family, Response, as_family, response_kind
from nonconvex_ag.host import require_memory
from nonconvex_ag.regression.screening import Engine, Problem, Shape, Terms, batch_size

_CHECK_ARRAYS = 5  # the copies that a check holds of a batch's predictors and gradients
_BYTES_PER_FIT, _BYTES_PER_COLUMN = 256, 400  # for bookkeeping
_MANY_CLASSES = 20  # more suggest that y is no label


class Options(SimpleNamespace):
    """As the caller gave them. `fit_path` lists and describes them."""

    def replaced(self, **changes: Any) -> "Options":
        return Options(**vars(self) | changes)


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
        options = self.options.replaced(gamma=gamma, l1_ratio=l1_ratio)
        terms = _read_terms(self.problem.matrix, self.problem.response, options)
        return self._replace(problem=dataclasses.replace(self.problem, terms=terms))


def read_request(X: Any, y: Any, options: Options, own_rows: bool = False) -> Request:
    """With ``own_rows``, those that lack y are dropped whatever ``missing`` says."""
    refuse_if_forked()
    family = as_family(options.family, vars(options))
    if options.formula is not None:
        X, y = read_formula(options.formula, X, y)
        options = options.replaced(fit_intercept=options.fit_intercept and X.intercept)
    elif y is None:
        raise TypeError("y is missing. Pass it, or a formula that names it.")
    given = _read_matrix(X, y, options, family)
    strict = choice("missing", options.missing, MISSING) == "raise"
    if own_rows or not strict:
        others = {} if strict else _by_row(options)
        kept = complete_rows(given, options.missing == "drop", y=y, **others)
        given = given if kept.all() else given.on_rows(kept)
    response = _read_response(given, y, options, family)
    given = _with_own_levels(given, response, partial(_read_matrix, X, y, options, family))
    matrix = imputed(given, response.share) if options.missing == "mean" else given
    terms = _read_terms(matrix, response, options)

    rtol, most = as_scalar("rtol", options.rtol), options.max_active
    enforce([above("rtol", rtol, 0)])
    most = np.inf if most is None else as_count("max_active", most, 0)
    flags = bool(options.fit_intercept), bool(options.standardize)
    usual = TALL_RATIO if response.num_observations > matrix.shape[1] else WIDE_RATIO
    grid = read_grid(options.lambdas, options.num_lambdas, options.lambda_min_ratio, usual)
    _reserve(matrix, response, grid.size)
    relax = as_numbers("relax", options.relax)
    enforce([Requirement("relax", relax, lambda v: (v >= 0) & (v <= 1), "in [0, 1]")])
    problem = Problem(matrix, response, terms, *flags, most, rtol, bool(relax.any()))
    return Request(problem, grid, options, None if matrix is given else given)


def _by_row(options: Options) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("sample_weight", "offset", "strata")}


def _read_matrix(X: Any, y: Any, options: Options, family: Family, *rows: np.ndarray) -> Matrix:
    intercept = bool(options.fit_intercept) or not response_kind(family).has_intercept
    matrix = as_matrix(X, intercept, *rows)
    matrix.labels.adopt_index(y, *_by_row(options).values())
    matrix.reserve()
    return matrix


def _with_own_levels(matrix: Matrix, response: Response, read: Callable[..., Matrix]) -> Matrix:
    """Read again, if rows that were dropped or have no weight may have shaped a factor."""
    labels = matrix.labels
    kept = np.ones(matrix.shape[0], bool) if labels.kept is None else labels.kept
    weighted = kept.copy()
    weighted[kept] = response.weight > 0
    if weighted.all() or (labels.encoding is None and labels.covariate_encoding is None):
        return matrix
    return read(kept, weighted) if kept.all() else read(kept, weighted).on_rows(kept)


def _read_terms(matrix: Matrix, response: Response, options: Options) -> Terms:
    gamma = None if isinstance(options.gamma, str) else options.gamma  # "auto" is settled later
    penalty = (
        Shape.read(options.penalty, gamma),
        options.l1_ratio,
        options.penalty_factor,
        options.groups,
    )
    return Terms(
        matrix.labels, response, *penalty, options.lower, options.upper, options.within_groups
    )


def _reserve(matrix: Matrix, response: Response, fits: int) -> None:
    """Refuse, before any work, a path whose results and checks would not fit in memory."""
    rows, columns, classes = response.padded_rows, matrix.shape[1], int(np.prod(response.width))
    batch = min(fits, batch_size(rows * classes, columns))
    entries = classes * (fits * columns + _CHECK_ARRAYS * batch * (rows + columns))
    remedy = "Drop any columns that are empty, or ask for fewer lambdas."
    if classes > _MANY_CLASSES and not response.shares_support:
        remedy = f'y was read as {classes:,} classes. If it is a quantity, use family="gaussian".'
    size = 8.0 * entries + _BYTES_PER_FIT * fits + _BYTES_PER_COLUMN * columns
    require_memory(size, f"A path of {fits:,} fits on X of shape {matrix.shape}", remedy)


def _read_response(matrix: Matrix, y: Any, options: Options, family: Family) -> Response:
    if options.weights_are_counts not in (None, True, False):
        raise ValueError(
            f"weights_are_counts is {options.weights_are_counts!r}, not True, False or None."
        )
    by_row = options.sample_weight, options.offset, options.strata
    response = response_kind(family).read(
        family, matrix.labels, y, *by_row, options.weights_are_counts
    )
    response.check_fittable()
    count = len(response.classes) if response.classifies(response.classes) else 0  # type: ignore[arg-type]
    if count > max(_MANY_CLASSES, response.num_observations / 2):
        raise ValueError(
            f"y has {count:,} classes in {len(response.y):,} rows, "
            "so most have one row. "
            'If it is a quantity, use family="gaussian".'
        )
    return response


def read_grid(given: Any, count: Any, ratio: Any, usual: float) -> Grid:
    if given is not None:
        given = np.atleast_1d(as_numbers("lambdas", given)).astype(float)
        if given.ndim != 1 or given.size == 0:
            raise ValueError(f"lambdas has shape {given.shape}, but must be a vector.")
        enforce([nonnegative("lambdas", given)])
        given, count = np.sort(given)[::-1].copy(), len(given)
    least = usual if ratio is None else as_scalar("lambda_min_ratio", ratio)
    enforce([ratio_requirement(least)])
    return Grid(given, as_count("num_lambdas", count, 1), least, ratio is not None)
