"""Some rows of a matrix, with no copy, so that paths on different rows can share their passes."""

import copy
from typing import Any

import numpy as np

from nonconvex_ag.data.storage._matrix import Matrix


class RowView(Matrix):
    """At first all the rows of ``whole``, which must have no gap."""

    def __init__(self, whole: Matrix) -> None:
        self.whole, self.labels, self._rows = whole, copy.copy(whole.labels), slice(None)
        self.on_disk, self.precision, self.usual = whole.on_disk, whole.precision, whole.usual
        self.is_private, self.unusual = whole.is_private, whole.unusual

    @property
    def origin(self) -> np.ndarray:
        return self.whole.origin

    @property
    def depth(self) -> int:
        return self.whole.depth

    def columns(self, index: np.ndarray) -> np.ndarray:
        return self.whole.columns(index)[:, self._rows]

    def ranges(self, index: np.ndarray) -> np.ndarray:
        return self.whole.ranges(index)

    def missing_entries(self) -> tuple[np.ndarray, np.ndarray]:
        return np.empty(0, int), np.empty(0, int)

    def on_rows(self, kept: np.ndarray) -> Matrix:
        result: Any = RowView(self.whole)
        result.labels, result._rows = self.labels.on_rows(kept), np.flatnonzero(kept)
        result.unusual = None if self.unusual is None else self.unusual[result._rows]
        return result

    def retained(self) -> Matrix:
        result = copy.copy(self)
        result.whole = self.whole.retained()
        result.is_private = result.whole.is_private
        return result

    def fingerprint(self, used: np.ndarray) -> np.ndarray:
        return self.whole.fingerprint(used)

    def moments(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.whole.moments(self._on_all(weight))

    def products(self, vectors: np.ndarray) -> np.ndarray:
        return self.whole.products(self._on_all(vectors))

    def squares(self, weights: np.ndarray, center: np.ndarray) -> np.ndarray:
        return self.whole.squares(self._on_all(weights), center)

    def times(self, coef: np.ndarray, rows: Any = None) -> np.ndarray:
        own = np.arange(self.whole.shape[0])[self._rows]
        return self.whole.times(coef, own if rows is None else own[rows])

    def _on_all(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros((*values.shape[:-1], self.whole.shape[0]), values.dtype)
        result[..., self._rows] = values
        return result
