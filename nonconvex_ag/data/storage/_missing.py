"""Rows with gaps, and the means that can fill them."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from nonconvex_ag.data.inputs import parts_of
from nonconvex_ag.data.storage._matrix import Matrix

MISSING = "raise", "drop", "mean"


def complete_rows(matrix: Matrix, in_x: bool, **given: Any) -> Bool[np.ndarray, "n"]:
    """The rows with no gap in what is ``given`` for them, nor, if asked, ``in_x``."""
    complete = np.ones(matrix.shape[0], bool)
    for name, value in given.items():
        for part in () if value is None else parts_of(value, len(complete)) or [value]:
            complete &= ~matrix.labels.lacking(name, part)
    if in_x:
        complete[matrix.missing_entries()[0]] = False
    if not complete.any():
        counts = np.bincount(matrix.missing_entries()[1], minlength=1) * in_x
        cause = f", most often in {matrix.labels.describe(counts.argmax())}" if counts.any() else ""
        raise ValueError(f"Every row has a gap{cause}, so none is left to use.")
    return complete


def imputed(matrix: Matrix, weight: Float[np.ndarray, "n"]) -> Matrix:
    """With each gap filled by the weighted mean of the rest of its column."""
    places, means = matrix.missing_entries(), np.zeros(matrix.shape[1])
    for index in matrix.chunks(np.unique(places[1])):
        values = matrix.columns(index)
        seen = ~np.isnan(values) @ weight
        with np.errstate(invalid="ignore"):  # an infinite entry is refused later, by name
            totals = np.where(np.isnan(values), 0, values) @ weight
        means[index] = np.where(np.isfinite(totals), totals, 0) / np.where(seen > 0, seen, 1)
    return matrix.with_entries(places, means[places[1]]) if len(places[1]) else matrix
