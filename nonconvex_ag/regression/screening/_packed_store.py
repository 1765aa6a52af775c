"""A large working set's genotypes, in two bits an entry."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag.core.losses import PackedColumns
from nonconvex_ag.host import bucket, buffer, padded

_SHIFTS = np.arange(0, 8, 2, dtype=np.uint8)
_OF_BYTE = (np.arange(256)[:, None] >> _SHIFTS) & 3
_DECODED = 2**22  # entries at a time


class PackedStore:
    """Columns of ``rows`` entries. Those with over four values, as covariates have, stay whole."""

    def __init__(self, rows: int) -> None:
        self._codes, self._table = np.empty((0, rows // 4), np.uint8), np.empty((0, 4))
        self._rows = rows
        self._whole: dict[int, np.ndarray] = {}

    def resize(self, capacity: int) -> None:
        self._codes, self._table = padded(self._codes, capacity), padded(self._table, capacity)

    def put(self, positions: Int[np.ndarray, "k"], columns: Float[np.ndarray, "k n"]) -> None:
        self.clear(positions)
        for position, column in zip(positions.tolist(), columns, strict=True):
            codes, left = np.zeros(self._rows, np.uint8), np.ones(len(column), bool)
            for code in range(4):
                self._table[position, code] = value = column[left.argmax()]
                same = left & (column == value)
                codes[: len(column)] += np.uint8(code) * same
                left ^= same
            self._codes[position] = sum(codes[k::4] << shift for k, shift in enumerate(_SHIFTS))
            if left.any():
                self._table[position], self._whole[position] = 0, padded(column, self._rows)

    def clear(self, positions: Int[np.ndarray, "k"]) -> None:
        self._table[positions] = 0
        for position in positions.tolist():
            self._whole.pop(position, None)

    def get(self, positions: Int[np.ndarray, "k"]) -> Float[np.ndarray, "k rows"]:
        result = np.empty((len(positions), self._rows))
        for out, position in zip(result, positions.tolist(), strict=True):
            by_byte = self._table[position][_OF_BYTE]
            by_byte.take(self._codes[position], 0, out.reshape(-1, 4), "clip")
            if position in self._whole:
                out[:] = self._whole[position]
        return result

    def parts(self, positions: Int[np.ndarray, "k"]) -> Any:
        """``positions`` in pieces, each with its columns."""
        step = max(8, _DECODED // self._rows)
        return (
            (part, self.get(part))
            for part in np.split(positions, range(step, len(positions), step))
        )

    def for_solver(self) -> PackedColumns:
        whole = buffer((bucket(len(self._whole), least=1), self._rows))
        for out, column in zip(whole, self._whole.values(), strict=False):
            out[:] = column
        positions = padded(np.array(list(self._whole), np.int32), len(whole))
        return PackedColumns(self._codes, self._table, whole, positions)
