"""What names the rows and columns of X, and puts the caller's other arguments in their order."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from nonconvex_ag.data.inputs._arguments import as_scalar, listed, printable, with_rows
from nonconvex_ag.data.inputs._encoding import Coding, NewLevels
from nonconvex_ag.data.inputs._labels import by_index, by_name, index_of, only_counts, take_rows
from nonconvex_ag.data.inputs._responses import parts_of
from nonconvex_ag.data.inputs._samples import keys_of
from nonconvex_ag.data.inputs._tables import as_array, columns_of, has_missing, is_frame


@dataclass(eq=False)
class Labels:
    """All that is known of a matrix, but for its entries.

    Attributes:
        names: The feature names, if X has any.
        row_labels: The pandas index of the rows, if they have one.
        single_precision: Which columns came in float32, or narrower.
        encoding: How the columns came from a table with text, if they did.
        idle: Which are levels that no row with weight has.
        unseen: The levels that the encoding does not know.
        kept: Which of the caller's rows these are, if some were dropped.
        alleles: For genotypes, the allele that each column counts.
        variants: What else identifies those.
        covariate_encoding: How the columns before them came from a table.
        num_covariates: How many leading columns are unpenalized by default.
    """

    shape: tuple[int, int]
    names: np.ndarray | None = None
    row_labels: Any = None
    single_precision: Any = False
    encoding: Coding | None = None
    idle: Any = False
    unseen: Sequence[NewLevels] = ()
    kept: Bool[np.ndarray, "given"] | None = None
    alleles: np.ndarray | None = None
    variants: Any = None
    covariate_encoding: Coding | None = None
    num_covariates: int = 0

    def on_rows(self, kept: Bool[np.ndarray, "n"]) -> "Labels":
        return dataclasses.replace(self, shape=(int(kept.sum()), self.shape[1]), kept=kept)

    def aligned(self, name: str, values: Any) -> Any:
        """``values``, one for each of the caller's rows, in the order of these rows."""
        return self._of_kept(by_index(name, values, self.row_labels))

    def strata(self, values: Any) -> np.ndarray:
        """A label for each row, or None for a gap. Those of several columns are tuples."""
        rows = self.shape[0] if self.kept is None else len(self.kept)
        parts = [self.aligned("strata", part) for part in parts_of(values, rows) or [values]]
        if is_frame(parts[0]):
            parts = [column.values for column in columns_of(parts[0])]
        elif (array := as_array("strata", parts[0])).ndim == 2:
            parts = list(array.T)
        parts = [with_rows("strata", as_array("strata", part), self.shape[0]) for part in parts]
        if len(parts) == 1:
            return parts[0]
        labels = np.fromiter(zip(*parts, strict=True), object)
        labels[np.any([has_missing("strata", part) for part in parts], 0)] = None
        return labels

    def adopt_index(self, *values: Any) -> None:
        """If the rows have no labels, the first index among ``values`` orders the others."""
        if self.row_labels is None:
            self.row_labels = index_of(*values)

    def samples(self) -> np.ndarray | None:
        """The rows' labels as text, unless they only count the rows."""
        if self.row_labels is None or (self.kept is None and only_counts(self.row_labels)):
            return None
        return keys_of(self.row_labels if self.kept is None else self.row_labels[self.kept])

    def lacking(self, name: str, values: Any) -> Bool[np.ndarray, "n"]:
        """The rows for which ``values`` has a gap."""
        return self._one_a_row(name, has_missing(name, self.aligned(name, values)))

    def by_column(self, name: str, value: Any) -> Any:
        """A setting that was given by name, or for a table's columns, in the order of these."""
        value = value if self.encoding is None else self.encoding.by_feature(name, value)
        return by_name(name, value, self.names, self.shape[1])

    def terms(self) -> tuple[Int[np.ndarray, "p"], np.ndarray | None]:
        """Each column's term, from 0; and the names of the first terms, if a table gave any."""
        if (coding := self.encoding or self.covariate_encoding) is None:
            return np.arange(self.shape[1]), None
        used, term = np.unique(coding.owner, return_inverse=True)
        return np.r_[term, len(used) + np.arange(self.shape[1] - len(term))], coding.terms[used]

    def completed(self, name: str, value: Mapping, default: np.ndarray) -> np.ndarray:
        """A value for each column, from those that a mapping gives to some terms or columns."""
        coding, result = self.encoding or self.covariate_encoding, default.astype(float)
        owner = np.arange(len(result)) if coding is None else coding.owner
        terms, columns = {} if coding is None else coding.aliases(), defaultdict(list)
        for column, label in enumerate([] if self.names is None else self.names.tolist()):
            columns[label].append(column)
        places = len(result) if self.encoding is None else len(self.encoding.terms)
        for key in sorted(value, key=lambda key: str(key) in columns):  # these have the last word
            if (label := str(key)) in columns:
                where: Any = columns[label]
            elif label in terms:
                where = np.flatnonzero(np.isin(owner, terms[label]))
            elif label.isdecimal() and int(label) < places:
                where = int(label) if self.encoding is None else owner == int(label)
            else:
                known = np.array(list(terms or columns or range(places)), object)
                raise ValueError(
                    f"{name} names {label!r}, which is no term or column of X: {listed(known)}."
                )
            result[where] = as_scalar(f"{name}[{key!r}]", value[key])
        return result

    def describe(self, column: Any) -> str:
        return f"column {column}" + (
            "" if self.names is None else f" ('{printable(str(self.names[column]))}')"
        )

    def _one_a_row(self, name: str, flags: np.ndarray) -> Bool[np.ndarray, "n"]:
        if len(flags) not in (1, self.shape[0]):
            raise ValueError(f"{name} has {len(flags)} rows, but X has {self.shape[0]} rows.")
        return np.broadcast_to(flags, self.shape[:1])

    def _of_kept(self, values: Any) -> Any:
        if self.kept is None or not hasattr(values, "__len__") or getattr(values, "ndim", 1) == 0:
            return values
        whole = len(values) == len(self.kept)
        return take_rows(values, np.flatnonzero(self.kept)) if whole else values
