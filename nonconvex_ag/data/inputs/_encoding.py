"""Text and categorical columns, as indicators of their levels."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from nonconvex_ag.data.inputs._arguments import listed
from nonconvex_ag.data.inputs._labels import by_name
from nonconvex_ag.data.inputs._tables import Column, as_numbers, is_missing
from nonconvex_ag.host import require_memory

_FEW = 10  # so few levels are never taken for IDs, or for measurements
_STRAY = 0.05  # text in up to this share of the rows is taken for a slip among numbers


@dataclass(frozen=True, eq=False)
class Encoding:
    """How a table's ``columns`` become features.

    The other fields have an entry for each numeric column, whose level is empty, and for each level
    of the rest. All but a ``baseline`` become features.
    """

    columns: np.ndarray
    source: Int[np.ndarray, "entries"]
    level: np.ndarray
    baseline: Bool[np.ndarray, "entries"]

    @classmethod
    def learn(cls, table: list[Column], rows: Any, intercept: bool) -> Self:
        """From ``rows``. Without an ``intercept``, the first text column needs every level."""
        entries = []
        for place, column in enumerate(table):
            if not is_text(column):
                entries.append((place, "", False))
                continue
            levels = _levels(column._replace(values=column.values[rows]))
            entries += [(place, level, intercept and k == 0) for k, level in enumerate(levels)]
            intercept = True
        return cls(np.array([c.name for c in table]), *map(np.array, zip(*entries, strict=True)))

    @property
    def owner(self) -> Int[np.ndarray, "p"]:
        """Each feature's column in the table."""
        return self.source[~self.baseline]

    @property
    def names(self) -> np.ndarray:
        pairs = zip(self.columns[self.owner], self.level[~self.baseline], strict=True)
        return np.array([f"{name}={level}" if level else name for name, level in pairs], str)

    def encode(
        self, table: list[Column], rows: Any = slice(None), used: Any = slice(None)
    ) -> Float[np.ndarray, "n p"]:
        """The features, with NaN for a gap. A new level is an error among ``rows``, if ``used``."""
        shape = len(table[0].values), len(self.owner)
        remedy = "Merge rare levels, or pass a sparse matrix of indicators."
        require_memory(8.0 * np.prod(shape), f"Encoding X as {shape[1]:,} features", remedy)
        result, needed = np.empty(shape, order="F"), set(self.owner[used].tolist())
        entries, features = (
            np.searchsorted(each, np.arange(len(table) + 1)) for each in (self.source, self.owner)
        )
        for place, column in enumerate(table):
            entry, own = slice(*entries[place : place + 2]), slice(*features[place : place + 2])
            levels = self.level[entry]
            if not levels[0]:
                result[:, own] = as_numbers(f"X's column {column.name!r}", column.values)[:, None]
                continue
            found, codes = np.unique(_as_text(column.values), return_inverse=True)
            new = np.setdiff1d(found[np.unique(codes[rows])], [*levels, ""])
            if new.size and place in needed:
                raise ValueError(
                    f"X's column {column.name!r} holds {listed(new)}, which the fit has not seen. "
                    f"Its levels are {listed(levels)}. Recode such rows, or leave them out."
                )
            indicators = found[:, None] == levels[~self.baseline[entry]]
            result[:, own] = np.where(found[:, None] == "", np.nan, indicators)[codes]
        return result

    def by_feature(self, name: str, value: Any) -> Any:
        """A setting for each column of the table as one for each feature. Others pass through."""
        keys = set(map(str, value.keys())) if hasattr(value, "keys") else None
        by_column = np.shape(value) == self.columns.shape
        if by_column if keys is None else keys.isdisjoint(set(self.names) - set(self.columns)):
            return np.asarray(by_name(name, value, self.columns, len(self.columns)))[self.owner]
        return value


def is_text(column: Column) -> bool:
    kind = column.values.dtype.kind
    return column.categorical or (
        kind in "OUST" and any(isinstance(value, str | bytes) for value in column.values)
    )


def _as_text(values: np.ndarray) -> np.ndarray:
    """Each entry as a level; empty if it is missing or blank."""

    def text(value: Any) -> str:
        if isinstance(value, float) and value % 1 == 0:  # a gap turns whole numbers into floats
            return str(int(value))
        value = value.decode(errors="replace") if isinstance(value, bytes) else value
        return "" if is_missing(value) or not str(value).strip() else str(value)

    entries = values.tolist()
    known = {value: text(value) for value in set(entries)}
    return np.array([known[value] for value in entries], str)


def _levels(column: Column) -> list[str]:
    """Those that occur: in the column's own order, or else sorted, with numbers by their values."""
    text = _as_text(column.values)
    levels, counts = np.unique(text[text != ""], return_counts=True)
    numeric, where = np.array(list(map(_is_number, levels)), bool), f"X's column {column.name!r}"
    if levels.size == 0:
        raise ValueError(f"{where} is missing in every row. Leave it out.")
    measured = numeric.sum() > max(_FEW, len(levels) / 2)
    rare = numeric.sum() > 1 and counts[~numeric].sum() <= _STRAY * counts.sum()
    if (measured or rare) and not column.categorical and not numeric.all():
        raise ValueError(
            f"{where} holds numbers, but for {listed(levels[~numeric])}, first at row "
            f"{np.isin(text, levels[~numeric]).argmax()}. Correct that or mark it as missing, and "
            "convert the column to numbers. If its values are levels, make it categorical."
        )
    if len(levels) > max(_FEW, counts.sum() / 2) or len(levels) == len(text) > 2:
        raise ValueError(
            f"{where} has {len(levels):,} levels in {len(text):,} rows ({listed(levels, 3)}), so "
            "it is an ID or free text, and cannot predict. Leave it out, or make it the index"
            + (", or convert it to numbers." if measured else ".")
        )
    if measured and not column.categorical:
        raise ValueError(
            f"{where} holds numbers as text ({listed(levels, 3)}). Convert it to numbers, or if "
            "they are levels, make it categorical."
        )
    if column.order is not None:
        return [level for level in _as_text(np.array(column.order, object)) if level in levels]
    return sorted(levels.tolist(), key=float if numeric.all() else str)


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False
