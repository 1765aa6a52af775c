"""``fit_mixed_path``: a penalized linear model for related samples."""

from typing import Any

import numpy as np

from nonconvex_ag.core.numerics import Requirement, enforce
from nonconvex_ag.data.inputs import as_scalar
from nonconvex_ag.families import as_family, response_kind
from nonconvex_ag.host import progress_bar
from nonconvex_ag.regression._assemble import fit_request
from nonconvex_ag.regression._concavity import with_gamma
from nonconvex_ag.regression._fit import as_options
from nonconvex_ag.regression._kinship import Kinship, as_kinship, in_row_order, largest_eta
from nonconvex_ag.regression._related import Related
from nonconvex_ag.regression._request import Options, Request, read_request
from nonconvex_ag.regression._warnings import warn_about
from nonconvex_ag.regression.results import MixedPathFit, PathFit
from nonconvex_ag.regression.screening import Problem

_MAX_ETA = 0.999


def fit_mixed_path(
    X: Any, y: Any = None, *, kinship: Any, eta: float | None = None, **options: Any
) -> MixedPathFit:
    """Fit a path for ``y ~ N(X beta, sigma**2 * V)``, where ``V = eta * K + (1 - eta) * I``.

    The loss is ``r @ inv(V) @ r / (2 n)``. Conjugate gradients apply the inverse, so V is never
    formed or factored. K is used as given: scale it to a mean diagonal of 1 for ``eta`` to be a
    share of the variance.

    Args:
        X: As in `fit_path`.
        y: As in `fit_path`.
        kinship: K itself, ``(n, n)``; a factor F of another width, for ``K = F @ F.T``; or a group
            label for each row, for K that is 1 within groups.
        eta: In [0, 1). By default, its restricted maximum likelihood estimate under the null
            model: the intercept and the unpenalized columns.
        **options: Those of `fit_path`, but for ``family`` and ``sample_weight``.
    """
    check_mixable(given := as_options(options))
    request = with_gamma(with_kinship(read_request(X, y, given), kinship, eta))
    with progress_bar(request.grid.size, "fit_mixed_path", request.options.progress) as tick:
        fit, trace = fit_request(request, tick)
    warn_about(fit, trace)
    return with_effects(fit, request)


def check_mixable(options: Options) -> None:
    if not response_kind(as_family(options.family)).quadratic or options.sample_weight is not None:
        raise ValueError("A kinship is for the gaussian family, with no sample_weight.")
    if np.any(options.relax):
        raise ValueError("A fit with a kinship cannot be relaxed.")


def with_kinship(request: Request, kinship: Any, eta: Any) -> Request:
    """The request, for rows that are related."""
    problem, plain = request.problem, request.problem.response
    kinship, samples = in_row_order(problem.matrix, kinship)
    kinship, labels = as_kinship(kinship, len(plain.y))
    eigenvalues, counts = kinship.spectrum()
    top = largest_eta(eigenvalues, counts, len(plain.y))
    if eta is None:
        eta = _estimate_eta(problem, kinship, eigenvalues, counts, top)
    eta = as_scalar("eta", eta)
    enforce(
        [Requirement("eta", eta, lambda v: 0 <= v < top, f"at least 0 and less than {top:.4g}")]
    )
    extra: Any = {"kinship": kinship, "eta": eta, "labels": labels, "samples": samples}
    return request.with_response(
        Related(plain.family, plain.y, plain.weight, plain.offset, **extra)
    )


def with_effects(fit: PathFit, request: Request) -> MixedPathFit:
    """The path, with each fit's predicted random effects."""
    related: Any = request.problem.response
    fixed = request.problem.matrix.times(fit.coef) + fit.intercept[:, None]
    effects = related.eta * related.kinship.effects(related.solve(related.residuals(fixed)))
    return MixedPathFit(
        **vars(fit),
        eta=related.eta,
        _labels=related.labels,
        _effects=effects,
        _samples=related.samples,
    )


def _estimate_eta(
    problem: Problem, kinship: Kinship, eigenvalues: np.ndarray, counts: Any, top: float
) -> float:
    """Minimize the restricted deviance, with the coefficients and ``sigma`` profiled out."""
    from scipy.linalg import orth
    from scipy.optimize import minimize_scalar

    terms, response, rows = problem.terms, problem.response, problem.matrix.shape[0]
    fixed = problem.matrix.columns(terms.members(np.flatnonzero(terms.weight == 0)))
    if not np.isfinite(fixed).all():
        problem.matrix.moments(response.share)  # names the entry
    if problem.fit_intercept:
        fixed = np.vstack([np.ones(rows), fixed - fixed.mean(1, keepdims=True)])
    sizes = np.linalg.norm(fixed, axis=1, keepdims=True)
    basis = orth((fixed / np.where(sizes > 0, sizes, 1)).T).T if len(fixed) else fixed
    y = response.y - response.shift - problem.fit_intercept * response.start()
    residual = y - (basis @ y) @ basis
    if not np.linalg.norm(residual) > 1e-12 * np.linalg.norm(y):
        return 0.0
    vectors = np.vstack([basis, residual / np.linalg.norm(residual)])

    def deviance(eta: float) -> float:
        related = Related(response.family, y, response.weight, kinship=kinship, eta=eta)
        gram = vectors @ related.solve(vectors).T
        logs = 2 * np.log(np.linalg.cholesky((gram + gram.T) / 2).diagonal())
        log_det = rows * np.log1p(-eta) + np.sum(counts * np.log1p(eigenvalues * eta / (1 - eta)))
        return log_det + logs[:-1].sum() + (rows - len(basis)) * logs[-1]

    best = minimize_scalar(deviance, bounds=(0, _MAX_ETA * top), options={"xatol": 1e-6})
    return float(best.x) if best.fun < deviance(0.0) else 0.0
