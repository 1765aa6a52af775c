"""Matching values to rows and columns by their labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def by_id(name: str, values: Any, ids: np.ndarray) -> Any:
    """Reorder a mapping, or a pandas object indexed by sample ID. Anything else goes by row."""
    if isinstance(values, Mapping):
        keys, values = list(values), list(values.values())
    elif hasattr(values, "iloc"):
        keys = list(values.index.get_level_values(-1))
        if values.index.name is None and keys == list(range(len(keys))):
            return values
    else:
        return values
    keys = [str(key) for key in keys]
    return take_rows(values, positions(ids, keys, f"{name}'s index"))


def positions(wanted: Any, present: Any, where: str) -> np.ndarray:
    """The place of each ``wanted`` sample ID among those ``present``, where it must stand once."""
    places: dict[str, list[int]] = {}
    for place, key in enumerate(present):
        places.setdefault(str(key), []).append(place)
    for key in map(str, wanted):
        if len(places.get(key, ())) != 1:
            raise ValueError(
                f"Sample '{key}' stands {len(places.get(key, ()))} times in {where}, but must "
                "stand once. Choose the samples to use with open_plink(samples=...)."
            )
    return np.array([places[str(key)][0] for key in wanted], int)


def take_rows(values: Any, rows: np.ndarray) -> Any:
    return values.iloc[rows] if hasattr(values, "iloc") else [values[row] for row in rows]


def in_column_order(name: str, value: Any, names: np.ndarray | None) -> Any:
    """A pandas Series that is indexed by feature name goes by name."""
    if names is None or not hasattr(value, "iloc") or value.index.dtype.kind != "O":
        return value
    value = value.rename(index=str)
    for missing in np.setdiff1d(names, np.array(value.index, str))[:1]:
        raise ValueError(f"{name} is indexed by name, but has no entry for '{missing}'.")
    return value if list(value.index) == list(names) else value.loc[names]
