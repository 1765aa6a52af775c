"""The working set: the columns that the device holds, each in a slot."""

from functools import cached_property
from typing import Any, cast

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag._host import bucket, buffer, padded, require_memory
from nonconvex_ag.design import Standardized
from nonconvex_ag.design._sparse import SparseMatrix
from nonconvex_ag.losses._base import LinearLoss
from nonconvex_ag.regression._families import Gaussian, Response
from nonconvex_ag.regression._models import DenseColumns, Linear, Model, Quadratic, SparseColumns

EMPTY, INTERCEPT = -1, -2


class Pool:
    """Slots for columns. Slot 0 is the intercept's: a constant column of height ``level``.

    The number of slots takes few values, and is all that compiled code sees of the set's size.

    Attributes:
        column: The column of X in each slot, or `EMPTY` or `INTERCEPT`.
        x: The current coefficient in each slot.
        offset: What the loss exceeds the model's value by.
    """

    offset = 0.0

    def __init__(self, design: Standardized, response: Response, start: Any, level: float) -> None:
        self.design, self.response, self.level = design, response, level
        self._start = start
        self.column, self.x = np.array([INTERCEPT]), np.zeros((1, *response.width))
        self._resize(bucket(min(design.matrix.shape[1] + 1, 512)))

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
    def room(self) -> int:
        return int(np.count_nonzero(self.column == EMPTY))

    def add(self, columns: Int[np.ndarray, "k"]) -> Int[np.ndarray, "k"]:
        """Give each column a slot, and return the slots."""
        if len(columns) > self.room:
            size = len(self.column) - self.room + len(columns)
            self._resize(bucket(size, per_octave=2))
        slots = np.flatnonzero(self.column == EMPTY)[: len(columns)]
        self.column[slots] = columns
        self._load(slots)
        return slots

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

    def _resize(self, slots: int) -> None:
        self.column, self.x = padded(self.column, slots, EMPTY), padded(self.x, slots)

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

    def _resize(self, slots: int) -> None:
        rows = self.response.padded_rows
        require_memory(
            8.0 * slots * (rows + slots),
            f"A working set of {slots:,} columns",
            "End the path sooner, with max_active or a larger lambda_min_ratio.",
        )
        super()._resize(slots)
        held = np.full((1, rows), self.level) if self._values is None else self._values
        self._values = padded(held, slots)

    def _load(self, slots: np.ndarray) -> None:
        for part in self.design.matrix.chunks(slots):
            columns = self.design.columns(self.column[part])
            self._values[part, : columns.shape[1]] = columns

    def _combine(self, x: np.ndarray) -> np.ndarray:
        return x[:, : self._extent] @ self._used()

    @property
    def _extent(self) -> int:
        """One more than the last slot in use."""
        return int(np.flatnonzero(self.column != EMPTY)[-1]) + 1

    def _used(self) -> Float[np.ndarray, "extent n"]:
        return self._values[: self._extent, : self.design.matrix.shape[0]]

    def _columns(self) -> DenseColumns:
        return DenseColumns(self._values)

    def _dense(self, slots: np.ndarray) -> np.ndarray:
        return self._values[slots]


class GramPool(DensePool):
    """For a quadratic loss: the columns, and their inner products under its Hessian."""

    _gram, _rounded = np.empty((0, 0)), np.empty((0, 0), np.float32)
    _gradient, _root = np.empty((2, 0))

    response: Gaussian

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self._waiting = [np.array([0])]
        self._target = self.response.y - self.response._offset - self._start
        self._pull = self.response.weighted(self._target[None])[0]
        self.offset = float(self._pull @ self._target) / 2

    def model(self) -> Quadratic:
        slots = np.concatenate([np.empty(0, int), *self._waiting])
        self._waiting = []
        for part in self.design.matrix.chunks(slots):
            self._extend(part)
        root, extent = np.where(self._root > 0, self._root, 1), self._extent
        rows = self._gram[slots, :extent] / np.outer(root[slots], root[:extent])
        _set_symmetric(self._rounded, slots, rows.astype(np.float32))
        unit = np.sqrt(np.float64(self.offset) or np.float64(1))
        return Quadratic(self._gram, self._gradient, self._rounded, self._root, unit)

    def residuals(self, x: np.ndarray) -> np.ndarray:
        return self.response.weighted(self._combine(x) - self._target)

    def dense_model(self, slots: np.ndarray, size: int) -> Quadratic:
        return Quadratic(
            _grown(self._gram[np.ix_(slots, slots)], size), padded(self._gradient[slots], size)
        )

    def _resize(self, slots: int) -> None:
        super()._resize(slots)
        self._gram, self._rounded = _grown(self._gram, slots), _grown(self._rounded, slots)
        self._gradient, self._root = padded(self._gradient, slots), padded(self._root, slots)

    def _load(self, slots: np.ndarray) -> None:
        super()._load(slots)
        self._waiting.append(slots)

    def _extend(self, slots: np.ndarray) -> None:
        columns = self._used()[slots]
        _set_symmetric(self._gram, slots, self.response.weighted(columns) @ self._used().T)
        self._gradient[slots] = -(columns @ self._pull)
        self._root[slots] = np.sqrt(np.maximum(self._gram[slots, slots], 0))


class SparsePool(Pool):
    """The stored entries of sparse columns, centred implicitly."""

    _cached: SparseColumns | None = None

    def _load(self, slots: np.ndarray) -> None:
        self._cached = None

    def _combine(self, x: np.ndarray) -> np.ndarray:
        slots = np.flatnonzero((self.column >= 0) & x.any(0))
        stored = self._stored(slots)
        return (stored @ x[:, slots].T).T + (x @ self._columns().constant)[:, None]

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
        constant = np.zeros(len(self.column))
        constant[0], constant[slots] = self.level, -(design.center * design.inverse_scale)[index]
        # Room for a full set of typical columns, so that the shape changes only with the slots'.
        size = bucket(max(entries.nnz, 1.2 * len(self.column) * values.nnz / values.shape[1]))
        self._cached = SparseColumns(
            padded(slots[entries.col].astype(np.int32), size),
            padded(entries.row.astype(np.int32), size),
            padded(entries.data, size),
            constant,
            np.ones(len(self.loss.y)),
        )
        return self._cached


def pool_type(design: Standardized, response: Response) -> type[Pool]:
    """The cheapest way to hold the working set. Short sparse columns are faster held dense."""
    matrix = design.matrix
    rows, columns = matrix.shape
    sparse = isinstance(matrix, SparseMatrix) and matrix.values.nnz < 0.05 * rows * columns
    if sparse and rows >= 4096 and not response.correlated:
        return SparsePool
    return GramPool if response.quadratic else DensePool


def _set_symmetric(matrix: np.ndarray, index: np.ndarray, rows: np.ndarray) -> None:
    matrix[index, : rows.shape[1]], matrix[: rows.shape[1], index] = rows, rows.T


def _grown(matrix: np.ndarray, size: int) -> np.ndarray:
    result = buffer((size, size), matrix.dtype)
    result[: len(matrix), : len(matrix)] = matrix
    return result
