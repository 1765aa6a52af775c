"""The labels of PLINK data, whose rows are matched by sample ID."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool

from nonconvex_ag.data.inputs import Labels, as_array, as_numbers, has_missing, take_rows
from nonconvex_ag.data.plink._choosing import rows_by_id
from nonconvex_ag.data.plink._tables import MISSING_CODE


@dataclass(eq=False, kw_only=True)
class SampleLabels(Labels):
    """``chosen`` holds the FID and IID of each row, and ``everyone`` those of the whole file."""

    chosen: np.ndarray
    everyone: np.ndarray

    def samples(self) -> np.ndarray:
        return self.chosen

    def aligned(self, name: str, values: Any) -> Any:
        values, rows = rows_by_id(name, values, self.chosen, self.everyone, True)
        values = self._of_kept(values) if rows is None else take_rows(values, rows)
        if name == "y" and (coded := _is_missing_code(values)).any():
            raise ValueError(
                f"y is -9, PLINK's code for a missing phenotype, for {coded.sum():,} samples. "
                'To leave them out, fit with missing="drop".'
            )
        return values

    def lacking(self, name: str, values: Any) -> np.ndarray:
        values, rows = rows_by_id(name, values, self.chosen, self.everyone, False)
        missing = has_missing(name, values) | (name == "y" and _is_missing_code(values))
        return self._one_a_row(name, missing) if rows is None else missing[rows] | (rows < 0)


def _is_missing_code(y: Any) -> Bool[np.ndarray, "n"]:
    array = np.atleast_1d(as_array("y", y))
    if array.dtype.names:
        array = as_numbers("y", array)
    array = array if array.dtype.kind in "biuf" else array.astype(str)
    codes: Any = ("-9", "-9.0") if array.dtype.kind == "U" else MISSING_CODE
    return np.asarray(np.isin(array, codes).reshape(len(array), -1).any(1))
