"""Running the engine on a request, and building the `PathFit`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nonconvex_ag.engine import Engine, Trace
from nonconvex_ag.regression._false_discoveries import expected_false
from nonconvex_ag.regression._request import Request
from nonconvex_ag.results import PathFit, Rows, Training

_ENTRIES = 2**21  # of the predictors that may always be held at once
_COPIES = 12  # of them that are made, with a margin; together they stay smaller than X


def fit_request(request: Request, tick: Callable[[], Any]) -> tuple[PathFit, Trace]:
    engine = Engine(request.problem)
    lambdas = request.grid.lambdas(engine)
    trace = engine.trace(lambdas, tick)
    if not trace.points:
        raise ValueError(f"The path is empty, as it stopped at once ({trace.stop_reason}).")
    return _assemble(request, engine, trace, lambdas[: len(trace.points)]), trace


def _assemble(request: Request, engine: Engine, trace: Trace, lambdas: np.ndarray) -> PathFit:
    problem, design = engine.problem, engine.design
    matrix, response, terms = problem.matrix, problem.response, problem.terms
    coef, intercept = trace.coefficients(matrix.shape[1])

    def each(name: str) -> np.ndarray:
        return np.array([getattr(point, name) for point in trace.points])

    false, log_hazards = _from_predictors(engine, trace, lambdas, coef, intercept)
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
        expected_false=false,
        event_times=event_times,
        log_hazards=log_hazards,
        event_strata=event_strata,
        theta=response.theta,
        weights_are_counts=None if counts is None else bool(counts),
        missing=request.options.missing,
        num_dropped=0 if matrix.kept is None else int(np.sum(~matrix.kept)),
        encoding=matrix.encoding,
        variants=matrix.variants,
        covariate_encoding=matrix.covariate_encoding,
        rows=Rows(matrix, response, design.mean),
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


def _from_predictors(
    engine: Engine, trace: Trace, lambdas: np.ndarray, coef: np.ndarray, intercept: np.ndarray
) -> tuple[Any, Any]:
    """Each fit's expected false discoveries, and for survival its log hazards."""
    matrix, response = engine.problem.matrix, engine.problem.response
    if response.in_units_of_y or response.width:
        return expected_false(engine, trace, lambdas, None), None
    # A few fits at a time, as each takes several vectors as long as y, or as a row of X.
    rows, columns = matrix.shape
    step = min(max(_ENTRIES // rows, columns // _COPIES, 4), max(4 * _ENTRIES // columns, 16))
    false: list[Any] = []
    hazards: list[Any] = []
    for some in (slice(start, start + step) for start in range(0, len(coef), step)):
        eta = matrix.times(coef[some]) + intercept[some, None]
        variances, logs = response.variances_and_hazards(eta)
        scale = response.scale(eta, np.count_nonzero(coef[some], axis=1) + 1)
        false.append(expected_false(engine, trace, lambdas[some], variances * scale[:, None]))
        hazards.append(logs)
    first, second = (None if part[0] is None else np.concatenate(part) for part in (false, hazards))
    return first, second
