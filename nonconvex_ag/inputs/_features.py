"""X, as checked numbers."""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from nonconvex_ag.host import require_memory
from nonconvex_ag.inputs._labels import index_of
from nonconvex_ag.inputs._tables import as_numbers, frame_names, is_frame, single_precision
from nonconvex_ag.losses import is_jax_sparse

_BYTES_PER_COLUMN = 100.0  # for a column's moments and place, however sparse it is


class Features(NamedTuple):
    """A real matrix, dense or SciPy's, that is the caller's own where that will do."""

    values: Any
    names: np.ndarray | None = None
    row_labels: Any = None
    single_precision: Any = False


def read_features(X: Any, vector_is_row: bool = False) -> Features:
    """A vector is one column, unless ``vector_is_row``.

    Whether the entries are finite shows in the first pass over them; see `refuse_column`.
    """
    if is_jax_sparse(X):
        X = _from_jax(X)
    if vector_is_row and hasattr(X, "iloc") and X.ndim == 1:
        X = X.to_frame().T
    names = frame_names(X) if is_frame(X) else None
    values = X if hasattr(X, "tocsc") else as_numbers("X", X)
    if values.ndim == 1:
        values = values.reshape((1, -1) if vector_is_row else (-1, 1))
    if values.ndim != 2 or 0 in values.shape:
        raise ValueError(f"X has shape {values.shape}, but must be (rows, features), not empty.")
    if values.dtype.kind == "c":
        raise ValueError("X is complex, but must be real.")
    require_memory(
        _BYTES_PER_COLUMN * values.shape[1],
        f"X of {values.shape[1]:,} columns",
        "If most are empty, as hashed features are, drop those first.",
    )
    return Features(values, names, index_of(X), single_precision(X))


def refuse_column(values: np.ndarray, description: str) -> NoReturn:
    """Raise for a column of X whose variance is not finite."""
    row = np.argmax(np.where(np.isfinite(values), np.abs(values), np.inf))
    problem = "too large to square" if np.isfinite(values[row]) else "missing or infinite"
    raise ValueError(
        f"X is {values[row]} at row {row}, {description}: {problem}. "
        "Impute or rescale it, or drop the row."
    )


def _from_jax(X: Any) -> Any:
    import scipy.sparse

    X = X.to_bcoo() if hasattr(X, "to_bcoo") else X
    X = X.update_layout(n_batch=0, n_dense=0)
    index = np.asarray(X.indices)
    stored = (index < X.shape).all(1)  # BCOO pads with indices that are out of range
    return scipy.sparse.coo_array((np.asarray(X.data)[stored], tuple(index[stored].T)), X.shape)
