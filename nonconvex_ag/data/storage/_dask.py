"""Dask arrays. Passes run where the chunks are, and only sums and chosen columns come back."""

import copy
import warnings
from typing import Any

import numpy as np

from nonconvex_ag.data.inputs import Labels, single_precision
from nonconvex_ag.data.storage._matrix import Matrix, variances
from nonconvex_ag.host import shared


def is_dask(value: Any) -> bool:
    return hasattr(value, "__dask_graph__")


class DaskMatrix(Matrix):
    """Its tasks hold nothing of this package, so workers need only Dask and NumPy."""

    on_disk, precision = True, np.float64

    def __init__(self, X: Any) -> None:
        names = np.array(list(map(str, X.columns))) if hasattr(X, "columns") else None
        X = X.to_dask_array(lengths=True) if hasattr(X, "to_dask_array") else X
        X = X[:, None] if X.ndim == 1 else X
        X = X.copy().compute_chunk_sizes() if np.isnan(X.shape).any() else X
        if X.ndim != 2 or 0 in X.shape or X.dtype.kind not in "biuf":
            raise ValueError(
                f"X has shape {X.shape} and dtype {X.dtype}, but a Dask array must hold real "
                "numbers, as (rows, features)."
            )
        self.labels, self._source = Labels(X.shape, names, None, single_precision(X)), X.name
        if hasattr(X._meta, "toarray"):
            X = X.map_blocks(lambda part: part.toarray(), meta=np.empty((0, 0), X.dtype))
        self.values = X.rechunk([tuple(filter(None, sizes)) for sizes in X.chunks])

    def columns(self, index: np.ndarray) -> np.ndarray:
        if not len(index):
            return np.empty((0, self.shape[0]))
        wanted, place = np.unique(index, return_inverse=True)
        ends = np.cumsum(self.values.chunks[1])
        parts = np.split(wanted, np.searchsorted(wanted, ends[:-1]))
        starts = ends - self.values.chunks[1]
        lazy = [
            self.values.blocks[:, k][:, own - starts[k]] for k, own in enumerate(parts) if len(own)
        ]
        return np.hstack(self._computed(*lazy)).T[place].astype(float)

    def row(self, index: int) -> np.ndarray:
        return self._computed(self.values[index])[0].astype(float)

    def missing_entries(self) -> tuple[np.ndarray, np.ndarray]:
        import dask.array as da

        columns = np.flatnonzero(self._computed(da.isnan(self.values).any(0))[0])
        if not len(columns):
            return columns, columns
        rows, places = self._computed(*da.nonzero(da.isnan(self.values[:, columns])))
        return rows, columns[places]

    def with_entries(self, places: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> Matrix:
        import dask.array as da

        result, means = copy.copy(self), np.zeros(self.shape[1])
        means[places[1]] = values
        result.values = da.where(da.isnan(self.values), self._by_column(means), self.values)
        result._origin = None
        return result

    def on_rows(self, kept: np.ndarray) -> Matrix:
        result = DaskMatrix(
            self.values[self._sent(kept, self.values.chunks[:1])].compute_chunk_sizes()
        )
        result.labels, result._source = self.labels.on_rows(kept), self._source
        return result

    def squares(self, weights: np.ndarray, center: np.ndarray) -> np.ndarray:
        return self._sums(weights, center, 2)[0]

    def _products(self, vectors: np.ndarray) -> np.ndarray:
        return self._sums(vectors, self.origin, 1)[0]

    def _moments(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        anchor = self.row(int(np.argmax(weight)))
        (first,), (second,) = self._sums(weight[None], anchor, 1, 2)
        return anchor + first, variances(first, second)

    def _sums(self, vectors: np.ndarray, origin: np.ndarray, *powers: int) -> tuple:
        """``vectors @ (X - origin)**power``. Each chunk's sums are one task."""
        import dask.array as da

        def of_chunk(values: np.ndarray, vectors: np.ndarray, origin: np.ndarray) -> np.ndarray:
            with np.errstate(invalid="ignore", over="ignore"):
                apart = values - origin
                return np.array([[vectors @ (apart if k == 1 else apart**k) for k in powers]])

        self.passes += 1
        sent = self._sent(vectors, (len(vectors), self.values.chunks[0]))
        inputs = self.values, "rc", sent, "kr", self._by_column(origin), "c"
        layout: Any = {"new_axes": {"m": len(powers)}, "adjust_chunks": {"r": 1}}
        parts = da.blockwise(of_chunk, "rmkc", *inputs, meta=np.empty((0, 0, 0, 0)), **layout)
        return self._computed(parts.sum(0))[0]

    def _by_column(self, values: np.ndarray) -> Any:
        return self._sent(values, self.values.chunks[1:])

    def _sent(self, values: np.ndarray, chunks: Any) -> Any:
        """As part of the graph, so that a worker's death loses nothing."""
        import dask.array as da

        return da.from_array(values, chunks, name=False)

    def _computed(self, *lazy: Any) -> tuple:
        """Threads that ask together get one graph, which makes each chunk once."""
        import dask

        def together(requests: list) -> tuple:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")  # see `_sent`
                return dask.compute(*requests)

        return shared(self._source, together, lazy, last=True)
