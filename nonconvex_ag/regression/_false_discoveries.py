"""How many features would enter by chance alone (Breheny, 2019, Biostatistics 20:299)."""

import math

import numpy as np
from jaxtyping import Float

from nonconvex_ag.engine import Engine, Trace


def expected_false(
    engine: Engine, trace: Trace, lambdas: np.ndarray, eta: Float[np.ndarray, "fits n"] | None
) -> Float[np.ndarray, "fits"] | None:
    """Sum, over the penalized columns, the chance that a normal score passes its threshold.

    None for the models that the estimate does not cover.
    """
    design, response, terms = engine.design, engine.problem.response, engine.problem.terms
    if terms.grouped or response.correlated or (eta is None and not response.quadratic):
        return None
    used = (terms.weight > 0) & (design.norm > 0)
    limits, n = lambdas[:, None] * terms.l1_ratio, response.num_observations
    share = response.share * (1 / n if response.counted else response.share)

    if eta is None:
        freedom = n - np.array([len(point.columns) + 1 for point in trace.points])
        deviance = np.array([point.deviance for point in trace.points])
        variance = np.where(freedom > 0, deviance * n / np.maximum(freedom, 1), np.inf)
        ratios, counts = np.unique(terms.weight[used] / design.norm[used], return_counts=True)
        return _tails(limits * ratios, share.sum() * variance[:, None]) @ counts

    if (rows := response.variances(eta)) is None:
        return None
    return _tails(limits * terms.weight[used], design.squares(rows * share)[:, used]).sum(1)


def _tails(threshold: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The chance that a centred normal exceeds ``threshold`` in magnitude."""
    scaled = threshold / np.sqrt(2 * np.maximum(variance, 1e-300))
    if scaled.size < 5000:  # not worth importing SciPy for
        return np.vectorize(math.erfc, otypes=[float])(scaled)
    from scipy.special import erfc

    return erfc(scaled)
