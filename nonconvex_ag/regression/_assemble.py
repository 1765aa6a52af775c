"""Running the engine on a request, and building the `PathFit`."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nonconvex_ag.design import Standardized
from nonconvex_ag.engine import Engine, Problem, Trace
from nonconvex_ag.host import cores, on_cpu, one_blas_thread
from nonconvex_ag.regression._false_discoveries import expected_false
from nonconvex_ag.regression._request import Request
from nonconvex_ag.results import PathFit, Rows, Training

_QUICK_PASS = 2**22  # entries of X; up to here, more threads save little in a pass
_ENTRIES = 2**21  # of the predictors that may always be held at once
_COPIES = 12  # of them that are made, with a margin; together they stay smaller than X


def fit_request(request: Request, tick: Callable[[], Any]) -> tuple[PathFit, Trace]:
    design, trace, lambdas = _run(request, tick)
    if not trace.points:
        raise ValueError(f"The path is empty, as it stopped at once ({trace.stop_reason}).")
    return _assemble(request, design, trace, lambdas[: len(trace.points)]), trace


def _run(request: Request, tick: Callable[[], Any]) -> tuple[Standardized, Trace, np.ndarray]:
    """The engine ends here, so that its working set is freed before the result is built."""
    problem = request.problem
    few_products = math.prod(problem.matrix.shape) <= _QUICK_PASS and not problem.response.quadratic
    # After a product, BLAS's threads spin for a while on the cores that the solver needs.
    with one_blas_thread(few_products):
        engine = Engine(problem, spare_core=on_cpu() and cores() > 1)
        lambdas = request.grid.lambdas(engine)
        return engine.design, engine.trace(lambdas, tick), lambdas


def _assemble(request: Request, design: Standardized, trace: Trace, lambdas: np.ndarray) -> PathFit:
    problem = request.problem
    matrix, response, terms = problem.matrix, problem.response, problem.terms
    coef, intercept = trace.coefficients(matrix.shape[1])

    def each(name: str) -> np.ndarray:
        return np.array([getattr(point, name) for point in trace.points])

    rows = Rows(matrix, response, design.mean)
    event_times, event_strata = response.event_times()
    counts = request.options.weights_are_counts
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
        expected_false=None,
        event_times=event_times,
        log_hazards=None,
        event_strata=event_strata,
        theta=response.theta,
        weights_are_counts=None if counts is None else bool(counts),
        missing=request.options.missing,
        num_dropped=0 if matrix.kept is None else int(np.sum(~matrix.kept)),
        encoding=matrix.encoding,
        variants=matrix.variants,
        covariate_encoding=matrix.covariate_encoding,
        rows=rows,
    )
    fit = PathFit(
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
        null_deviance=trace.null_deviance,
        stop_reason=trace.stop_reason,
        feature_names=matrix.names,
        classes=response.classes,
        alleles=matrix.alleles,
        _training=training,
    )
    if not rows.own.is_private:  # the caller may yet change X, or delete it
        return fit._with_training(**_derived(problem, design, fit))
    problem = dataclasses.replace(problem, matrix=rows.own)
    return fit._with_training(pending=lambda fit: _derived(problem, problem.standardized(), fit))


def _derived(problem: Problem, design: Standardized, fit: PathFit) -> dict[str, Any]:
    """Each fit's expected false discoveries, and for survival its log hazards."""
    matrix, response = problem.matrix, problem.response
    if response.in_units_of_y or response.width:
        return {"expected_false": expected_false(problem, design, fit, None)}
    # A few fits at a time, as each takes several vectors as long as y, or as a row of X.
    rows, columns = matrix.shape
    step = min(max(_ENTRIES // rows, columns // _COPIES, 4), max(4 * _ENTRIES // columns, 16))
    false: list[Any] = []
    hazards: list[Any] = []
    for some in (fit._rows(slice(k, k + step)) for k in range(0, len(fit.coef), step)):
        variances, logs = response.variances_and_hazards(eta := some._link(matrix))
        scale = response.scale(eta, some.num_active + 1)
        false.append(expected_false(problem, design, some, variances * scale[:, None]))
        hazards.append(logs)
    parts = {"expected_false": false, "log_hazards": hazards}
    return {name: np.concatenate(part) for name, part in parts.items() if part[0] is not None}
