"""Working sets that hold their columns whole."""

import functools
from typing import Any

import numpy as np
from jaxtyping import Int

from nonconvex_ag.core.newton import Fits, Gram, Point, Unfactored, worth_a_hessian
from nonconvex_ag.data.storage import support
from nonconvex_ag.host import buffer, padded, require_memory
from nonconvex_ag.regression.screening._packed_store import PackedStore
from nonconvex_ag.regression.screening._working_set import EMPTY, Columns, WorkingSet

_PACKED = 2**28  # bytes of columns, beyond which genotypes are packed unless a Hessian needs them
_MOST_WHOLE = 2**31  # beyond this they are packed even so
_NEAR = 4  # lambdas; a packed column that comes any sooner has most often been evicted by then
_LARGEST_GRAM = 2**14  # of packed columns, which must also have twice as many rows


class DenseSet(WorkingSet):
    """Columns stored whole, with the loss's padding rows; or once they are many, `_packed`."""

    _store = _values = np.empty((0, 0))
    _packed: Any = None

    @property
    def modelled(self) -> bool:
        return super().modelled and self._packed is None

    def remove(self, positions: np.ndarray) -> None:
        super().remove(positions)
        if self._packed is None:
            self._values[positions] = 0
        else:
            self._packed.clear(positions)

    def smooth(self) -> Columns | Gram | Unfactored:
        return Columns(
            self._values if self._packed is None else self._packed.for_solver(), self.loss
        )

    def dense(self, positions: np.ndarray) -> tuple[np.ndarray, Columns]:
        if self._padded_size(positions) < self.capacity or self._packed is not None:
            return super().dense(positions)
        return np.arange(self.capacity), Columns(self._values, self.loss)  # they need no copy

    def _needs_columns(self, capacity: int) -> bool:
        """Whether the solver would form its Hessians from them."""
        rows = self.response.padded_rows
        return (
            worth_a_hessian(capacity * self.x[0].size, rows) and 8 * capacity * rows <= _MOST_WHOLE
        )

    def _resize(self, capacity: int) -> None:
        rows, matrix = self.response.padded_rows, self.design.matrix
        packs = matrix.has_few_values and 8 * capacity * rows > _PACKED
        packs = packs and not self._needs_columns(capacity)
        require_memory(
            capacity
            * (rows / 4 if packs else 8.0 * rows + 32 * capacity * worth_a_hessian(capacity, rows)),
            f"A working set of {capacity:,} columns",
            "End the path sooner, with max_active or a larger lambda_min_ratio.",
            on_device=True,
        )
        super()._resize(capacity)
        held = self._values if len(self._store) else np.full((1, rows), self.level)
        if packs and self._packed is None:
            self._packed = PackedStore(rows)
            self._packed.resize(capacity)
            self._packed.put(np.arange(len(held)), held[:, : len(self.response.y)])
            self._store = self._values = np.empty((0, 0))
        elif packs:
            self._packed.resize(capacity)
        elif capacity > len(self._store):
            # Pages take no memory until they are written, so room for a tall X that is in memory
            # anyway is free, and spares holding two copies while the set grows.
            resident = not matrix.on_disk and matrix.density == 1 and matrix.shape[1] < rows
            self._store = buffer((self._rung(matrix.shape[1] + 1) if resident else capacity, rows))
            self._store[: len(held)] = held
        self._values = self._store[:capacity]

    def _load(self, positions: np.ndarray) -> None:
        for part in self.design.matrix.chunks(positions):
            columns = self.design.columns(self.column[part])
            if self._packed is None:
                self._values[_as_slice(part), : columns.shape[1]] = columns
            else:
                self._packed.put(part, columns)

    def _combine(self, x: np.ndarray) -> np.ndarray:
        used, rows = support(x), len(self.response.y)
        if self._packed is not None:
            parts = (x[:, part] @ values[:, :rows] for part, values in self._packed.parts(used))
            return functools.reduce(np.add, parts)
        end = used.max(initial=0) + 1
        return x[:, :end] @ self._values[:end, :rows]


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
        if self._keeps_gram:
            self._extend(np.array([0]))

    @property
    def modelled(self) -> bool:
        return worth_a_hessian(self.capacity, len(self.response.y)) or self.response.correlated

    @property
    def horizon(self) -> int:
        return super().horizon if self._packed is None else _NEAR

    @property
    def _keeps_gram(self) -> bool:
        """A product with it is far cheaper than two with packed columns."""
        small = self.capacity <= min(_LARGEST_GRAM, len(self.response.y) / 2)
        return self.modelled or (small and self._packed is not None)

    def remove(self, positions: np.ndarray) -> None:
        super().remove(positions)
        if self._keeps_gram:
            self._gram[positions] = self._gram[:, positions] = self._gradient[positions] = 0

    def smooth(self) -> Columns | Gram | Unfactored:
        if not self._keeps_gram:
            return super().smooth()
        origin: Any = np.zeros(self.capacity), self._value, self._gradient
        gram = Gram(self._gram, Point(*origin))
        return gram if self.modelled else Unfactored(gram)

    def at_zero(self) -> tuple[float, np.ndarray]:
        """The loss and the `residuals` where every coefficient is 0."""
        return self._value, -self._weighted_target[None]

    def residuals(self, fits: Fits) -> np.ndarray:
        return self.response.weighted(self._combine(fits.x) - self._target)

    def _needs_columns(self, capacity: int) -> bool:
        return False

    def _resize(self, capacity: int) -> None:
        super()._resize(capacity)
        known, self._gram = self._gram, np.empty((0, 0))
        if self._keeps_gram:
            size = capacity**2 * (40.0 if self.modelled else 8.0)
            purpose, remedy = f"A Hessian of {capacity:,} columns", "End the path with max_active."
            require_memory(size, purpose, remedy, on_device=True)
            self._gram, self._gradient = (
                buffer((capacity, capacity)),
                padded(self._gradient, capacity),
            )
            self._gram[: len(known), : len(known)] = known
            if not len(known) and hasattr(self, "_target"):  # it was too large for whole columns
                self._extend_packed(np.flatnonzero(self.column != EMPTY))

    def _load(self, positions: np.ndarray) -> None:
        super()._load(positions)
        for part in self.design.matrix.chunks(positions) if self._keeps_gram else ():
            self._extend(part)

    def _extend_packed(self, positions: np.ndarray) -> None:
        rows = len(self._target)
        for own, columns in self._packed.parts(positions):
            self._gradient[own] = -(columns[:, :rows] @ self._weighted_target)
            weighted, known = self.response.weighted(columns[:, :rows]), self._gram.diagonal() > 0
            known[own] = True
            for part, values in self._packed.parts(np.flatnonzero(known)):
                products = weighted @ values[:, :rows].T
                self._gram[np.ix_(own, part)], self._gram[np.ix_(part, own)] = products, products.T

    def _extend(self, positions: np.ndarray) -> None:
        """Fill in the products of ``positions`` with the columns that are there so far."""
        if self._packed is not None:
            return self._extend_packed(positions)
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
