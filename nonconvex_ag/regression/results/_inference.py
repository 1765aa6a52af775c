"""Tests, standard errors and local false discovery rates for the features that fits selected."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag.data.storage import Standardized, inner_products, support
from nonconvex_ag.families import Response
from nonconvex_ag.regression.results._fits import Fits, Inference
from nonconvex_ag.regression.results._local_fdr import local_fdr
from nonconvex_ag.regression.results._tests import Local, as_z, wald

Path = TypeVar("Path", bound=Fits)

_TINY = 1e-30
_BATCH = 16  # the fits to one pass over X
_BUDGET = 2e10  # the products that saving may spend on the fits that nobody has chosen
_MOST = 2e11  # and on one that somebody has


class _Scores(NamedTuple):
    """Each row's slope at some fits, and its variance.

    That is ``scale`` times its curvature, or if ``robust``, ``scale`` times its square.
    """

    eta: Float[np.ndarray, "fits n *classes"]
    slopes: Float[np.ndarray, "fits n *classes"]
    noise: Float[np.ndarray, "fits n"]
    scale: list[Any]
    robust: np.ndarray

    @classmethod
    def at(cls, response: Response, eta: np.ndarray, sizes: np.ndarray) -> "_Scores":
        slopes, robust = response.slopes(eta), ~response.is_likelihood(eta)
        rows = response.num_observations
        copies = np.maximum(response.weight, _TINY) if response.counted else np.ones(eta.shape[1])
        own = (rows / np.maximum(rows - sizes, _TINY))[:, None] / copies
        noise = own * (slopes**2).reshape(*own.shape, -1).mean(2)
        if robust.all():
            return cls(eta, slopes, noise, list(own), robust)
        stated = np.clip(response.scale(eta, sizes), _TINY**2, 1e200) / rows
        noise = np.where(robust[:, None], noise, response.row_curvature(eta) * stated[:, None])
        scale = [own[k] if robust[k] else stated[k] for k in range(len(eta))]
        return cls(eta, slopes, noise, scale, robust)

    def local(self, k: int, response: Response, columns: np.ndarray, b: np.ndarray) -> Local:
        hessian, gradient = response.information(columns, self.eta[k]), columns @ self.slopes[k]
        if not self.robust[k]:
            return Local(b.ravel(), gradient.ravel(), hessian, self.scale[k] * hessian)
        scores = (columns[:, None] * np.atleast_2d(self.slopes[k].T)).reshape(b.size, -1)
        return Local(b.ravel(), gradient.ravel(), hessian, inner_products(scores, self.scale[k]))


def inference_of(fit: Fits) -> Inference:
    """From the training rows if they are at hand, or else as it was saved."""
    if fit._training.rows is not None:
        return _inferred(fit, np.arange(len(fit.coef)))
    stored = fit._training.inference
    if stored is None or np.isnan(stored.se[fit.coef[:, stored.columns] != 0]).any():
        raise ValueError("They need the training rows, and were not saved for this lambda.")
    return stored


def without_rows(fit: Path, chosen: Sequence[int]) -> Path:
    """With inference in place of the rows: at the ``chosen`` fits, and at all that cost little."""
    if (rows := fit._training.rows) is None:
        return fit
    size, columns = fit.num_active * float(np.size(fit.intercept[0])), fit.coef.shape[1]
    own = len(rows.response.y) * (size**2 + 200 * size + 2000) + 10 * size**3
    cheap = np.flatnonzero(np.cumsum(own + 4.0 * columns * len(rows.response.y)) <= _BUDGET)
    wanted = np.union1d(cheap, [k for k in chosen if own[k] <= _MOST]).astype(int)
    try:
        return fit._with_training(rows=None, inference=_inferred(fit, wanted))
    except (ValueError, OSError):  # the data have changed or gone, but the fit must still be saved
        return fit._with_training(rows=None)


def _inferred(fit: Fits, wanted: np.ndarray) -> Inference:
    training: Any = fit._training
    response, columns = training.rows.response, support(fit.coef)
    design = Standardized(training.rows.matrix(), response.share, training.centered, True)
    term = np.arange(fit.coef.shape[1]) if training.term is None else training.term
    z, debiased, se = np.full((3, len(fit.coef), len(columns), *response.width), np.nan)
    evidence, mfdr, chi2, df = np.full((4, len(fit.coef), len(columns)), np.nan)
    robust, has_rates = np.zeros(len(fit.coef), bool), not (response.correlated or response.width)
    active = fit._active()[:, columns]
    intercept = int(training.centered and response.has_intercept)
    start = np.zeros((1, len(response.y), *response.width)) + intercept * response.start()
    null = _Scores.at(response, start, np.array([intercept])) if has_rates else None

    for some in np.split(wanted, range(_BATCH, len(wanted), _BATCH)) if len(wanted) else ():
        eta = fit._rows(some)._link(design.matrix)
        scores = _Scores.at(response, eta, active[some].sum(1) + intercept)
        robust[some] = scores.robust
        for row, k in enumerate(some):
            if not (used := np.flatnonzero(active[k])).size:
                continue
            index = columns[used]
            Z = np.vstack([design.columns(index), np.ones((intercept, eta.shape[1]))])
            scale = design.scale[index].reshape(-1, *[1] * len(response.width))
            b = np.concatenate([fit.coef[k, index] * scale, np.zeros((intercept, *response.width))])
            local = scores.local(row, response, Z, b)
            center, error, covariance = local.joint(_flat(fit, local))
            found = np.reshape([local.marginal(), center, error], (3, *b.shape))[:, : len(used)]
            z[k, used], (debiased[k, used], se[k, used]) = found[0], found[1:] / scale
            chi2[k, used], df[k, used] = _term_tests(fit, term[index], center, error, covariance)
            if null is not None:
                joint = chi2[k, used], df[k, used]
                evidence[k, used] = _evidence(local, term[index], *joint, Z[: len(used)], null)
        if has_rates:
            mfdr[some] = _local_rates(fit, design, scores, term, columns, evidence[some])
    return Inference(columns, z, mfdr, debiased, se, robust, chi2, df)


def _flat(fit: Fits, local: Local) -> Any:
    """A curvature for each feature's mean over classes, which the loss does not see."""
    if not fit._contrasts_only:
        return 0.0
    classes = fit.coef.shape[2]
    size = local.hessian.diagonal().reshape(-1, classes).mean(1)
    return np.kron(np.diag(size), np.ones((classes, classes)) / classes)


def _members(term: Int[np.ndarray, "k"], least: int) -> list[np.ndarray]:
    """The places of each term that has at ``least`` so many."""
    labels, counts = np.unique(term, return_counts=True)
    return [np.flatnonzero(term == label) for label in labels[counts >= least]]


def _term_tests(
    fit: Fits, term: np.ndarray, center: np.ndarray, se: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the joint test of its term. Collinear coefficients take no part."""
    width = np.size(fit.intercept[0])
    if fit._contrasts_only:
        center = center - np.repeat(center.reshape(-1, width).mean(1), width)
    with np.errstate(divide="ignore", invalid="ignore"):
        chi2, df = np.nan_to_num((center / se)[: len(term)] ** 2), np.ones(len(term))
    for own in _members(term, 2 if width == 1 else 1):
        entries = (own[:, None] * width + np.arange(width)).ravel()
        entries = entries[np.isfinite(se[entries])]
        chi2[own], df[own] = wald(center[entries], covariance[np.ix_(entries, entries)])
    return chi2, df


def _evidence(
    local: Local, term: np.ndarray, chi2: np.ndarray, df: np.ndarray, Z: np.ndarray, null: _Scores
) -> Float[np.ndarray, "k"]:
    """The size of each term's marginal z, as far as its joint test or its lone test bears it out.

    Correlated columns with effects that cancel have large marginal z, though none matters.
    """
    scores, noise = Z @ null.slopes[0], null.noise[0]
    lone = np.abs(scores) / np.sqrt(np.maximum(np.einsum("kn,kn,n->k", Z, Z, noise), 1e-300))
    sizes = np.array([np.abs(local.marginal()[: len(term)]), np.sqrt(chi2), lone])
    for own in _members(term, 2):
        tests = local.marginal_test(own), (chi2[own[0]], df[own[0]])
        tests += (wald(scores[own], inner_products(Z, noise, own)),)  # type: ignore[assignment]
        sizes[:, own] = np.array([as_z(*test) for test in tests])[:, None]
    return np.minimum(sizes[0], sizes[1:].max(0))


def _local_rates(
    fit: Fits,
    design: Standardized,
    scores: _Scores,
    term: Int[np.ndarray, "p"],
    columns: np.ndarray,
    z: Float[np.ndarray, "fits k"],
) -> Float[np.ndarray, "fits k"]:
    """The local mFDR of the penalized ones among ``columns``, whose ``z`` is NaN if unselected.

    Each term counts once. If it is not selected, its first column stands for it.
    """
    unit = np.maximum(scores.noise.sum(1, keepdims=True), 1e-300)  # keeps the pass within float32
    spreads = np.sqrt(np.maximum(design.squares(scores.noise / unit), _TINY) * unit)
    tested = fit._training.penalized & (design.norm > 0)
    labels, first = np.unique(term[tested], return_index=True)
    everyone = (design.correlate(scores.slopes).values / spreads)[:, np.flatnonzero(tested)[first]]
    fits, places = np.nonzero(~np.isnan(z) & tested[columns])
    everyone[fits, np.searchsorted(labels, term[columns[places]])] = z[fits, places]
    return np.where(tested[columns], local_fdr(everyone, z), np.nan)
