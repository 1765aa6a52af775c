"""Running the engine on a request, and building the `PathFit`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nonconvex_ag.data.inputs import Formula, as_scalar
from nonconvex_ag.data.storage import Standardized
from nonconvex_ag.families import BuiltIn, settings_of
from nonconvex_ag.host import cores, on_cpu, one_blas_thread
from nonconvex_ag.regression._request import Request
from nonconvex_ag.regression.results import PathFit, Rows, Thresholds, Training
from nonconvex_ag.regression.screening import Engine, Trace

_QUICK_PASS = 2**22  # entries of X; up to here, more threads save little in a pass
_FEW = 16  # fits whose predictors are held at once


def fit_request(request: Request, tick: Callable[[], Any]) -> tuple[PathFit, Trace]:
    (fit,), trace = fit_blends(request, [as_scalar("relax", request.options.relax)], tick)
    return fit, trace


def fit_blends(
    request: Request, blends: list[float], tick: Callable[[], Any]
) -> tuple[list[PathFit], Trace]:
    """A path for each value of ``relax``, from one run."""
    design, trace, lambdas = _run(request, tick)
    if not trace.fits:
        raise ValueError(f"The path is empty, as it stopped at once ({trace.stop_reason}).")
    problem, terms = request.problem, request.problem.terms
    columns = problem.standardize, terms.excluded
    covered = not terms.within and (terms.of_levels or not terms.grouped)
    covered &= not (terms.grouped and isinstance(problem.matrix.labels.encoding, Formula))
    thresholds = Thresholds(terms.weight, terms.group, terms.grouped, covered, *columns)
    used = np.unique(np.concatenate([each.columns for each in trace.fits]))
    rows = Rows(problem.matrix, problem.response, design.mean, thresholds, used)
    lambdas = lambdas[: len(trace.fits)]
    return [_assemble(request, design, rows, trace, lambdas, relax) for relax in blends], trace


def _run(request: Request, tick: Callable[[], Any]) -> tuple[Standardized, Trace, np.ndarray]:
    """The engine ends here, so that its working set is freed before the result is built."""
    problem = request.problem
    few_products = math.prod(problem.matrix.shape) <= _QUICK_PASS and not problem.response.quadratic
    # After a product, BLAS's threads spin for a while on the cores that the solver needs.
    with one_blas_thread(few_products):
        engine = Engine(problem, spare_core=on_cpu() and cores() > 1)
        engine.design.refuse_underflow(problem.terms.excluded)
        lambdas = request.grid.lambdas(engine)
        return engine.design, engine.trace(lambdas, tick), lambdas


def _assemble(
    request: Request,
    design: Standardized,
    rows: Rows,
    trace: Trace,
    lambdas: np.ndarray,
    relax: float,
) -> PathFit:
    problem, trace = request.problem, trace.relaxed(relax)
    matrix, response, terms = problem.matrix, problem.response, problem.terms
    coef, intercept = trace.coefficients(matrix.shape[1])

    def each(name: str) -> np.ndarray:
        return np.array([getattr(each, name) for each in trace.fits])

    def from_predictors(read: Callable[[np.ndarray], Any]) -> np.ndarray:
        parts = np.array_split(np.arange(len(coef)), -(-len(coef) // _FEW))
        return np.concatenate([read(matrix.times(coef[k]) + intercept[k, None]) for k in parts])

    family, deviance = response.family, each("deviance")
    if 0 < relax < 1:
        deviance = from_predictors(lambda eta: response.average(response.deviances(eta)))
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
        strata=None if response.strata is None else np.unique(response.strata),
        weights_are_counts=None if counts is None else bool(counts),
        missing=request.options.missing,
        num_dropped=0 if matrix.labels.kept is None else int(np.sum(~matrix.labels.kept)),
        encoding=matrix.labels.encoding,
        variants=matrix.labels.variants,
        covariate_encoding=matrix.labels.covariate_encoding,
        separable=response.separable,
        term=None if terms.term_names is None else terms.term,
        term_names=terms.term_names,
        relax=relax,
        cutpoints=from_predictors(response.cutpoints) if response.has_cutpoints else None,
        num_estimated=int(response.estimates_scale or response.nuisance is not None),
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
        deviance=deviance,
        null_deviance=trace.null_deviance,
        stop_reason=trace.stop_reason,
        feature_names=matrix.labels.names,
        classes=response.classes,
        alleles=matrix.labels.alleles,
        _training=training,
    )
    # The caller may yet change X, or delete it.
    return fit if rows.own.is_private else fit._completed(design)
