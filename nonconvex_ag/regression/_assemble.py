"""Running the engine on a request, and building the `PathFit`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nonconvex_ag.engine import Engine, Trace
from nonconvex_ag.regression._false_discoveries import expected_false
from nonconvex_ag.regression._request import Request
from nonconvex_ag.results import PathFit, Training


def fit_request(request: Request, tick: Callable[[], Any]) -> tuple[PathFit, Trace]:
    engine = Engine(request.problem)
    lambdas = request.grid.lambdas(engine)
    trace = engine.trace(lambdas, tick)
    if not trace.points:
        raise ValueError(f"The path is empty, as it stopped at once ({trace.stop_reason}).")
    return _assemble(engine, trace, lambdas[: len(trace.points)]), trace


def _assemble(engine: Engine, trace: Trace, lambdas: np.ndarray) -> PathFit:
    problem, design = engine.problem, engine.design
    matrix, response, terms = problem.matrix, problem.response, problem.terms
    coef, intercept = trace.coefficients(matrix.shape[1])

    def each(name: str) -> np.ndarray:
        return np.array([getattr(point, name) for point in trace.points])

    eta, event_times, log_hazards = None, None, None
    if not response.in_units_of_y and not response.width:
        eta = matrix.times(coef) + intercept[:, None]
        event_times, log_hazards = response.baseline(eta)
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
