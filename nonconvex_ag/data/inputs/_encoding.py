"""Text and categorical columns, as indicators of their levels."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from nonconvex_ag.data.inputs._arguments import listed
from nonconvex_ag.data.inputs._labels import by_name
from nonconvex_ag.data.inputs._tables import Column, as_numbers, is_missing
from nonconvex_ag.data.inputs._text import as_text, decoded, factorized
from nonconvex_ag.host import require_memory

_FEW = 10  # so few levels are never taken for IDs, or for measurements
_STRAY = 0.05  # text in up to this share of the rows is taken for a slip among numbers
_MANY = 2**22  # from so many entries, features that are mostly zero are kept sparse
_SPARSE = 0.02


class NewLevels(NamedTuple):
    """The ``rows`` whose level of one column is unknown, and so whose ``features`` are NaN."""

    rows: Int[np.ndarray, "k"]
    features: Int[np.ndarray, "m"]
    message: str

    @classmethod
    def of(cls, name: str, new: list, known: list, rows: Any, features: Any) -> Self:
        message = (
            f"X's column {name!r} holds {listed(np.array(sorted(new), object))}, which the fit has "
            f"not seen. Its levels are {listed(np.array(known, object))}. Recode such rows, or "
            'pass unseen="mean" or unseen="nan".'
        )
        return cls(rows, features, message)


class Coding:
    """From a table's ``columns`` to features with ``names``, each of the term ``terms[owner]``."""

    columns: np.ndarray
    terms: Any
    names: Any
    owner: Any

    def encode(self, table: list[Column]) -> tuple[Float[Any, "n p"], list[NewLevels]]:
        raise NotImplementedError

    def aliases(self) -> dict[str, list[int]]:
        """The terms that each name stands for."""
        return {name: [k] for k, name in enumerate(self.terms.tolist())}

    def by_feature(self, name: str, value: Any) -> Any:
        """A setting for each term as one for each feature. Others pass through."""
        keys = set(map(str, value.keys())) if hasattr(value, "keys") else None
        by_term = np.shape(value) == self.terms.shape
        if by_term if keys is None else keys.isdisjoint(set(self.names) - set(self.terms)):
            return np.asarray(by_name(name, value, self.terms, len(self.terms)))[self.owner]
        return value


@dataclass(frozen=True, eq=False)
class Encoding(Coding):
    """How a table's ``columns`` become features.

    The other fields have an entry for each numeric column, whose level is empty, and for each level
    of the rest. All but a ``baseline`` become features.
    """

    columns: np.ndarray
    source: Int[np.ndarray, "entries"]
    level: np.ndarray
    baseline: Bool[np.ndarray, "entries"]

    @classmethod
    def learn(cls, table: list[Column], rows: Any, weighted: Any, intercept: bool) -> Self:
        """The levels are those of ``rows``, and a baseline is the first among ``weighted`` rows.

        Without an ``intercept``, the first text column needs every level.
        """
        entries = []
        for place, column in enumerate(table):
            if not is_text(column):
                entries.append((place, "", False))
                continue
            levels = levels_in(column._replace(values=column.values[rows]))
            used = set(coded(column.values[weighted])[0])
            first = next((level for level in levels if level in used), levels[0])
            entries += [(place, level, intercept and level == first) for level in levels]
            intercept = True
        source, level, baseline = zip(*entries, strict=True)
        names = np.array([column.name for column in table])
        return cls(names, np.array(source), as_text(level), np.array(baseline))

    @property
    def owner(self) -> Int[np.ndarray, "p"]:
        """Each feature's column in the table."""
        return self.source[~self.baseline]

    @property
    def names(self) -> np.ndarray:
        pairs = zip(self.columns[self.owner], self.level[~self.baseline], strict=True)
        return as_text([f"{name}={level}" if level else name for name, level in pairs])

    @property
    def terms(self) -> np.ndarray:
        return self.columns

    @property
    def is_level(self) -> Bool[np.ndarray, "p"]:
        return self.level[~self.baseline] != ""

    def encode(self, table: list[Column]) -> tuple[Float[Any, "n p"], list[NewLevels]]:
        """The features, dense or sparse, with NaN for a gap and for a new level."""
        shape = len(table[0].values), len(self.owner)
        sparse = np.prod(shape) >= _MANY and len(table) < _SPARSE * shape[1]
        if not sparse:
            remedy = "Merge rare levels, or pass a sparse matrix of indicators."
            require_memory(8.0 * np.prod(shape), f"Encoding X as {shape[1]:,} features", remedy)
        result, parts = np.zeros((0, 0) if sparse else shape, order="F"), []
        unseen: list[NewLevels] = []
        entries, features = (
            np.searchsorted(each, np.arange(len(table) + 1)) for each in (self.source, self.owner)
        )
        for place, column in enumerate(table):
            entry, own = slice(*entries[place : place + 2]), np.arange(*features[place : place + 2])
            if self.level[entry.start]:
                rows, columns, values = self._indicators(column, entry, own, unseen)
            else:
                values = as_numbers(f"X's column {column.name!r}", column.values)
                rows, columns = np.arange(shape[0]), np.repeat(own, shape[0])
            if sparse:
                parts.append((values, rows, columns))
            else:
                result[rows, columns] = values
        if not sparse:
            return result, unseen
        import scipy.sparse

        values, *places = map(np.concatenate, zip(*parts, strict=True))
        return scipy.sparse.csc_array((values, tuple(places)), shape, float), unseen

    def _indicators(
        self, column: Column, entry: slice, own: np.ndarray, unseen: list[NewLevels]
    ) -> tuple[np.ndarray, ...]:
        """The rows, features and values of those that are not 0. New levels go to ``unseen``."""
        gap, new, baseline = -3, -2, -1
        levels, (found, codes) = self.level[entry].tolist(), coded(column.values)
        feature = dict.fromkeys(levels, baseline) | {"": gap}
        feature |= zip(self.level[entry][~self.baseline[entry]].tolist(), own, strict=True)
        place = np.array([feature.get(level, new) for level in found], int)[codes]
        if strange := [level for level in found if level not in feature]:
            rows = np.flatnonzero(place == new)
            unseen.append(NewLevels.of(column.name, strange, levels, rows, own))
        ones, blank = np.flatnonzero(place >= 0), np.flatnonzero(place < baseline)
        require_memory(
            40.0 * len(blank) * len(own),
            f"Marking the gaps of X's column {column.name!r}",
            "Drop their rows first, or make the gap a level.",
        )
        return (
            np.r_[ones, np.repeat(blank, len(own))],
            np.r_[place[ones], np.tile(own, len(blank))],
            np.repeat([1, np.nan], [len(ones), len(blank) * len(own)]),
        )


def is_text(column: Column) -> bool:
    kind = column.values.dtype.kind
    return column.categorical or (
        kind in "OUST" and any(isinstance(value, str | bytes) for value in column.values)
    )


def coded(values: np.ndarray) -> tuple[list[str], Int[np.ndarray, "n"]]:
    """The levels as they appear, and each entry's. That of a gap or a blank is empty."""

    def text(value: Any) -> str:
        if isinstance(value, float) and value % 1 == 0:  # a gap turns whole numbers into floats
            return str(int(value))
        value = decoded(value)
        return "" if is_missing(value) or not str(value).strip() else str(value)

    distinct, codes = factorized(values.tolist())
    levels, merged = factorized(list(map(text, distinct)))
    return levels, merged[codes]


def levels_in(column: Column) -> list[str]:
    """Those that occur: in the column's own order, or else sorted, with numbers by their values."""
    found, codes = coded(column.values)
    order = np.array([k for k in sorted(range(len(found)), key=found.__getitem__) if found[k]], int)
    levels, counts = np.array(found, object)[order], np.bincount(codes)[order]
    numeric, where = np.array(list(map(_is_number, levels)), bool), f"X's column {column.name!r}"
    if levels.size == 0:
        raise ValueError(f"{where} is missing in every row. Leave it out.")
    measured = numeric.sum() > max(_FEW, len(levels) / 2)
    rare = numeric.sum() > 1 and counts[~numeric].sum() <= _STRAY * counts.sum()
    if (measured or rare) and not column.categorical and not numeric.all():
        raise ValueError(
            f"{where} holds numbers, but for {listed(levels[~numeric])}, first at row "
            f"{np.isin(codes, order[~numeric]).argmax()}. Correct that or mark it as missing, and "
            "convert the column to numbers. If its values are levels, make it categorical."
        )
    if len(levels) > max(_FEW, counts.sum() / 2) or len(levels) == len(codes) > 2:
        raise ValueError(
            f"{where} has {len(levels):,} levels in {len(codes):,} rows ({listed(levels, 3)}), so "
            "it is an ID or free text, and cannot predict. Leave it out, or make it the index"
            + (", or convert it to numbers." if measured else ".")
        )
    if measured and not column.categorical:
        raise ValueError(
            f"{where} holds numbers as text ({listed(levels, 3)}). Convert it to numbers, or if "
            "they are levels, make it categorical."
        )
    if column.order is not None:
        present = set(levels)
        return [level for level in coded(np.fromiter(column.order, object))[0] if level in present]
    return sorted(levels.tolist(), key=float if numeric.all() else str)


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False
