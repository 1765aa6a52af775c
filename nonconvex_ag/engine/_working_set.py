"""The working set: the columns that the solver sees, each at a position."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from nonconvex_ag._host import bucket, buffer, padded, require_memory
from nonconvex_ag.design import Standardized
from nonconvex_ag.design._matrix import support
from nonconvex_ag.losses import LinearLoss
from nonconvex_ag.path import Gram, Point, SparseColumns, worth_a_hessian
from nonconvex_ag.regression._families import Response

EMPTY, INTERCEPT = -1, -2
_NARROW = 384  # with fewer columns than this, all are in the working set from the start
_SIZE_PER_LAMBDA = 144  # a Hessian of this size takes about the time of one lambda's gradients
_PASSES_PER_LAMBDA = 1.5  # as do this many checks of as many columns as the working set holds
_SPARSE_DENSITY, _SPARSE_ROWS = 0.05, 4096  # denser or shorter columns are faster held whole


class Columns(NamedTuple):
    """What `path.Linear` is made from."""

    values: Float[Any, "capacity n"] | SparseColumns
    loss: LinearLoss


class WorkingSet:
    """Standardized columns. Position 0 is the intercept's: a constant column of height ``level``.

    Attributes:
        column: The column of X at each position, or `EMPTY` or `INTERCEPT`. Its length is the
            capacity, which takes few values, as each is compiled anew.
        x: The current coefficient at each.
    """

    _first_capacity = 128

    def __init__(self, design: Standardized, response: Response, start: Any, level: float) -> None:
        self.design, self.response, self.level = design, response, level
        self._start = start
        self.column, self.x = np.array([INTERCEPT]), np.zeros((1, *response.width))
        whole = design.matrix.shape[1] + 1
        self._resize(self._rung(whole if whole <= _NARROW else self._first_capacity))

    @cached_property
    def loss(self) -> LinearLoss:
        return self.response.loss(self._start)

    @property
    def capacity(self) -> int:
        return len(self.column)

    @property
    def room(self) -> int:
        return int(np.count_nonzero(self.column == EMPTY))

    @property
    def norm(self) -> Float[np.ndarray, "capacity"]:
        """The root mean square of each position's column; 1 where that is all zeros."""
        norm = np.where(self.column >= 0, self.design.norm[np.maximum(self.column, 0)], 0)
        norm[0] = self.level
        return np.where(norm > 0, norm, 1)

    @property
    def modelled(self) -> bool:
        """Whether the solver should step on a Hessian, and not on the loss itself."""
        return worth_a_hessian(self.x.size, len(self.response.y))

    @property
    def active(self) -> Bool[np.ndarray, "capacity"]:
        return self.x.reshape(self.capacity, -1).any(1)

    @property
    def growth(self) -> int:
        """The positions that the next capacity would add."""
        return self._rung(self.capacity + 1) - self.capacity

    @property
    def lambdas_per_round(self) -> int:
        """As many lambdas as take the time of a new Hessian and a pass over X."""
        passes = self.design.matrix.shape[1] / self.capacity
        return 1 + round(self.x.size / _SIZE_PER_LAMBDA + passes / _PASSES_PER_LAMBDA)

    def add(self, columns: Int[np.ndarray, "k"]) -> Int[np.ndarray, "k"]:
        """Give each column a position, and return the positions."""
        if len(columns) > self.room:
            self._resize(self._rung(self.capacity - self.room + len(columns)))
        positions = np.flatnonzero(self.column == EMPTY)[: len(columns)]
        self.column[positions] = columns
        self._load(positions)
        return positions

    def remove(self, positions: Int[np.ndarray, "k"]) -> None:
        self.column[positions] = EMPTY

    def smooth(self) -> Columns | Gram:
        """The loss in the coefficients, for the solver."""
        raise NotImplementedError

    def dense(self, positions: Int[np.ndarray, "k"], capacity: int) -> Columns:
        """The loss on ``positions`` alone, padded to ``capacity``."""
        values, real = buffer((capacity, len(self.loss.y))), np.flatnonzero(positions > 0)
        values[real, : len(self.response.y)] = self.design.columns(self.column[positions[real]])
        values[np.flatnonzero(positions == 0)] = self.level
        return Columns(values, self.loss)

    def predictors(self, x: Float[np.ndarray, "fits capacity *classes"]) -> np.ndarray:
        """Each fit's predictor, ``(fits, n, *classes)``, less the start and the offset."""
        rows = np.moveaxis(x, 1, -1)
        flat = self._combine(rows.reshape(-1, self.capacity))
        return np.moveaxis(flat.reshape(*rows.shape[:-1], -1), -1, 1)

    def residuals(self, x: Float[np.ndarray, "fits capacity *classes"]) -> np.ndarray:
        """The loss's gradient in the predictor, one row for each fit and class."""
        gradients = self.response.gradients(self.loss, self.predictors(x))
        return np.moveaxis(gradients, 1, -1).reshape(-1, gradients.shape[1])

    def _rung(self, size: int) -> int:
        """The capacity for ``size`` positions: a power of two, or little more than all of X."""
        whole = self.design.matrix.shape[1] + 1
        doubled = bucket(size, per_octave=1 if size <= _NARROW else 2)
        return min(
            doubled, bucket(whole, per_octave=2 if whole <= WorkingSet._first_capacity else 4)
        )

    def _resize(self, capacity: int) -> None:
        self.column, self.x = padded(self.column, capacity, EMPTY), padded(self.x, capacity)

    def _combine(self, x: Float[np.ndarray, "k capacity"]) -> Float[np.ndarray, "k n"]:
        raise NotImplementedError

    def _load(self, positions: np.ndarray) -> None:
        raise NotImplementedError


class DenseSet(WorkingSet):
    """Columns stored whole, with the loss's padding rows."""

    def remove(self, positions: np.ndarray) -> None:
        super().remove(positions)
        self._values[positions] = 0

    def smooth(self) -> Columns | Gram:
        return Columns(self._values, self.loss)

    def _resize(self, capacity: int) -> None:
        rows = self.response.padded_rows
        require_memory(
            8.0 * capacity * (rows + 4 * capacity * worth_a_hessian(capacity, rows)),
            f"A working set of {capacity:,} columns",
            "End the path sooner, with max_active or a larger lambda_min_ratio.",
        )
        held = getattr(self, "_values", np.full((1, rows), self.level))
        super()._resize(capacity)
        self._values = buffer((capacity, rows))
        self._values[: len(held)] = held

    def _load(self, positions: np.ndarray) -> None:
        for part in self.design.matrix.chunks(positions):
            columns = self.design.columns(self.column[part])
            self._values[_as_slice(part), : columns.shape[1]] = columns

    def _combine(self, x: np.ndarray) -> np.ndarray:
        end = support(x).max(initial=0) + 1
        return x[:, :end] @ self._values[:end, : len(self.response.y)]


class GramSet(DenseSet):
    """For a quadratic loss: the columns, and their inner products under its Hessian."""

    _first_capacity = 512  # its steps ignore the rows, so spare room costs little
    lambdas_per_round = 2  # its Hessian is kept
    response: Any

    def __init__(self, *args: Any) -> None:
        self._gram, self._gradient = np.empty((0, 0)), np.empty(0)
        super().__init__(*args)
        self._even = not self.response.correlated and np.ptp(self.response.weight) == 0
        self._target = self.response.y - self.response._offset - self._start
        self._pull = self.response.weighted(self._target[None])[0]
        self._extend(np.array([0]))

    @property
    def modelled(self) -> bool:
        return super().modelled or self.response.correlated

    def remove(self, positions: np.ndarray) -> None:
        super().remove(positions)
        if self.modelled:
            self._gram[positions] = self._gram[:, positions] = self._gradient[positions] = 0

    def smooth(self) -> Columns | Gram:
        if not self.modelled:
            return super().smooth()
        value = self._pull @ self._target / 2
        return Gram(self._gram, Point(np.zeros(self.capacity), value, self._gradient))

    def residuals(self, x: np.ndarray) -> np.ndarray:
        return self.response.weighted(self._combine(x) - self._target)

    def _resize(self, capacity: int) -> None:
        super()._resize(capacity)
        if self.modelled:
            known, self._gram = self._gram, buffer((capacity, capacity))
            self._gram[: len(known), : len(known)] = known
            self._gradient = padded(self._gradient, capacity)

    def _load(self, positions: np.ndarray) -> None:
        super()._load(positions)
        if self.modelled:
            for part in self.design.matrix.chunks(positions):
                self._extend(part)

    def _extend(self, positions: np.ndarray) -> None:
        """Fill in the products of ``positions`` with the columns that are there so far."""
        waiting = (self._gram.diagonal() == 0) & (np.arange(self.capacity) > positions[-1])
        end = np.flatnonzero(~waiting)[-1] + 1
        known, index = self._values[:end, : len(self._target)], _as_slice(positions)
        columns, rows = known[index], np.empty((len(positions), end))
        if self._even and positions[0] + len(positions) == end:  # BLAS halves a symmetric product
            np.matmul(columns, known[: positions[0]].T, out=rows[:, : positions[0]])
            np.matmul(columns, columns.T, out=rows[:, positions[0] :])
            rows *= 1 / known.shape[1]
        else:
            np.matmul(self.response.weighted(columns), known.T, out=rows)
        self._gram[index, :end], self._gram[:end, index] = rows, rows.T
        self._gradient[index] = -(columns @ self._pull)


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
        size = bucket(max(entries.nnz, 1.2 * self.capacity * matrix.density * matrix.shape[0]))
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
        values = self.design.matrix.values[:, index]
        values.data *= np.repeat(self.design.inverse_scale[index], np.diff(values.indptr))
        return values


def working_set(design: Standardized, response: Response, start: Any, level: float) -> WorkingSet:
    """An empty working set, of the kind that is cheapest for these data."""
    sparse = design.matrix.density < _SPARSE_DENSITY and len(response.y) >= _SPARSE_ROWS
    kind = GramSet if response.quadratic else DenseSet
    return (SparseSet if sparse and not response.correlated else kind)(
        design, response, start, level
    )


def _as_slice(positions: Int[np.ndarray, "k"]) -> Any:
    """Increasing ``positions`` as a slice if they are a run, which NumPy indexes much faster."""
    is_run = positions[-1] - positions[0] < len(positions)
    return slice(positions[0], positions[-1] + 1) if is_run else positions
