"""A working set of sparse columns."""

from typing import Any, cast

import numpy as np
from jaxtyping import Float

from nonconvex_ag.design import SparseMatrix
from nonconvex_ag.engine._working_set import INTERCEPT, Columns, WorkingSet
from nonconvex_ag.host import bucket, padded
from nonconvex_ag.path import SparseColumns


class SparseSet(WorkingSet):
    """The stored entries of sparse columns, centred implicitly."""

    _first_capacity = 512  # an empty position has no entries, and costs nothing

    @property
    def modelled(self) -> bool:
        """A Hessian has far more entries than the columns do."""
        return self.x.size <= self._first_capacity

    def smooth(self) -> Columns:
        positions, matrix = np.flatnonzero(self.column >= 0), self.design.matrix
        entries = self._stored(positions).tocoo()
        # Room for a full set of typical columns, so that the shape changes only with the capacity.
        size = bucket(
            max(entries.nnz, round(1.2 * self.capacity * matrix.density * matrix.shape[0]))
        )
        values = SparseColumns(
            padded(positions[entries.col].astype(np.int32), size),
            padded(entries.row.astype(np.int32), size),
            padded(entries.data, size),
            self._constants(),
            np.ones(len(self.loss.y)),
        )
        return Columns(values, self.loss)

    def _load(self, positions: np.ndarray) -> None:
        """The columns stay in X."""

    def _combine(self, x: np.ndarray) -> np.ndarray:
        positions = np.flatnonzero((self.column >= 0) & x.any(0))
        return (self._stored(positions) @ x[:, positions].T).T + (x @ self._constants())[:, None]

    def _constants(self) -> Float[np.ndarray, "capacity"]:
        """What centring adds to every row of each column."""
        index = np.maximum(self.column, 0)
        shift = self.design.center[index] * self.design.inverse_scale[index]
        return np.where(self.column >= 0, -shift, self.level * (self.column == INTERCEPT))

    def _stored(self, positions: np.ndarray) -> Any:
        """The columns at ``positions``, scaled but not centred."""
        index = self.column[positions]
        values = cast(SparseMatrix, self.design.matrix).values[:, index]
        values.data *= np.repeat(self.design.inverse_scale[index], np.diff(values.indptr))
        return values
