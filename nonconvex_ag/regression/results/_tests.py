"""The tests of one fit, from its loss's gradient and Hessian in the selected coefficients.

``z`` is marginal: a feature's score with its own effect taken out of the fit, over that score's
standard deviation. The rest is joint: one Newton step undoes the penalty's shrinkage, and the
Hessian gives the covariance.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

_COLLINEAR = 1e9  # a variance inflated so many times belongs to a feature that others determine


class Local(NamedTuple):
    """A loss near the coefficients ``b``. ``spread`` is the covariance of its gradient."""

    b: Float[np.ndarray, "k"]
    gradient: Float[np.ndarray, "k"]
    hessian: Float[np.ndarray, "k k"]
    spread: Float[np.ndarray, "k k"]

    def marginal(self) -> Float[np.ndarray, "k"]:
        score = self.hessian.diagonal() * self.b - self.gradient
        return score / np.sqrt(np.maximum(self.spread.diagonal(), 1e-300))

    def marginal_test(self, own: Int[np.ndarray, "m"]) -> tuple[float, int]:
        block = np.ix_(own, own)
        return wald(self.hessian[block] @ self.b[own] - self.gradient[own], self.spread[block])

    def joint(self, flat: np.ndarray | float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The debiased coefficients, their standard errors and their covariance.

        ``flat`` fills the directions in which the loss is constant by its nature.
        """
        hessian = self.hessian + flat
        root = np.sqrt(np.maximum(hessian.diagonal(), 1e-120))
        values, vectors = np.linalg.eigh(hessian / np.outer(root, root))
        inverse = vectors / np.maximum(values, 1 / _COLLINEAR**1.5) @ vectors.T
        known, inverse = inverse.diagonal() < _COLLINEAR, inverse / np.outer(root, root)
        covariance = inverse @ self.spread @ inverse
        se = np.where(known, np.sqrt(np.abs(covariance.diagonal())), np.inf)
        return np.where(known, self.b - inverse @ self.gradient, self.b), se, covariance


def wald(vector: Float[np.ndarray, "m"], covariance: Float[np.ndarray, "m m"]) -> tuple[float, int]:
    """The chi-square for a mean of zero, and its degrees of freedom."""
    if not (np.isfinite(covariance).all() and len(vector)):
        return 0.0, len(vector)
    root = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(root, root))
    kept = values > values[-1] / _COLLINEAR
    return float(np.sum((vector / root @ vectors[:, kept]) ** 2 / values[kept])), int(kept.sum())


def as_z(chi2: float, df: int) -> float:
    """The size of a normal variable that is as surprising."""
    from scipy.special import chdtrc, ndtri

    return min(-ndtri(chdtrc(df, chi2) / 2), np.sqrt(chi2)) if df else 0.0
