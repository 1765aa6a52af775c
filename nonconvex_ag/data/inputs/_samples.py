"""Samples' names. In genetics a family ID and an individual ID (FID, IID) together make one."""

from collections import Counter
from typing import Any

import numpy as np
from jaxtyping import Int

from nonconvex_ag.data.inputs._labels import only_counts


def id_kind(label: Any) -> str | None:
    """``"FID"`` or ``"IID"``, if a column or a level with this label holds one."""
    name = str(label).lstrip("#").upper()
    return name if name in ("FID", "IID") else None


def keys_of(labels: Any) -> np.ndarray:
    """Labels as text, one row each: (FID, IID), or the IID alone."""
    kinds = [id_kind(name) for name in getattr(labels, "names", None) or ()]
    if "IID" in kinds:
        levels = [labels.get_level_values(kinds.index(k)) for k in ("FID", "IID") if k in kinds]
        labels = zip(*levels, strict=True)
    elif len(kinds) > 1 and labels.names[-2] is not None and kinds[-2] is None:
        labels = labels.get_level_values(-1)
    rows = [label if isinstance(label, tuple | list | np.ndarray) else [label] for label in labels]
    return np.array([list(map(str, row[-2:])) for row in rows] or np.empty((0, 1)), str)


def find_samples(
    wanted: np.ndarray, present: np.ndarray, where: str, required: bool = True, known: Any = None
) -> Int[np.ndarray, "n"]:
    """The place of each ``wanted`` key among those ``present``; -1 if absent and not ``required``.

    If one side has no families, the IID decides, and must name only one sample among all that are
    ``known``.
    """
    if not (_has_families(wanted) and _has_families(present)):
        used = set(wanted[:, -1]) & set(present[:, -1])
        for keys in (present, wanted if known is None else known):
            families = Counter(key[-1] for key in set(map(tuple, keys.tolist())))
            for iid in sorted(iid for iid in used if families[iid] > 1)[:1]:
                raise ValueError(
                    f"IID {str(iid)!r} is shared by {families[iid]} families, so it cannot be "
                    f"matched to {where} alone. Give FID and IID together."
                )
        wanted, present = wanted[:, -1:], present[:, -1:]
    keys = list(map(tuple, present.tolist()))
    counts, place = Counter(keys), {key: k for k, key in enumerate(keys)}
    for key in map(tuple, wanted.tolist()):
        if counts[key] > 1 or (required and key not in place):
            mend = "Check that IDs are text, and choose samples with samples= or missing='drop'."
            raise ValueError(
                f"Sample {' '.join(key)!r} stands {counts[key]} times in {where}, but must stand "
                f"once. {mend if counts[key] == 0 else 'Remove the repeats.'}"
            )
    return np.array([place.get(key, -1) for key in map(tuple, wanted.tolist())], int)


def with_labelled_columns(table: Any) -> Any:
    """A square frame with its columns in the order of its rows, and under their labels."""
    if not (hasattr(table, "iloc") and table.ndim == 2 and table.shape[0] == table.shape[1]):
        return table
    rows, columns = keys_of(table.index), keys_of(table.columns)
    if set(rows[:, -1]) == set(columns[:, -1]):
        if not np.array_equal(rows, columns):
            table = table.iloc[:, find_samples(rows, columns, "kinship's columns")]
    elif not only_counts(table.columns):
        return table
    return table.set_axis(table.index, axis=1)


def _has_families(keys: np.ndarray) -> bool:
    """PLINK writes 0 for a family that is not given."""
    return keys.shape[1] == 2 and bool((keys[:, 0] != "0").any())
