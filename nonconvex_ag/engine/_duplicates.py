"""Finding columns that are the same up to sign and scale.

AG moves such duplicates alike, which under a concave penalty ends at a saddle. So only one, the
leader, joins the working set. One outside has its leader's gradient, and passes the check at zero.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

PROBES = 15  # the random vectors whose products with a column are its fingerprint
TIE = 1e-3  # the relative gap within which rounding may have ordered two scores
_PARALLEL = 1 - 1e-6  # the cosine above which two fingerprints are the same
_BAND = 128  # the fingerprints to compare with their neighbours at a time


class Duplicates:
    def __init__(self, prints: Float[np.ndarray, "groups probes"]) -> None:
        sizes = np.maximum(np.linalg.norm(prints, axis=1, keepdims=True), 1e-300)
        self._prints = (prints / sizes).astype(np.float32, order="C")
        # While groups are few, one search clears nearly all of them for good.
        self._suspect = _paired(self._prints) if len(prints) <= 4096 else np.ones(len(prints), bool)

    def leading(
        self, groups: Int[np.ndarray, "k"], rivals: np.ndarray, score: Float[np.ndarray, "groups"]
    ) -> Bool[np.ndarray, "k"]:
        """Which ``groups`` have no duplicate in ``rivals``, and are the first best of a kind."""
        everyone, result = np.concatenate([groups, rivals]), np.ones(len(groups), bool)
        if (paired := self._suspect[everyone])[: len(groups)].any():
            paired[paired] = _paired(self._prints[everyone[paired]])
        if (doubted := np.flatnonzero(paired[: len(groups)])).size:
            prints, score = self._prints[everyone[paired]], score[groups[doubted]]
            alike = prints[: len(doubted)] @ prints.T > _PARALLEL
            among, others = np.hsplit(alike, [len(doubted)])
            best = score >= np.max(among * score, axis=1) * (1 - TIE / 2)
            result[doubted] = best & ~np.tril(among & best, -1).any(1) & ~others.any(1)
        return result


def _paired(prints: Float[np.ndarray, "k probes"]) -> Bool[np.ndarray, "k"]:
    """Which rows have a duplicate. Sorted by one entry, they lie close, so few are compared."""
    order, result = np.argsort(prints[:, 0]), np.zeros(len(prints), bool)
    prints = prints[order]
    ends = np.searchsorted(prints[:, 0], prints[:, 0] + 2 * np.sqrt(1 - _PARALLEL))
    for start in range(0, len(prints), _BAND):
        band = slice(start, start + _BAND)
        window = slice(start, ends[band][-1])
        alike = prints[band] @ prints[window].T > _PARALLEL
        np.fill_diagonal(alike, False)
        result[order[band]] |= alike.any(1)
        result[order[window]] |= alike.any(0)
    return result
