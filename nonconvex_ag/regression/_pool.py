"""The working set: the columns that the device holds, each in a slot."""

from functools import cached_property
from typing import Any, cast

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag._host import bucket, buffer, padded, require_memory
from nonconvex_ag.design import Standardized
from nonconvex_ag.design._matrix import support
from nonconvex_ag.design._sparse import SparseMatrix
from nonconvex_ag.losses._base import LinearLoss
from nonconvex_ag.regression._columns import DenseColumns, SparseColumns
from nonconvex_ag.regression._families import Response
from nonconvex_ag.regression._models import Linear, Model

EMPTY, INTERCEPT = -1, -2
WIDTH = 512  # enough moving slots for most paths; their float32 matrix fits in a core's cache


class Pool:
    """Slots for columns. Slot 0 is the intercept's: a constant column of height ``level``.

    Attributes:
        column: The column of X in each slot so far, or `EMPTY` or `INTERCEPT`.
        x: The current coefficient in each.
        capacity: The slots that compiled code sees, which takes few values.
        width: How many of them can move at once.
        offset: What the loss exceeds the model's value by.
        prepaid: Whether adding a column costs nothing.
        likely: A unit is worth a slot once its score is this share of a coming lambda.
    """

    capacity: int
    width: int
    offset, prepaid, likely = 0.0, False, 0.8

    def __init__(self, design: Standardized, response: Response, start: Any, level: float) -> None:
        self.design, self.response, self.level = design, response, level
        self._start = start
        self.column, self.x = np.array([INTERCEPT]), np.zeros((1, *response.width))
        self._resize(self._first_capacity())

    @cached_property
    def loss(self) -> LinearLoss:
        return self.response.loss(self._start)

    @property
    def norm(self) -> Float[np.ndarray, "slots"]:
        """The root mean square of each slot's column; 0 where there is none."""
        norm = np.where(self.column >= 0, self.design.norm[np.maximum(self.column, 0)], 0)
        norm[0] = self.level
        return norm

    @property
    def takes_all(self) -> bool:
        """Whether it can hold all of X without slowing the steps."""
        return False

    @property
    def room(self) -> int:
        return self.capacity - int(np.count_nonzero(self.column != EMPTY))

    def add(self, columns: Int[np.ndarray, "k"]) -> Int[np.ndarray, "k"]:
        """Give each column a slot, and return the slots."""
        empty = np.flatnonzero(self.column == EMPTY)[: len(columns)]
        size = len(self.column) + len(columns) - len(empty)
        if size > self.capacity:
            self._grow(size)
        slots = np.concatenate([empty, np.arange(len(self.column), size)])
        self.column, self.x = padded(self.column, size), padded(self.x, size)
        self.column[slots] = columns
        self._load(slots)
        return slots

    def widen(self, wanted: int) -> None:
        self.width = min(self.capacity, max(self.width, bucket(wanted)))

    def model(self) -> Model:
        return Linear(self._columns(), self.loss)

    def dense_model(self, slots: np.ndarray, size: int) -> Model:
        """The model on ``slots`` alone, padded to ``size``."""
        return Linear(DenseColumns(padded(self._dense(slots), size)), self.loss)

    def predictors(self, x: Float[np.ndarray, "fits slots *classes"]) -> np.ndarray:
        """Each fit's predictor, ``(fits, n, *classes)``, less the start and the offset."""
        rows = np.moveaxis(x, 1, -1)
        flat = self._combine(rows.reshape(-1, len(self.column)))
        return np.moveaxis(flat.reshape(*rows.shape[:-1], -1), -1, 1)

    def residuals(self, x: Float[np.ndarray, "fits slots *classes"]) -> np.ndarray:
        """The loss's gradient in the predictor, one row for each fit and class."""
        gradients = self.response.gradients(self.loss, self.predictors(x))
        return np.moveaxis(gradients, 1, -1).reshape(-1, gradients.shape[1])

    def _combine(self, x: Float[np.ndarray, "k slots"]) -> Float[np.ndarray, "k n"]:
        raise NotImplementedError

    def _first_capacity(self) -> int:
        return bucket(min(self.design.matrix.shape[1] + 1, WIDTH))

    def _grow(self, size: int) -> None:
        self._resize(bucket(size, per_octave=2))

    def _resize(self, slots: int) -> None:
        self.capacity = self.width = slots

    def _load(self, slots: np.ndarray) -> None:
        raise NotImplementedError

    def _columns(self) -> DenseColumns | SparseColumns:
        raise NotImplementedError

    def _dense(self, slots: np.ndarray) -> Float[np.ndarray, "k n"]:
        """The columns in ``slots``, with the loss's padding rows."""
        result, real = np.zeros((len(slots), len(self.loss.y))), slots > 0
        result[real, : self.design.matrix.shape[0]] = self.design.columns(self.column[slots[real]])
        result[~real] = self.level
        return result


class DensePool(Pool):
    """Standardized columns, stored whole."""

    _values: Any = None
    _cleared = True  # the device reads every slot, and the padding rows

    def _resize(self, slots: int) -> None:
        rows = self.response.padded_rows
        require_memory(
            8.0 * slots * (rows + slots),
            f"A working set of {slots:,} columns",
            "End the path sooner, with max_active or a larger lambda_min_ratio.",
        )
        super()._resize(slots)
        held = self.level if self._values is None else self._values[: len(self.column)]
        self._values = buffer((slots, rows), cleared=self._cleared)
        self._values[: len(self.column)] = held

    def _load(self, slots: np.ndarray) -> None:
        for part in self.design.matrix.chunks(slots):
            columns = self.design.columns(self.column[part])
            self._values[as_slice(part), : columns.shape[1]] = columns

    def _combine(self, x: np.ndarray) -> np.ndarray:
        slots = support(x)
        return x[:, slots] @ self._used()[slots]

    def _used(self) -> Float[np.ndarray, "slots n"]:
        return self._values[: len(self.column), : self.design.matrix.shape[0]]

    def _columns(self) -> DenseColumns:
        return DenseColumns(self._values)

    def _dense(self, slots: np.ndarray) -> np.ndarray:
        return self._values[slots]


class SparsePool(Pool):
    """The stored entries of sparse columns, centred implicitly."""

    _cached: SparseColumns | None = None

    def _load(self, slots: np.ndarray) -> None:
        self._cached = None

    def _combine(self, x: np.ndarray) -> np.ndarray:
        slots = np.flatnonzero((self.column >= 0) & x.any(0))
        stored = self._stored(slots)
        return (stored @ x[:, slots].T).T + (x @ self._columns().constant[: x.shape[1]])[:, None]

    def _stored(self, slots: np.ndarray) -> Any:
        """The columns in ``slots``, scaled but not centred."""
        index = self.column[slots]
        values = cast(SparseMatrix, self.design.matrix).values[:, index]
        values.data *= np.repeat(self.design.inverse_scale[index], np.diff(values.indptr))
        return values

    def _columns(self) -> SparseColumns:
        if self._cached is not None:
            return self._cached
        design, slots = self.design, np.flatnonzero(self.column >= 0)
        index, values = self.column[slots], cast(SparseMatrix, design.matrix).values
        entries = self._stored(slots).tocoo()
        constant = np.zeros(self.capacity)
        constant[0], constant[slots] = self.level, -(design.center * design.inverse_scale)[index]
        # Room for a full set of typical columns, so that the shape changes only with the slots'.
        size = bucket(max(entries.nnz, 1.2 * self.capacity * values.nnz / values.shape[1]))
        self._cached = SparseColumns(
            padded(slots[entries.col].astype(np.int32), size),
            padded(entries.row.astype(np.int32), size),
            padded(entries.data, size),
            constant,
            np.ones(len(self.loss.y)),
        )
        return self._cached


def as_slice(slots: Int[np.ndarray, "k"]) -> Any:
    """Increasing ``slots`` as a slice if they are a run, which NumPy indexes much faster."""
    return slice(slots[0], slots[-1] + 1) if slots[-1] - slots[0] < len(slots) else slots
