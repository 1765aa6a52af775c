"""X, as checked numbers."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from nonconvex_ag.core.losses import is_jax_sparse
from nonconvex_ag.data.inputs._arguments import listed
from nonconvex_ag.data.inputs._encoding import Coding, Encoding, NewLevels, is_text
from nonconvex_ag.data.inputs._formula import Formula
from nonconvex_ag.data.inputs._labels import index_of
from nonconvex_ag.data.inputs._modelled import Modelled
from nonconvex_ag.data.inputs._tables import (
    Column,
    as_numbers,
    columns_of,
    frame_names,
    is_frame,
    is_uniform,
    single_precision,
)
from nonconvex_ag.host import require_memory

_BYTES_PER_COLUMN = 100.0  # for a column's moments and place, however sparse it is


class Features(NamedTuple):
    """A real matrix, dense or SciPy's, that is the caller's own where that will do.

    `Labels` describes the rest.
    """

    values: Any
    names: np.ndarray | None = None
    row_labels: Any = None
    single_precision: Any = False
    encoding: Coding | None = None
    idle: Any = False
    unseen: Sequence[NewLevels] = ()


def read_features(
    X: Any, intercept: bool = True, rows: Any = slice(None), weighted: Any = slice(None)
) -> Features:
    """X for a fit. The other arguments are those of `Encoding.learn`.

    Whether the entries are finite shows in the first pass over them; see `refuse_column`.
    """
    if isinstance(X, Modelled):
        formula = X.learn(weighted, intercept)
        values, unseen = formula.encode(X.table)
        for levels in unseen:  # they are in rows of no weight
            values[np.ix_(levels.rows, levels.features)] = 0
        return Features(values, formula.names, X.index, False, formula)
    if not (table := _columns_with_text(X)):
        return _numeric(X, vector_is_row=False)
    encoding = Encoding.learn(table, rows, weighted, intercept)
    features = _encoded(X, table, encoding)
    if isinstance(weighted, slice):
        return features
    return features._replace(idle=encoding.is_level & ((features.values == 1).T @ weighted == 0))


def read_new_features(
    X: Any, names: np.ndarray | None, encoding: Coding | None, vector_is_row: bool
) -> Features:
    """X for a fit with these features. A table's columns are picked by name, in any order."""
    if vector_is_row and hasattr(X, "iloc") and X.ndim == 1:
        X = X.to_frame().T
    if isinstance(encoding, Formula):
        if not is_frame(X):
            raise ValueError("The fit has a formula, so X must be a table with named columns.")
        table = columns_of(X)
        places = places_of(encoding.columns, [column.name for column in table])
        values, unseen = encoding.encode([table[place] for place in places])
        return Features(values, names, index_of(X), False, encoding, unseen=unseen)
    own = frame_names(X) if is_frame(X) else None
    if names is None or not is_frame(X) or np.array_equal(own, names):  # type: ignore[arg-type]
        return _numeric(X, vector_is_row)
    if own is None and encoding is None:
        return _numeric(X, vector_is_row)
    wanted, table = (names if encoding is None else encoding.columns), columns_of(X)
    if [column.name for column in table] != wanted.tolist():
        table = [table[place] for place in places_of(wanted, [c.name for c in table])]
    if encoding is None:
        numbers = [as_numbers(f"X's column {column.name!r}", column.values) for column in table]
        return Features(np.array(numbers, float).T, names, index_of(X))
    return _encoded(X, table, encoding)


def has_text(X: Any) -> bool:
    return bool(_columns_with_text(X))


def places_of(wanted: np.ndarray, present: list[str]) -> list[int]:
    """Where each ``wanted`` column is among those ``present``."""
    counts, place = Counter(present), {name: k for k, name in enumerate(present)}
    if absent := [name for name in wanted.tolist() if name not in place]:
        raise ValueError(f"X has no column {listed(np.array(absent))}, which the fit had.")
    if len(set(wanted)) < len(wanted) or any(counts[name] > 1 for name in wanted.tolist()):
        raise ValueError("Column names repeat, so X needs the fit's columns in the fit's order.")
    return [place[name] for name in wanted.tolist()]


def _columns_with_text(X: Any) -> list[Column]:
    """All of a table's columns if any holds text, and otherwise none."""
    table = columns_of(X) if is_frame(X) and not is_uniform(X) else []
    return table if any(map(is_text, table)) else []


def _encoded(X: Any, table: list[Column], encoding: Coding) -> Features:
    narrow = np.array([single_precision(column.values) for column in table])[encoding.owner]
    values, unseen = encoding.encode(table)
    values = _numeric(values, vector_is_row=False).values
    return Features(values, encoding.names, index_of(X), narrow, encoding, unseen=unseen)


def _numeric(X: Any, vector_is_row: bool) -> Features:
    """A vector is one column, unless ``vector_is_row``."""
    if is_jax_sparse(X):
        X = _from_jax(X)
    names = frame_names(X) if is_frame(X) else None
    if hasattr(X, "design_info"):  # patsy's
        names = np.array(X.design_info.column_names)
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
    mend = 'Fit with missing="drop" or missing="mean".'
    raise ValueError(
        f"X is {values[row]} at row {row}, {description}: {problem}. "
        + (mend if np.isnan(values[row]) else "Correct or rescale it, or drop the row.")
    )


def _from_jax(X: Any) -> Any:
    import scipy.sparse

    X = X.to_bcoo() if hasattr(X, "to_bcoo") else X
    X = X.update_layout(n_batch=0, n_dense=0)
    index = np.asarray(X.indices)
    stored = (index < X.shape).all(1)  # BCOO pads with indices that are out of range
    return scipy.sparse.coo_array((np.asarray(X.data)[stored], tuple(index[stored].T)), X.shape)
