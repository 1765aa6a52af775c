"""``fit_path``: from the caller's arguments to a `PathFit`."""

import inspect
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from nonconvex_ag._checks import Requirement, above, enforce, nonnegative
from nonconvex_ag._host import require_memory
from nonconvex_ag.design import as_matrix
from nonconvex_ag.design._tables import as_numbers
from nonconvex_ag.engine import Engine, Problem, Terms, Trace
from nonconvex_ag.regression._false_discoveries import expected_false
from nonconvex_ag.regression._families import FAMILIES, Cox
from nonconvex_ag.regression._inputs import as_count, as_scalar, choice
from nonconvex_ag.regression._progress import progress_bar
from nonconvex_ag.regression._result import PathFit, Training


class ConvergenceWarning(UserWarning):
    """Some fits missed the KKT tolerance. ``fit.converged`` says which."""


class SeparationWarning(UserWarning):
    """The outcomes can be predicted perfectly, so some coefficients have no finite best value."""


def fit_path(
    X: Any,
    y: Any,
    *,
    family: str = "gaussian",
    penalty: str = "mcp",
    gamma: float | None = None,
    lambdas: Any = None,
    num_lambdas: int = 100,
    lambda_min_ratio: float | None = None,
    l1_ratio: float = 1.0,
    penalty_factor: Any = None,
    groups: Any = None,
    lower: Any = None,
    upper: Any = None,
    sample_weight: Any = None,
    offset: Any = None,
    ties: str = "efron",
    huber_delta: float | None = None,
    fit_intercept: bool = True,
    standardize: bool = True,
    max_active: int | None = None,
    rtol: float = 1e-4,
    progress: bool | None = None,
) -> PathFit:
    """Fit a penalized regression at each of a decreasing grid of lambdas.

    The objective is the family's mean loss plus, for each standardized coefficient ``b``, the
    penalty at ``lam * l1_ratio * factor`` and ``lam * (1 - l1_ratio) * factor * b**2 / 2``.
    Every fit is checked against the KKT conditions of all columns.

    Args:
        X: An array, list, pandas or polars frame, SciPy sparse matrix, memmap, or `open_plink`.
        y: The response. Classes may be any labels. For Cox, two columns: time and event.
        family: ``"gaussian"``, ``"binomial"``, ``"poisson"``, ``"huber"``, ``"multinomial"`` or
            ``"cox"``.
        penalty: ``"mcp"``, ``"scad"``, ``"lasso"`` or ``"logsum"``.
        gamma: The penalty's concavity: by default 3.7 for SCAD, and 3 for MCP and the log-sum.
        lambdas: Your own grid, or one value. It is sorted into decreasing order.
        num_lambdas: The length of the default grid, which is geometric from ``lambda_max``.
        lambda_min_ratio: Where it ends: by default 0.001 if rows outnumber columns, else 0.05.
        l1_ratio: The share of lambda that goes to the penalty; the rest goes to a ridge term.
        penalty_factor: Multiplies lambda for each column. 0 leaves a column unpenalized.
        groups: A label for each column. The penalty then acts on each group's norm, at lambda
            times the root of its size and the mean of its factors.
        lower: Lower bounds on the coefficients, on the scale of X.
        upper: Upper bounds.
        sample_weight: A weight for each row. A whole number acts as that many copies.
        offset: A known term of the linear predictor.
        ties: For Cox, ``"efron"`` or ``"breslow"``.
        huber_delta: Where Huber's loss turns linear, in the units of y. By default 1.345 robust
            standard deviations of y.
        fit_intercept: Without one, columns are scaled but not centred. Cox never has one.
        standardize: Whether the penalty acts on columns scaled to mean square 1.
        max_active: End the path before the first fit that uses more columns than this.
        rtol: A fit has converged when its KKT residual is at most ``rtol * lam``.
        progress: Whether to show a bar. By default, only on long work in a terminal or notebook.

    Example:
        >>> X = np.random.default_rng(0).normal(size=(100, 20))
        >>> fit = fit_path(X, 2 * X[:, 3] - X[:, 7])
        >>> model = fit.at(0.1)
        >>> model.active.tolist(), model.coef[model.active].round(3).tolist()
        ([3, 7], [2.0, -1.0])
    """
    request = Request(**locals())
    with progress_bar(request.size, "fit_path", progress) as tick:
        fit, trace = request.fit(tick)
    warn_about(fit, trace)
    return fit


class Request:
    """`fit_path`'s arguments, checked. Its siblings pass on the same ones as ``**options``."""

    def __init__(self, X: Any, y: Any, **options: Any) -> None:
        bound = inspect.signature(fit_path).bind(X, y, **options)
        bound.apply_defaults()
        given = bound.arguments
        self.progress = given["progress"]

        matrix = as_matrix(X)
        matrix.reserve()
        family = FAMILIES[choice("family", given["family"], FAMILIES)]
        if given["huber_delta"] is not None and family.name != "huber":
            raise ValueError(f'huber_delta is given, but family is "{family.name}", not "huber".')
        settings = {"ties": choice("ties", given["ties"], ("efron", "breslow"))}
        settings["delta"] = given["huber_delta"]
        response = family.read(matrix, y, given["sample_weight"], given["offset"], **settings)
        response.check_fittable()

        classes = int(np.prod(response.width))
        names = "penalty", "gamma", "l1_ratio", "penalty_factor", "groups", "lower", "upper"
        terms = Terms(matrix, classes, *(given[name] for name in names))
        rtol, most = as_scalar("rtol", given["rtol"]), given["max_active"]
        enforce([above("rtol", rtol, 0)])
        most = np.inf if most is None else as_count("max_active", most, 0)
        flags = bool(given["fit_intercept"]), bool(given["standardize"])
        self.problem = Problem(matrix, response, terms, *flags, most, rtol)

        self._read_grid(given["lambdas"], given["num_lambdas"], given["lambda_min_ratio"])
        size = 8.0 * self.size * (matrix.shape[1] * classes + 32)
        require_memory(size, f"A path of {self.size:,} fits", "Ask for fewer lambdas.")

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.problem)

    def fit(self, tick: Any) -> tuple[PathFit, Trace]:
        engine, lambdas = self.engine, self._lambdas
        if lambdas is None:
            lambdas = engine.lambda_max * np.geomspace(1, self._ratio, self.size)
        trace = engine.trace(lambdas, tick)
        if not trace.points:
            raise ValueError(f"The path is empty, as it stopped at once ({trace.stop_reason}).")
        return _assemble(engine, trace, lambdas[: len(trace.points)]), trace

    def _read_grid(self, lambdas: Any, count: Any, ratio: Any) -> None:
        self._lambdas = None
        if lambdas is not None:
            lambdas = np.atleast_1d(as_numbers("lambdas", lambdas)).astype(float)
            if lambdas.ndim != 1 or lambdas.size == 0:
                raise ValueError(f"lambdas has shape {lambdas.shape}, but must be a vector.")
            enforce([nonnegative("lambdas", lambdas)])
            self._lambdas, count = np.sort(lambdas)[::-1].copy(), len(lambdas)
        self.size = as_count("num_lambdas", count, 1)
        tall = self.problem.response.num_observations > self.problem.matrix.shape[1]
        default = 0.001 if tall else 0.05
        self._ratio = default if ratio is None else as_scalar("lambda_min_ratio", ratio)
        inside = Requirement("lambda_min_ratio", self._ratio, lambda v: 0 < v < 1, "in (0, 1)")
        enforce([inside])


def warn_about(fit: PathFit, trace: Trace) -> None:
    """Warn at the line that called the public function."""
    for message in trace.warnings:
        warnings.warn(message, SeparationWarning, stacklevel=3)
    if (failed := np.flatnonzero(~fit.converged)).size:
        warnings.warn(
            f"{len(failed)} of {len(fit.lambdas)} fits did not converge, the first at lambda "
            f"{fit.lambdas[failed[0]]:.4g} with a KKT residual of {fit.kkt[failed[0]]:.1e}. See "
            "fit.converged. A ridge term (l1_ratio below 1) or a larger rtol may help.",
            ConvergenceWarning,
            stacklevel=3,
        )


def _assemble(engine: Engine, trace: Trace, lambdas: np.ndarray) -> PathFit:
    problem, design = engine.problem, engine.design
    matrix, response, terms = problem.matrix, problem.response, problem.terms
    coef, intercept = trace.coefficients(matrix.shape[1])

    def each(name: str) -> np.ndarray:
        return np.array([getattr(point, name) for point in trace.points])

    eta = event_times = log_hazards = None
    if not response.in_units_of_y and not response.width:
        eta = matrix.times(coef) + intercept[:, None]
    if isinstance(response, Cox) and eta is not None:
        events = np.flatnonzero((response.y[:, 1] > 0) & (response.weight > 0))
        event_times, first = np.unique(response.y[events, 0], return_index=True)
        log_hazards = response.log_hazards(eta)[:, events[first]]
    training = Training(
        num_observations=response.num_observations,
        mean=design.mean,
        scale=design.scale,
        penalized=terms.weight[terms.group] > 0,
        droppable_unit=np.where(((terms.weight > 0) & ~terms.pinned)[terms.group], terms.group, -1),
        centered=problem.fit_intercept or not response.has_intercept,
        has_offset=response.offset is not None,
        ties=response.ties,
        huber_delta=response.delta,
        expected_false=expected_false(engine, trace, lambdas, eta),
        event_times=event_times,
        log_hazards=log_hazards,
    )
    return PathFit(
        family=response.name,
        penalty=terms.name,
        gamma=terms.gamma,
        l1_ratio=terms.l1_ratio,
        lambdas=lambdas,
        coef=coef,
        intercept=intercept,
        kkt=each("kkt"),
        converged=each("converged"),
        deviance=each("deviance"),
        null_deviance=engine.null_deviance,
        stop_reason=trace.stop_reason,
        feature_names=matrix.names,
        classes=response.classes,
        alleles=matrix.alleles,
        _training=training,
    )
