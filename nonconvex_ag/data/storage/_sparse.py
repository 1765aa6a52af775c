"""SciPy sparse matrices, which stay sparse."""

from typing import Any

import numpy as np

from nonconvex_ag.data.inputs import Labels
from nonconvex_ag.data.storage._matrix import Matrix, support


class SparseMatrix(Matrix):
    """A canonical CSC copy of the caller's matrix. Its products are SciPy's, in float64."""

    precision, is_private = np.float64, True

    def __init__(self, values: Any, labels: Labels) -> None:
        import scipy.sparse

        # Duplicates are summed in the caller's dtype, so that the matrix means what toarray gives.
        canonical = scipy.sparse.csc_array(values, copy=True)
        canonical.sum_duplicates()
        self.values, self.labels = canonical.astype(np.float64, copy=False), labels
        self.unusual = self.values

    def columns(self, index: np.ndarray) -> np.ndarray:
        return self.values[:, index].T.toarray()

    def row(self, index: int) -> np.ndarray:
        return np.zeros(self.shape[1])

    def missing_entries(self) -> tuple[np.ndarray, np.ndarray]:
        stored = np.flatnonzero(np.isnan(self.values.data))
        return self.values.indices[stored], np.searchsorted(self.values.indptr, stored, "right") - 1

    def with_entries(self, places: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> Matrix:
        result = SparseMatrix(self.values, self.labels)
        result.values.data[np.isnan(result.values.data)] = values
        return result

    def on_rows(self, kept: np.ndarray) -> Matrix:
        return SparseMatrix(self.values[np.flatnonzero(kept)], self.labels.on_rows(kept))

    def products(self, vectors: np.ndarray) -> np.ndarray:
        self.passes += 1
        return vectors @ self.values

    def squares(self, weights: np.ndarray, center: np.ndarray) -> np.ndarray:
        self.passes += 1
        excess = self.values.copy()  # of each stored entry's square over an absent one's
        excess.data *= excess.data - 2 * np.repeat(center, np.diff(excess.indptr))
        return weights @ excess + np.outer(weights.sum(1), center**2)

    def times(self, coef: np.ndarray, rows: Any = None) -> np.ndarray:
        index = support(coef)
        used = np.moveaxis(coef[:, index], 1, 0)
        values = self.values[:, index] if rows is None else self.values[:, index][rows]
        result = values @ used.reshape(len(index), coef[:, 0].size)
        return np.moveaxis(result.reshape(-1, *used.shape[1:]), 0, 1)

    def _moments(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        column = np.repeat(np.arange(self.shape[1]), np.diff(self.values.indptr))
        stored = weight[self.values.indices]

        def total(entries: np.ndarray) -> np.ndarray:
            return np.bincount(column, entries, self.shape[1])

        mean = total(stored * self.values.data)
        shift = self.values.data - mean[column]
        full = total(stored > 0) == np.count_nonzero(weight)
        absent = np.where(full, 0, 1 - total(stored))
        drift = total(stored * shift) - absent * mean  # the rounding error of the mean
        second = total(stored * shift**2) + absent * mean**2
        variance = second - drift**2
        return mean + drift, np.where(variance < 1e-12 * second, 0, variance)
