"""Choosing the `Matrix` for what the caller passed as X."""

from typing import Any

import numpy as np

from nonconvex_ag.design._dense import ResidentArray, StreamedArray
from nonconvex_ag.design._matrix import NARROW, Matrix
from nonconvex_ag.design._sparse import SparseMatrix
from nonconvex_ag.inputs import Features, read_features


def as_matrix(X: Any, intercept: bool = True, rows: Any = slice(None)) -> Matrix:
    """Check and wrap ``X``. The options are those of `read_features`."""
    return X if isinstance(X, Matrix) else matrix_of(read_features(X, intercept, rows))


def matrix_of(features: Features) -> Matrix:
    """Wrap values that have been checked."""
    values = features.values
    if hasattr(values, "tocsc"):
        matrix: Matrix = SparseMatrix(values)
    else:
        streamed = isinstance(values, np.memmap) or values.itemsize < 4 or values.shape[1] < NARROW
        matrix = (StreamedArray if streamed else ResidentArray)(values, features.names)
    matrix.row_labels, matrix.single_precision = features.row_labels, features.single_precision
    matrix.encoding = features.encoding
    return matrix
