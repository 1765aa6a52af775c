"""Test statistics and standard errors for the features that a fit selected.

``z`` is marginal: a feature's score with its own effect taken out of the fit, over that score's
standard deviation. The interval is joint: one Newton step on the selected features undoes the
penalty's shrinkage, and the Hessian there gives the standard errors.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float

from nonconvex_ag.data.storage import Standardized, support
from nonconvex_ag.families import Response
from nonconvex_ag.regression.results._fits import Fits, Inference
from nonconvex_ag.regression.results._local_fdr import local_fdr

Path = TypeVar("Path", bound=Fits)

_TINY = 1e-30
_BATCH = 16  # the fits to one pass over X
_BUDGET = 2e10  # the products that saving may spend on the fits that nobody has chosen
_COLLINEAR = 1e9  # a variance inflated so many times belongs to a feature that others determine


def inference_of(fit: Fits) -> Inference:
    """From the training rows if they are at hand, or else as it was saved."""
    if fit.coef.ndim == 3:
        raise ValueError("They are not computed for the multinomial family.")
    if fit._training.rows is not None:
        return _inferred(fit, np.arange(len(fit.coef)))
    stored = fit._training.inference
    if stored is None or np.isnan(stored.se[fit.coef[:, stored.columns] != 0]).any():
        raise ValueError("They need the training rows, and were not saved for this lambda.")
    return stored


def without_rows(fit: Path, chosen: Sequence[int]) -> Path:
    """With inference in place of the rows: at the ``chosen`` fits, and at all that cost little."""
    if (rows := fit._training.rows) is None or fit.coef.ndim == 3:
        return fit._with_training(rows=None)
    cost = len(rows.response.y) * (fit.num_active**2.0 + 4 * fit.coef.shape[1])
    wanted = np.union1d(np.flatnonzero(np.cumsum(cost) <= _BUDGET), chosen).astype(int)
    try:
        return fit._with_training(rows=None, inference=_inferred(fit, wanted))
    except (ValueError, OSError):  # the data have changed or gone, but the fit must still be saved
        return fit._with_training(rows=None)


def _inferred(fit: Fits, wanted: np.ndarray) -> Inference:
    rows: Any = fit._training.rows
    response, columns = rows.response, support(fit.coef)
    design = Standardized(rows.matrix(), response.share, fit._training.centered, True)
    intercept = int(fit._training.centered and response.has_intercept)
    result = np.full((4, len(fit.coef), len(columns)), np.nan)
    (z, mfdr, debiased, se), robust = result, np.zeros(len(fit.coef), bool)
    for some in np.split(wanted, range(_BATCH, len(wanted), _BATCH)):
        eta = fit._rows(some)._link(design.matrix)
        slopes, sizes = response.slopes(eta), fit.num_active[some] + intercept
        robust[some] = ~response.is_likelihood(eta)
        noise, scales = _noise(response, eta, slopes, sizes, robust[some])
        for row, k in enumerate(some):
            used = np.flatnonzero(fit.coef[k, columns])
            if used.size:
                scale = design.scale[columns[used]]
                Z = np.vstack([design.columns(columns[used]), np.ones((intercept, eta.shape[1]))])
                b = np.pad(fit.coef[k, columns[used]] * scale, (0, intercept))
                hessian = response.information(Z, eta[row])
                spread = (Z * noise[row]) @ Z.T if robust[k] else scales[row] * hessian
                found = np.array(_one_step(b, Z @ slopes[row], hessian, spread))[:, : len(used)]
                z[k, used], (debiased[k, used], se[k, used]) = found[0], found[1:] / scale
        if not response.correlated:
            mfdr[some] = _local_rates(fit, design, slopes, noise, columns, z[some])
    return Inference(columns, z, mfdr, debiased, se, robust)


def _noise(
    response: Response, eta: np.ndarray, slopes: np.ndarray, sizes: np.ndarray, robust: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The variance of each row's slope, and the ratio to the curvature that the model states.

    Where that is not to be trusted, the slopes show their own: the ``robust`` estimate.
    """
    rows = response.num_observations
    copies = np.maximum(response.weight, _TINY) if response.counted else 1
    own = slopes**2 / copies * (rows / np.maximum(rows - sizes, _TINY))[:, None]
    if robust.all():
        return own, np.ones(len(eta))
    scales = np.clip(response.scale(eta, sizes), _TINY**2, 1e200) / rows
    return np.where(robust[:, None], own, response.row_curvature(eta) * scales[:, None]), scales


def _one_step(
    b: Float[np.ndarray, "k"], gradient: np.ndarray, hessian: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """z, the debiased coefficients and their standard errors, for a gradient of this ``spread``."""
    root = np.sqrt(np.maximum(hessian.diagonal(), _TINY**4))
    values, vectors = np.linalg.eigh(hessian / np.outer(root, root))
    inverse = vectors / np.maximum(values, 1 / _COLLINEAR**1.5) @ vectors.T
    known, inverse = inverse.diagonal() < _COLLINEAR, inverse / np.outer(root, root)
    se = np.sqrt(np.abs(np.sum(inverse @ spread * inverse, 1)))
    z = (hessian.diagonal() * b - gradient) / np.sqrt(np.maximum(spread.diagonal(), 1e-300))
    return z, np.where(known, b - inverse @ gradient, b), np.where(known, se, np.inf)


def _local_rates(
    fit: Fits,
    design: Standardized,
    slopes: Float[np.ndarray, "fits n"],
    noise: Float[np.ndarray, "fits n"],
    columns: np.ndarray,
    z: Float[np.ndarray, "fits k"],
) -> Float[np.ndarray, "fits k"]:
    """The local mFDR of the penalized ones among ``columns``, whose ``z`` is NaN if unselected."""
    unit = np.maximum(noise.sum(1, keepdims=True), 1e-300)  # keeps the pass within float32's range
    spreads = np.sqrt(np.maximum(design.squares(noise / unit), _TINY) * unit)
    everyone = design.correlate(slopes).values / spreads
    everyone[:, columns] = np.where(np.isnan(z), everyone[:, columns], z)
    tested = fit._training.penalized & (design.norm > 0)
    return np.where(tested[columns], local_fdr(everyone[:, tested], z), np.nan)
