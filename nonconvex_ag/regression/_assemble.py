"""Running the engine on a request, and building the `PathFit`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nonconvex_ag.data.storage import Standardized
from nonconvex_ag.families import BuiltIn, settings_of
from nonconvex_ag.host import cores, on_cpu, one_blas_thread
from nonconvex_ag.regression._request import Request
from nonconvex_ag.regression.results import PathFit, Rows, Thresholds, Training
from nonconvex_ag.regression.screening import Engine, Trace

_QUICK_PASS = 2**22  # entries of X; up to here, more threads save little in a pass


def fit_request(request: Request, tick: Callable[[], Any]) -> tuple[PathFit, Trace]:
    design, trace, lambdas = _run(request, tick)
    if not trace.fits:
        raise ValueError(f"The path is empty, as it stopped at once ({trace.stop_reason}).")
    return _assemble(request, design, trace, lambdas[: len(trace.fits)]), trace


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
        return np.array([getattr(each, name) for each in trace.fits])

    covered = not terms.within and (terms.of_levels or not terms.grouped)
    columns = problem.standardize, terms.excluded
    thresholds = Thresholds(terms.weight, terms.group, terms.grouped, covered, *columns)
    rows, family = Rows(matrix, response, design.mean, thresholds), response.family
    event_times, event_strata = response.event_times()
    counts = request.options.weights_are_counts
    training = Training(
        num_observations=response.num_observations,
        num_rows=int(np.count_nonzero(response.weight)),
        mean=design.mean,
        scale=design.scale,
        penalized=terms.weight[terms.group] > 0,
        droppable_unit=np.where(((terms.weight > 0) & ~terms.pinned)[terms.group], terms.group, -1),
        centered=problem.fit_intercept or not response.has_intercept,
        has_offset=response.offset is not None,
        settings=settings_of(family),
        own_family=None if isinstance(family, BuiltIn) else family,
        expected_false=None,
        event_times=event_times,
        log_hazards=None,
        event_strata=event_strata,
        weights_are_counts=None if counts is None else bool(counts),
        missing=request.options.missing,
        num_dropped=0 if matrix.labels.kept is None else int(np.sum(~matrix.labels.kept)),
        encoding=matrix.labels.encoding,
        variants=matrix.labels.variants,
        covariate_encoding=matrix.labels.covariate_encoding,
        separable=response.separable,
        rows=rows,
    )
    fit = PathFit(
        family=family.name,
        penalty=terms.shape.name,
        gamma=terms.shape.gamma,
        l1_ratio=terms.l1_ratio,
        lambdas=lambdas,
        coef=coef,
        intercept=intercept,
        kkt=each("kkt"),
        converged=each("converged"),
        deviance=each("deviance"),
        null_deviance=trace.null_deviance,
        stop_reason=trace.stop_reason,
        feature_names=matrix.labels.names,
        classes=response.classes,
        alleles=matrix.labels.alleles,
        _training=training,
    )
    # The caller may yet change X, or delete it.
    return fit if rows.own.is_private else fit._completed(design)
