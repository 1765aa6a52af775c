"""Choosing the `Matrix` for what the caller passed as X."""

from typing import Any

import numpy as np

from nonconvex_ag.design._dense import ResidentArray, StreamedArray
from nonconvex_ag.design._matrix import Matrix
from nonconvex_ag.design._sparse import SparseMatrix
from nonconvex_ag.design._tables import as_numbers, frame_names, is_frame
from nonconvex_ag.losses._base import is_jax_sparse


def as_matrix(X: Any, vector_is_row: bool = False) -> Matrix:
    """Wrap ``X``. A vector is one column, unless ``vector_is_row``."""
    if isinstance(X, Matrix):
        return X
    if is_jax_sparse(X):
        X = _from_jax(X)
    if vector_is_row and hasattr(X, "iloc") and X.ndim == 1:
        X = X.to_frame().T
    sparse = hasattr(X, "tocsc")
    names = frame_names(X) if is_frame(X) else None
    values = X if sparse else as_numbers("X", X)
    if values.ndim == 1:
        values = values.reshape((1, -1) if vector_is_row else (-1, 1))
    if values.ndim != 2 or 0 in values.shape:
        raise ValueError(f"X has shape {values.shape}, but must be (rows, features), not empty.")
    if values.dtype.kind == "c":
        raise ValueError("X is complex, but must be real.")
    if sparse:
        return SparseMatrix(values)
    streamed = isinstance(values, np.memmap) or values.itemsize < 4
    return (StreamedArray if streamed else ResidentArray)(values, names)


def _from_jax(X: Any) -> Any:
    import scipy.sparse

    X = X.to_bcoo() if hasattr(X, "to_bcoo") else X
    X = X.update_layout(n_batch=0, n_dense=0)
    index = np.asarray(X.indices)
    stored = (index < X.shape).all(1)  # BCOO pads with indices that are out of range
    return scipy.sparse.coo_array((np.asarray(X.data)[stored], tuple(index[stored].T)), X.shape)
