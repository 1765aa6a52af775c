"""Matching values to rows and columns by their labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nonconvex_ag.data.inputs._tables import as_array, is_frame, order_of


def take_rows(values: Any, rows: np.ndarray) -> Any:
    if hasattr(values, "iloc"):
        return values.iloc[rows]
    if order_of(values) is not None and not is_frame(values):
        return values.take(rows) if hasattr(values, "take") else values[rows]
    if is_frame(values) and not isinstance(values, np.ndarray):
        import narwhals.stable.v2 as nw

        return nw.from_native(values, eager_only=True)[rows].to_native()
    return as_array("An argument", values)[rows]


def index_of(*values: Any) -> Any:
    """The index of the first pandas object, if there is one."""
    return next((value.index for value in values if hasattr(value, "iloc")), None)


def by_index(name: str, values: Any, index: Any) -> Any:
    """A pandas object's rows in the order of ``index``. Anything else goes by position.

    So does an object that only counts its rows, or is matched to rows that are only counted, unless
    every label is found.
    """
    if index is None or not hasattr(values, "iloc") or values.index.equals(index):
        return values
    own = values.index
    found = (
        own.get_indexer(index) if own.is_unique and own.nlevels == index.nlevels else np.array([-1])
    )
    if (found >= 0).all() and (len(own) == len(index) or not only_counts(index)):
        return values.iloc[found]
    if len(own) != len(index) or only_counts(own) or only_counts(index):
        return values
    problem = f"lacks {index[found < 0][0]!r}" if len(found) == len(index) else "repeats labels"
    raise ValueError(
        f"{name}'s index differs from that of the rows, and {problem}. Give them the same index, "
        f"or pass {name}.to_numpy() to go by position."
    )


def by_name(name: str, value: Any, names: np.ndarray | None, count: int) -> Any:
    """A mapping's or a Series' entries in the order of ``count`` columns with these ``names``."""
    if not isinstance(value, Mapping) and not (hasattr(value, "iloc") and value.ndim == 1):
        return value
    keys, entries = [str(key) for key, _ in value.items()], [entry for _, entry in value.items()]
    place, counted = {key: k for k, key in enumerate(keys)}, list(map(str, range(count)))
    wanted = counted if names is None else names.tolist()
    if keys == wanted:
        return entries
    if len(place) < len(keys):
        raise ValueError(
            f"{name} has the same label twice, so it cannot be matched to the columns."
        )
    for labels in (wanted, counted):
        if all(label in place for label in labels):
            return [entries[place[label]] for label in labels]
    if names is None and not isinstance(value, Mapping):  # X has no names to match
        return entries
    missing = next(label for label in wanted if label not in place)
    raise ValueError(f"{name} is indexed by name, but has no entry for {missing!r}.")


def by_class(table: Any, classes: np.ndarray | None) -> Any:
    """A frame with a column named for each class, in the order of ``classes``."""
    if classes is None or not hasattr(table, "iloc") or table.ndim != 2:
        return table
    place = {str(label): k for k, label in enumerate(table.columns)}
    if set(place) != set(map(str, classes)):
        return table
    return table.iloc[:, [place[str(label)] for label in classes]]


def only_counts(index: Any) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
