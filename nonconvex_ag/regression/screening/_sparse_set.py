"""A working set of sparse columns."""

from typing import Any

import numpy as np
from jaxtyping import Float

from nonconvex_ag.core.losses import RowwiseLoss, SparseColumns
from nonconvex_ag.core.newton import worth_a_hessian
from nonconvex_ag.host import bucket, padded
from nonconvex_ag.regression.screening._working_set import INTERCEPT, Columns, WorkingSet

_FULLER = 4  # the columns that enter may hold this many times the entries of the average one


class SparseSet(WorkingSet):
    """The stored entries of sparse columns, centred implicitly."""

    _first_capacity, _rungs_per_octave = 512, 1  # an empty position has no entries to pay for

    @property
    def modelled(self) -> bool:
        """More rows make no Hessian dearer. But Cox's takes a product for each column."""
        if isinstance(self.loss, RowwiseLoss):
            return worth_a_hessian(self.x.size, 0)
        return self.x.size <= self._first_capacity

    def smooth(self) -> Columns:
        positions = np.flatnonzero(self.column >= 0)
        by_row = self._stored(positions).tocsr()
        entries = by_row.tocoo()
        size = bucket(max(entries.nnz, self._expected_entries()), per_octave=2)
        values = SparseColumns(
            padded(positions[entries.col].astype(np.int32), size),
            padded(entries.row.astype(np.int32), size),
            padded(entries.data, size),
            self._constants(),
            np.ones(len(self.loss.y)),
        )
        if self.modelled and isinstance(self.loss, RowwiseLoss):  # its Hessian is a sum over pairs
            followers = by_row.indptr[entries.row + 1] - np.arange(entries.nnz) - 1
            followers = padded(followers.astype(np.int32), size, -1)
            order = np.argsort(-followers, kind="stable").astype(np.int32)
            values = values._replace(followers=followers, order=order)
        return Columns(values, self.loss)

    def _expected_entries(self) -> int:
        """Those of a full set, so that the solver's shapes change only with the capacity."""
        counts = np.sort(np.diff(self.design.matrix.unusual.indptr))
        return round(min(counts[-self.capacity :].sum(), _FULLER * self.capacity * counts.mean()))

    def _load(self, positions: np.ndarray) -> None:
        """The columns stay in X."""

    def _combine(self, x: np.ndarray) -> np.ndarray:
        positions = np.flatnonzero((self.column >= 0) & x.any(0))
        return (self._stored(positions) @ x[:, positions].T).T + (x @ self._constants())[:, None]

    def _constants(self) -> Float[np.ndarray, "capacity"]:
        """What centring adds to every row of each column."""
        design, index = self.design, np.maximum(self.column, 0)
        shift = ((design.center - design.matrix.usual) * design.inverse_scale)[index]
        return np.where(self.column >= 0, -shift, self.level * (self.column == INTERCEPT))

    def _stored(self, positions: np.ndarray) -> Any:
        """The columns at ``positions``, scaled but not centred."""
        index = self.column[positions]
        values = self.design.matrix.unusual[:, index]
        values.data *= np.repeat(self.design.inverse_scale[index], np.diff(values.indptr))
        return values
