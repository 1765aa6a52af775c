"""Choosing the `Matrix` for what the caller passed as X."""

from typing import Any

import numpy as np

from nonconvex_ag.data.inputs import Features, Labels, read_features
from nonconvex_ag.data.storage._dask import DaskMatrix, is_dask
from nonconvex_ag.data.storage._dense import ResidentArray, StreamedArray
from nonconvex_ag.data.storage._matrix import NARROW, Matrix
from nonconvex_ag.data.storage._sparse import SparseMatrix


def as_matrix(
    X: Any, intercept: bool = True, rows: Any = slice(None), weighted: Any = slice(None)
) -> Matrix:
    """Check and wrap ``X``. The options are those of `read_features`."""
    if isinstance(X, Matrix):
        return X if isinstance(weighted, slice) else X.with_baselines(weighted)
    if is_dask(X):
        return DaskMatrix(X)
    return matrix_of(read_features(X, intercept, rows, weighted))


def matrix_of(features: Features) -> Matrix:
    """Wrap values that have been checked."""
    values, labels = features.values, Labels(features.values.shape, *features[1:])
    if hasattr(values, "tocsc"):
        return SparseMatrix(values, labels)
    streamed = isinstance(values, np.memmap) or values.itemsize < 4 or values.shape[1] < NARROW
    return (StreamedArray if streamed else ResidentArray)(values, labels)
