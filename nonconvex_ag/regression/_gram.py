"""Working sets for a quadratic loss, which the device knows by their Gram matrix."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag._host import bucket, buffer, padded
from nonconvex_ag.design import Standardized
from nonconvex_ag.design._matrix import CANCELLATION
from nonconvex_ag.regression._families import Gaussian
from nonconvex_ag.regression._models import Downdate, Quadratic
from nonconvex_ag.regression._pool import EMPTY, WIDTH, DensePool, as_slice

_BLOCK = 320  # the rows of the matrix to one product, which leaves out the slots after them


class GramPool(DensePool):
    """The columns, and their inner products under the loss's Hessian.

    Memory beyond the slots in use is never written, so a large capacity costs next to nothing.
    """

    _gram, _gradient, _known, _cleared = np.empty((0, 0)), np.empty(0), 0, False
    capacity = 0
    likely = 0.9  # a slot costs a row of products
    response: Gaussian

    def __init__(self, *args: Any, held_out: int = 0) -> None:
        """``held_out`` is the most rows that a fold leaves out, in cross-validation."""
        self._has_folds = held_out > 0
        super().__init__(*args)
        self.width, self._downdate = min(self.width, WIDTH), None
        # Removing a few rows from a large matrix is faster within the descent than beforehand. The
        # fit to all rows then removes zeros, so that one compiled program serves it and its folds.
        if self.takes_all and self.capacity > 2 * WIDTH and 0 < held_out < 256:
            removed = buffer((self.capacity, bucket(held_out + 1, per_octave=4)))
            self._downdate = Downdate(np.ones(self.capacity), removed)
        self._waiting = [np.array([0])]
        self._even = not self.response.correlated and np.ptp(self.response.weight) == 0
        self._target = self.response.y - self.response._offset - self._start
        self._pull = self.response.weighted(self._target[None])[0]
        self.offset = float(self._pull @ self._target) / 2

    @property
    def takes_all(self) -> bool:
        """All of X is in, or would take at most 256 MB, with a matrix of 75 MB."""
        rows, columns = self.design.matrix.shape
        return self.capacity > columns or (columns < 6 * WIDTH and rows * columns <= 2**25)

    def model(self) -> Quadratic:
        slots = np.sort(np.concatenate([np.empty(0, int), *self._waiting]))
        self._waiting = []
        for part in self.design.matrix.chunks(slots, _BLOCK):
            self._extend(part)
        unit = np.sqrt(np.float64(self.offset or 1))
        return Quadratic(self._gram, self._gradient, unit, self._downdate)

    def residuals(self, x: np.ndarray) -> np.ndarray:
        return self.response.weighted(self._combine(x) - self._target)

    def dense_model(self, slots: np.ndarray, size: int) -> Quadratic:
        gram = buffer((size, size))
        gram[: len(slots), : len(slots)] = self._among(slots)
        return Quadratic(gram, padded(self._gradient[slots], size))

    def whole(self) -> "Whole | None":
        """Folds share the matrix of all columns, if this path needed a good part of them."""
        columns = self.design.matrix.shape[1]
        if not self.takes_all or len(self.column) < columns / 5:
            return None
        self.add(np.setdiff1d(np.arange(columns), self.column))
        self.model()
        return Whole(self)

    def _among(self, slots: np.ndarray) -> Float[np.ndarray, "k k"]:
        return self._gram[np.ix_(slots, slots)]

    def _first_capacity(self) -> int:
        """Every lambda sweeps every slot, so only folds start with room for all of a wide X."""
        if self.takes_all and self._has_folds:
            return self._full_capacity()
        few_rows = self.takes_all or self.design.matrix.shape[0] <= 2**15
        return min(self._full_capacity(), 2 * WIDTH if few_rows else WIDTH)

    def _full_capacity(self) -> int:
        slots = self.design.matrix.shape[1] + 1
        return min(bucket(slots), -(-slots // 256) * 256)

    def _grow(self, size: int) -> None:
        if not self.takes_all:
            return super()._grow(size)
        width = self.width
        self._resize(self._full_capacity())
        self.width = width

    def _resize(self, slots: int) -> None:
        super()._resize(slots)
        known = self._gram[: self._known, : self._known]
        self._gram = buffer((slots, slots), cleared=False)
        self._gram[: self._known, : self._known] = known
        self._gradient = padded(self._gradient, slots)

    def _load(self, slots: np.ndarray) -> None:
        super()._load(slots)
        self._waiting.append(slots)

    def _extend(self, slots: np.ndarray) -> None:
        """Fill in the products of ``slots`` with themselves and with the slots already known."""
        self._known = max(self._known, slots[-1] + 1)
        columns = self._used()[index := as_slice(slots)]
        known = self._used()[: self._known]
        rows = np.empty((len(slots), self._known))
        if self._even and slots[0] + len(slots) == self._known:  # BLAS halves a symmetric product
            np.matmul(columns, known[: slots[0]].T, out=rows[:, : slots[0]])
            np.matmul(columns, columns.T, out=rows[:, slots[0] :])
            rows *= 1 / known.shape[1]
        else:
            np.matmul(self.response.weighted(columns), known.T, out=rows)
        self._gram[index, : self._known], self._gram[: self._known, index] = rows, rows.T
        self._gradient[index] = -(columns @ self._pull)


class Whole:
    """A pool that holds every column of X, and is only read from now on."""

    def __init__(self, pool: GramPool) -> None:
        self.pool = pool
        self.slot = np.argsort(pool.column)[-pool.design.matrix.shape[1] :]

    def serves(self, fold: Standardized) -> bool:
        """False if the rows held out are most of some column, so that too few digits would stay."""
        whole = self.pool.design
        kept = whole.weight @ (fold.weight > 0)
        before, after = whole.norm * whole.scale, fold.norm * fold.scale
        return bool(np.all((after == 0) | (after * np.sqrt(kept * CANCELLATION) >= before)))


class FoldPool(GramPool):
    """The `Whole` pool's slots for a fold: its matrix is the whole one less the rows held out.

    Slot by slot, the fold's standardized column is ``(whole column - shift) * ratio``.
    """

    prepaid = True

    def __init__(self, whole: Whole, *args: Any, held_out: int) -> None:
        self._whole, parent, size = whole, whole.pool, len(whole.pool.column)
        super().__init__(*args, held_out=held_out)
        self.width, self._waiting = parent.width, []
        self.column = padded(self.column, size, EMPTY)
        self.x, self._shift, self._ratio = np.zeros((3, size))
        old, new = parent.design, self.design
        self._shift[whole.slot] = (new.center - old.center) * old.inverse_scale
        self._ratio[whole.slot] = old.scale * new.inverse_scale

        total = self._pull.sum()
        gradient = (self._shift * total - self._used() @ self._pull) * self._ratio
        self._gradient = padded(gradient, self.capacity)
        self._gradient[0] = -self.level * total

        scale, removed = self._change = self._difference(old.weight)
        if self._downdate is not None:
            self._downdate.scale[:size] = scale
            self._downdate.removed[:size, : removed.shape[1]] = removed
        else:
            gram = buffer(self._gram.shape, cleared=False)
            gram[:size, :size] = self._among(np.arange(size))
            self._gram = gram

    def add(self, columns: Int[np.ndarray, "k"]) -> Int[np.ndarray, "k"]:
        slots = self._whole.slot[columns]
        self.column[slots] = columns
        return slots

    def _difference(self, weight: Float[np.ndarray, "n"]) -> Downdate:
        """What turns the whole matrix, whose rows have ``weight``, into this fold's."""
        out = np.flatnonzero((self.design.weight == 0) & (weight > 0))
        kept = 1 - weight[out].sum()
        scale = self._ratio / np.sqrt(kept)
        # The shift is the fold's mean, so centring removes one more outer product.
        removed = self._values[: len(scale)].take(np.append(out, 0), 1)
        removed[:, -1] = self._shift
        removed *= np.sqrt(np.append(weight[out], kept))
        removed *= scale[:, None]
        scale[0] = self.level / (self._whole.pool.level or 1)
        return Downdate(scale, removed)

    def _among(self, slots: np.ndarray) -> Float[np.ndarray, "k k"]:
        gram = self._whole.pool._among(slots)
        scale, removed = (field[slots] for field in self._change)
        gram *= scale
        gram *= scale[:, None]
        return np.subtract(gram, removed @ removed.T, out=gram)

    def _first_capacity(self) -> int:
        return self._whole.pool.capacity

    def _resize(self, slots: int) -> None:
        self.capacity = self.width = slots
        self._values, self._gram = self._whole.pool._values, self._whole.pool._gram

    def _combine(self, x: Float[np.ndarray, "k slots"]) -> Float[np.ndarray, "k n"]:
        scaled = x * self._ratio
        return super()._combine(scaled) + (x[:, 0] * self.level - scaled @ self._shift)[:, None]
