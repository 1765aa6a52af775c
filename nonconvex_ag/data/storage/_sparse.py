"""SciPy sparse matrices, which stay sparse."""

from typing import Any

import numpy as np

from nonconvex_ag.data.inputs import Labels
from nonconvex_ag.data.storage._matrix import Matrix, support, variances


class SparseMatrix(Matrix):
    """A canonical CSC copy of the caller's matrix. Its products are SciPy's, in float64."""

    precision, is_private = np.float64, True

    def __init__(self, values: Any, labels: Labels) -> None:
        import scipy.sparse

        # Duplicates are summed in the caller's dtype, so that the matrix means what toarray gives.
        canonical = scipy.sparse.csc_array(values, copy=True)
        canonical.sum_duplicates()
        self.values, self.labels = canonical.astype(np.float64, copy=False), labels
        # A column with no zero may be far from 0, where sums over its entries would cancel.
        counts, self.unusual = np.diff(self.values.indptr), self.values
        self.usual, full = np.zeros(self.shape[1]), counts == self.shape[0]
        if full.any():
            first = self.values.data[self.values.indptr[:-1][full]]
            self.usual[full] = np.where(np.isfinite(first), first, 0)
            self.unusual = self.values.copy()
            self.unusual.data -= np.repeat(self.usual, counts)

    def columns(self, index: np.ndarray) -> np.ndarray:
        return self.values[:, index].T.toarray()

    def row(self, index: int) -> np.ndarray:
        return self.usual

    def ranges(self, index: np.ndarray) -> np.ndarray:
        part = self.values[:, index]
        return np.ravel((part.max(0) - part.min(0)).toarray()) if len(index) else np.empty(0)

    def missing_entries(self) -> tuple[np.ndarray, np.ndarray]:
        stored = np.flatnonzero(np.isnan(self.values.data))
        return self.values.indices[stored], np.searchsorted(self.values.indptr, stored, "right") - 1

    def with_entries(self, places: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> Matrix:
        filled = self.values.copy()
        filled.data[np.isnan(filled.data)] = values
        return SparseMatrix(filled, self.labels)

    def on_rows(self, kept: np.ndarray) -> Matrix:
        return SparseMatrix(self.values[np.flatnonzero(kept)], self.labels.on_rows(kept))

    def _products(self, vectors: np.ndarray) -> np.ndarray:
        self.passes += 1
        return vectors @ self.unusual

    def squares(self, weights: np.ndarray, center: np.ndarray) -> np.ndarray:
        self.passes += 1
        center = center - self.usual
        excess = self.unusual.copy()  # of each stored entry's square over an absent one's
        excess.data *= excess.data - 2 * np.repeat(center, np.diff(excess.indptr))
        return weights @ excess + np.outer(weights.sum(1), center**2)

    def times(self, coef: np.ndarray, rows: Any = None) -> np.ndarray:
        index = support(coef)
        used = np.moveaxis(coef[:, index], 1, 0)
        values = self.values[:, index] if rows is None else self.values[:, index][rows]
        result = values @ used.reshape(len(index), coef[:, 0].size)
        return np.moveaxis(result.reshape(-1, *used.shape[1:]), 0, 1)

    def _moments(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.passes += 1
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
        return mean + drift, variances(drift, second)
