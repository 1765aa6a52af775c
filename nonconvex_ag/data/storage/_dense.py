"""NumPy arrays, in memory or mapped from a file."""

import functools
import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np

from nonconvex_ag.data.inputs import Labels
from nonconvex_ag.data.storage._matrix import (
    CANCELLATION,
    NARROW,
    Block,
    Matrix,
    is_column_major,
    moments_by_block,
)
from nonconvex_ag.host import buffer, on_device, product, require_memory

_COPIED = 2**22  # a fit keeps its own copy of up to so many entries, and else a reference
_SPARSE = 0.02  # with a larger share of unusual entries, dense products are the faster
_SAMPLED = 64  # the rows from which that share is judged


class StreamedArray(Matrix):
    """An array that is never copied whole: a memmap, or one whose entries are under 4 bytes."""

    def __init__(self, values: np.ndarray, labels: Labels) -> None:
        self.values, self.labels = np.asarray(values), labels
        self.on_disk = isinstance(values, np.memmap)
        # Dropping the pages of a copy-on-write map would drop the caller's edits with them.
        self._map = None if getattr(values, "mode", "c") == "c" else _mapping(values)

    def columns(self, index: np.ndarray) -> np.ndarray:
        result = np.empty((len(index), self.shape[0]))
        if is_column_major(self.values):
            result[:] = self.values.T[index]
            self._release()
            return result
        step = max(256, 2**24 // self.shape[1]) if self.on_disk else 256
        # Taking copies a band that is not contiguous, and indexing is slower for many columns.
        take = self.values.flags.c_contiguous and len(index) > self.shape[1] // 6
        for start in range(0, self.shape[0], step):
            band = self.values[start : start + step]
            result[:, start : start + step] = (band.take(index, 1) if take else band[:, index]).T
            self._release()
        return result

    def row(self, index: int) -> np.ndarray:
        parts = []
        for start in range(0, self.shape[1], 4096):
            parts.append(self.values[index, start : start + 4096].astype(np.float64))
            self._release()
        return np.concatenate(parts)

    def blocks(self, size: int, dtype: type) -> Iterator[Block]:
        flip = is_column_major(self.values)
        lines, length = self.shape[::-1] if flip else self.shape
        width = -(-length // -(-length // (size // 8)))  # even parts, of at least eight lines
        height = size // width
        for line in range(0, lines, height):
            for start in range(0, length, width):
                across, along = slice(line, line + height), slice(start, start + width)
                rows, columns = (along, across) if flip else (across, along)
                yield Block(rows, columns, self.values[rows, columns])
            self._release()

    def find_sparsity(self) -> None:
        """As in a table of indicators, scaled or not. A few rows tell if it is worth a count."""
        if self.unusual is not None or self.on_disk or self.shape[1] < NARROW:
            return
        sample = self.values[:: -(-self.shape[0] // _SAMPLED)]
        usual = np.sort(sample, 0)[len(sample) // 2]
        if np.mean(sample != usual) > _SPARSE:
            return
        import scipy.sparse

        if np.mean(differs := self.values != usual) <= 2 * _SPARSE:
            places, self.usual = np.nonzero(differs), usual.astype(float)
            entries = self.values[places] - self.usual[places[1]]
            self.unusual = scipy.sparse.csc_array((entries, places), self.shape)

    def missing_entries(self) -> tuple[np.ndarray, np.ndarray]:
        found = [
            np.argwhere(np.isnan(values)) + np.array([rows.start, columns.start])
            for rows, columns, values in self.blocks(2**20, np.float32)
        ]
        rows, columns = np.concatenate(found).T
        return rows, columns

    def with_entries(self, places: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> Matrix:
        require_memory(8.0 * self.values.size, "Filling the gaps of X", "Fill them in place first.")
        filled = self.values.astype(float)
        filled[places] = values
        return type(self)(filled, self.labels)

    def on_rows(self, kept: np.ndarray) -> Matrix:
        require_memory(self.values.nbytes, "Dropping rows of X", "Write a file without them.")
        return type(self)(self.values[kept], self.labels.on_rows(kept))

    def fingerprint(self, used: np.ndarray) -> np.ndarray:
        if self.on_disk:
            return super().fingerprint(used)
        dtype = np.float32 if self.values.dtype == np.float32 else float
        probe = (np.random.default_rng(0).random(self.shape[0]) - 0.5).astype(dtype)
        return np.einsum("np,n->p", self.values, probe)  # BLAS's rounding depends on its threads

    def retained(self) -> Matrix:
        small = self.values.size <= _COPIED
        result = StreamedArray(self.values.copy("K") if small else self.values, self.labels)
        result.is_private = small
        if not small:
            result.on_disk, result._map = self.on_disk, self._map
        return result

    def filled_with(self, means: np.ndarray) -> Matrix:
        finite = all(np.isfinite(block.values).all() for block in self.blocks(2**20, np.float32))
        return self if finite else super().filled_with(means)

    def _release(self) -> None:
        """Hand back the mapped pages read so far, which would count as this process's memory."""
        if self._map is not None and hasattr(mmap, "MADV_DONTNEED"):
            self._map.madvise(mmap.MADV_DONTNEED)


class ResidentArray(StreamedArray):
    """An array in memory, whose products use a float32 copy that the first `moments` makes."""

    _bands: tuple[Any, ...] = ()
    _first: tuple[np.ndarray, ...]  # that call's weights, means and variances

    @property
    def depth(self) -> int:
        """Short sums have a tight bound on their rounding, which leaves few columns in doubt."""
        return min(self.shape[0], 2048)

    def reserve(self) -> None:
        require_memory(
            4.0 * self.values.size,
            f"Fitting X of shape {self.shape}",
            "Pass a numpy.memmap or a sparse matrix, which is not copied.",
            on_device=True,
        )

    def _products(self, vectors: np.ndarray) -> np.ndarray:
        self.passes += 1
        parts = map(product, self._in_bands(np.asarray(vectors, np.float32), 1), self._bands)
        return functools.reduce(functools.partial(np.add, dtype=np.float64), parts)

    def _entries(self, index: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.values[np.ix_(rows, index)].T

    def _moments(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._bands:
            return self._from_first(weight) or super()._moments(weight)
        order: Any = "F" if is_column_major(self.values) else "C"
        copy = buffer((self.values.size,), np.float32, cleared=False).reshape(
            self.shape, order=order
        )
        moments = moments_by_block(self, weight, copy)
        self._origin = self.row(int(np.argmax(weight)))
        self._bands = tuple(map(on_device, self._in_bands(copy, 0)))
        self._first = weight, *moments
        return moments

    def _from_first(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """A fold's moments: the first ones less a few rows', unless too few digits would stay."""
        whole, mean, variance = self._first
        out = np.flatnonzero(weight == 0)
        kept = whole @ (weight > 0)
        is_fold = np.allclose(weight * kept, whole * (weight > 0), rtol=1e-12, atol=0)
        if not is_fold or len(out) > min(len(weight) / 2, 2**22 / len(mean)):
            return None
        apart = self.values[out] - mean
        shift = -(whole[out] @ apart) / kept
        rest = (variance - whole[out] @ np.square(apart, out=apart)) / kept - shift**2
        return (mean + shift, rest) if np.all(rest * kept * CANCELLATION >= variance) else None

    def _in_bands(self, values: np.ndarray, axis: int) -> list[np.ndarray]:
        return np.split(values, range(self.depth, self.shape[0], self.depth), axis)


def _mapping(array: Any) -> mmap.mmap | None:
    while array is not None and not isinstance(array, mmap.mmap):
        array = getattr(array, "base", None)
    return array
