"""Finding columns that are the same up to sign and scale.

AG moves such twins alike, which under a concave penalty ends at a saddle. So only one, the leader,
joins the working set. A twin outside has its leader's gradient, and passes the KKT check at zero.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

PROBES = 15  # the random vectors whose products with a column are its fingerprint
TIE = 1e-3  # the relative gap within which rounding may have ordered two scores
_PARALLEL = 1 - 1e-6  # the cosine above which two fingerprints are the same
_BAND = 128


class Twins:
    def __init__(self, prints: Float[np.ndarray, "units probes"]) -> None:
        sizes = np.maximum(np.linalg.norm(prints, axis=1, keepdims=True), 1e-300)
        self._prints = (prints / sizes).astype(np.float32, order="C")
        # While units are few, one search clears nearly all of them for good.
        self._suspect = _paired(self._prints) if len(prints) <= 4096 else np.ones(len(prints), bool)

    def leading(
        self, units: Int[np.ndarray, "k"], rivals: np.ndarray, score: Float[np.ndarray, "units"]
    ) -> Bool[np.ndarray, "k"]:
        """Which ``units`` have no twin in ``rivals``, and are the first of their best twins."""
        everyone, result = np.concatenate([units, rivals]), np.ones(len(units), bool)
        if (paired := self._suspect[everyone])[: len(units)].any():
            paired[paired] = _paired(self._prints[everyone[paired]])
        if (doubted := np.flatnonzero(paired[: len(units)])).size:
            prints, score = self._prints[everyone[paired]], score[units[doubted]]
            twins = prints[: len(doubted)] @ prints.T > _PARALLEL
            among, others = np.hsplit(twins, [len(doubted)])
            best = score >= np.max(among * score, axis=1) * (1 - TIE / 2)
            result[doubted] = best & ~np.tril(among & best, -1).any(1) & ~others.any(1)
        return result


def _paired(prints: Float[np.ndarray, "k probes"]) -> Bool[np.ndarray, "k"]:
    """Which rows have a twin. Sorted by one entry, twins lie close, so few pairs are compared."""
    order, result = np.argsort(prints[:, 0]), np.zeros(len(prints), bool)
    prints = prints[order]
    ends = np.searchsorted(prints[:, 0], prints[:, 0] + 2 * np.sqrt(1 - _PARALLEL))
    for start in range(0, len(prints), _BAND):
        band = slice(start, start + _BAND)
        window = slice(start, ends[band][-1])
        twins = prints[band] @ prints[window].T > _PARALLEL
        np.fill_diagonal(twins, False)
        result[order[band]] |= twins.any(1)
        result[order[window]] |= twins.any(0)
    return result
