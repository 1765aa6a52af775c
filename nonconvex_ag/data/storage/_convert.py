"""Choosing the `Matrix` for what the caller passed as X."""

from typing import Any

import numpy as np

from nonconvex_ag.data.inputs import Features, Labels, read_features
from nonconvex_ag.data.storage._dense import ResidentArray, StreamedArray
from nonconvex_ag.data.storage._matrix import NARROW, Matrix
from nonconvex_ag.data.storage._sparse import SparseMatrix


def as_matrix(X: Any, intercept: bool = True, rows: Any = slice(None)) -> Matrix:
    """Check and wrap ``X``. The options are those of `read_features`."""
    return X if isinstance(X, Matrix) else matrix_of(read_features(X, intercept, rows))


def matrix_of(features: Features) -> Matrix:
    """Wrap values that have been checked."""
    values, known = features.values, (features.row_labels, features.single_precision)
    labels = Labels(values.shape, features.names, *known, features.encoding)
    if hasattr(values, "tocsc"):
        return SparseMatrix(values, labels)
    streamed = isinstance(values, np.memmap) or values.itemsize < 4 or values.shape[1] < NARROW
    return (StreamedArray if streamed else ResidentArray)(values, labels)
