"""``fit_mixed_path``: a penalized linear model for related samples."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from nonconvex_ag.engine import Problem
from nonconvex_ag.families import Gaussian
from nonconvex_ag.host import kernel, padded, progress_bar
from nonconvex_ag.inputs import as_scalar
from nonconvex_ag.numerics import Requirement, enforce, solve_or_nan
from nonconvex_ag.regression._assemble import fit_request
from nonconvex_ag.regression._fit import as_options
from nonconvex_ag.regression._kinship import Covariance, Kinship, as_kinship, check_semidefinite
from nonconvex_ag.regression._request import read_request
from nonconvex_ag.regression._warnings import warn_about
from nonconvex_ag.results import MixedPathFit

_MAX_ETA = 0.999


@dataclass(frozen=True)
class _Related(Gaussian):
    covariance: Any = None
    correlated = True

    def weighted(self, vectors: np.ndarray) -> np.ndarray:
        return _solve(self.covariance, vectors) / len(self.y)


def fit_mixed_path(
    X: Any, y: Any, *, kinship: Any, eta: float | None = None, **options: Any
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
    if options.get("family", "gaussian") != "gaussian" or options.get("sample_weight") is not None:
        raise ValueError("fit_mixed_path is for the gaussian family, with no sample_weight.")
    request = read_request(X, y, as_options(options))
    problem, rows = request.problem, request.problem.matrix.shape[0]
    kinship, labels = as_kinship(_aligned(problem, kinship), rows)
    eigenvalues, counts = kinship.spectrum()
    check_semidefinite(eigenvalues)
    if eta is None:
        eta = _estimate_eta(problem, kinship, np.maximum(eigenvalues, 0), counts)
    eta = as_scalar("eta", eta)
    enforce([Requirement("eta", eta, lambda v: 0 <= v < 1, "at least 0 and less than 1")])

    covariance = Covariance(kinship, np.float64(eta))
    plain = problem.response
    response = _Related(plain.y, plain.weight, plain.offset, covariance=covariance)
    request = request._replace(problem=dataclasses.replace(problem, response=response))
    with progress_bar(request.grid.size, "fit_mixed_path", request.progress) as tick:
        fit, trace = fit_request(request, tick)
    warn_about(fit, trace)
    residuals = (
        response.y - response.shift - problem.matrix.times(fit.coef) - fit.intercept[:, None]
    )
    effects = eta * kinship.effects(_solve(covariance, residuals))
    return MixedPathFit(**vars(fit), eta=eta, _labels=labels, _effects=effects)


def _aligned(problem: Problem, kinship: Any) -> Any:
    """Put a kinship that is indexed by sample ID in row order; a matrix, on both its axes."""
    square = (
        hasattr(kinship, "iloc")
        and kinship.ndim == 2
        and set(kinship.index) == set(kinship.columns)
    )
    kinship = kinship.loc[:, kinship.index] if square and kinship.index.is_unique else kinship
    kinship = problem.matrix.aligned("kinship", kinship)
    return problem.matrix.aligned("kinship", kinship.T) if square else kinship


def _estimate_eta(
    problem: Problem, kinship: Kinship, eigenvalues: np.ndarray, counts: Any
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
        gram = vectors @ _solve(Covariance(kinship, np.float64(eta)), vectors).T
        logs = 2 * np.log(np.linalg.cholesky((gram + gram.T) / 2).diagonal())
        log_det = rows * np.log1p(-eta) + np.sum(counts * np.log1p(eigenvalues * eta / (1 - eta)))
        return log_det + logs[:-1].sum() + (rows - len(basis)) * logs[-1]

    best = minimize_scalar(deviance, bounds=(0, _MAX_ETA), options={"xatol": 1e-6})
    return float(best.x) if best.fun < deviance(0.0) else 0.0


def _solve(covariance: Covariance, vectors: Float[np.ndarray, "k n"]) -> Float[np.ndarray, "k n"]:
    size = 2 if len(vectors) <= 2 else 16  # so that only two shapes compile
    parts = [padded(vectors[k : k + size], size) for k in range(0, len(vectors), size)]
    result = np.concatenate([_solve_each(covariance, part) for part in parts])
    if not np.isfinite(result).all():
        raise _solve_failed(covariance.eta)
    return result[: len(vectors)]


@kernel
def _solve_each(covariance: Covariance, vectors: Float[Array, "k n"]) -> Float[Array, "k n"]:
    return jax.vmap(lambda vector: solve_or_nan(covariance, vector, _limit(len(vector))))(vectors)


def _limit(rows: int) -> int:
    return min(20 * rows, 5000)


def _solve_failed(eta: float) -> ValueError:
    return ValueError(
        f"Conjugate gradients did not converge on eta * K + (1 - eta) * I at eta {eta:.6g}: it is "
        "nearly singular, or indefinite. Lower eta, or scale K to a mean diagonal of 1."
    )
