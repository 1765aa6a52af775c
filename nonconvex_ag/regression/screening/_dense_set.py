"""Working sets that hold their columns whole."""

from typing import Any

import numpy as np
from jaxtyping import Int

from nonconvex_ag.core.newton import Fits, Gram, Point, worth_a_hessian
from nonconvex_ag.data.storage import support
from nonconvex_ag.host import buffer, padded, require_memory
from nonconvex_ag.regression.screening._working_set import Columns, WorkingSet


class DenseSet(WorkingSet):
    """Columns stored whole, with the loss's padding rows."""

    _store = _values = np.empty((0, 0))

    def remove(self, positions: np.ndarray) -> None:
        super().remove(positions)
        self._values[positions] = 0

    def smooth(self) -> Columns | Gram:
        return Columns(self._values, self.loss)

    def dense(self, positions: np.ndarray) -> tuple[np.ndarray, Columns]:
        if self._padded_size(positions) < self.capacity:
            return super().dense(positions)
        return np.arange(self.capacity), Columns(self._values, self.loss)  # they need no copy

    def _resize(self, capacity: int) -> None:
        rows = self.response.padded_rows
        require_memory(
            8.0 * capacity * (rows + 4 * capacity * worth_a_hessian(capacity, rows)),
            f"A working set of {capacity:,} columns",
            "End the path sooner, with max_active or a larger lambda_min_ratio.",
            on_device=True,
        )
        super()._resize(capacity)
        if capacity > len(self._store):
            # Pages take no memory until they are written, so room for a tall X that is in memory
            # anyway is free, and spares holding two copies while the set grows.
            matrix, held = self.design.matrix, self._values if len(self._store) else self.level
            resident = not matrix.on_disk and matrix.density == 1 and matrix.shape[1] < rows
            self._store = buffer((self._rung(matrix.shape[1] + 1) if resident else capacity, rows))
            self._store[: len(np.atleast_1d(held))] = held
        self._values = self._store[:capacity]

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
    _gram: Any

    def __init__(self, *args: Any) -> None:
        self._gram, self._gradient = np.empty((0, 0)), np.empty(0)
        super().__init__(*args)
        self._even = not self.response.correlated and np.ptp(self.response.weight) == 0
        self._target = self.response.y - self.response.shift - self.start
        self._weighted_target = self.response.weighted(self._target[None])[0]
        self._value = self._weighted_target @ self._target / 2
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
        origin: Any = np.zeros(self.capacity), self._value, self._gradient
        return Gram(self._gram, Point(*origin))

    def at_zero(self) -> tuple[float, np.ndarray]:
        """The loss and the `residuals` where every coefficient is 0."""
        return self._value, -self._weighted_target[None]

    def residuals(self, fits: Fits) -> np.ndarray:
        return self.response.weighted(self._combine(fits.x) - self._target)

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
        self._gradient[index] = -(columns @ self._weighted_target)


def _as_slice(positions: Int[np.ndarray, "k"]) -> Any:
    """Increasing ``positions`` as a slice if they are a run, which NumPy indexes much faster."""
    is_run = positions[-1] - positions[0] < len(positions)
    return slice(positions[0], positions[-1] + 1) if is_run else positions
