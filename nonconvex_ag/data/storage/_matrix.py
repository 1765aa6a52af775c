"""What the engine asks of a design matrix, answered by reading it block by block."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from nonconvex_ag.core.losses import CONSTANT_ROUNDINGS
from nonconvex_ag.data.inputs import Labels, refuse_column
from nonconvex_ag.host import buffer, product, shared

_BAND = 2048  # rows; a band of a few hundred columns stays in the CPU's cache
NARROW = 384  # with fewer columns, all are in the working set, and X needs no copy for fast passes
CANCELLATION = 100  # the most by which a fold may magnify the rounding in sums over all rows


class Block(NamedTuple):
    rows: slice
    columns: slice
    values: np.ndarray


class Matrix:
    """The caller's X, which is never changed. A subclass writes `columns`, `row` and `blocks`.

    Attributes:
        labels: What names its rows and columns.
        usual: Each column's usual value.
        unusual: X less that, as a CSC array, if it is known to be sparse.
        on_disk: Whether a pass reads a file.
        has_few_values: Whether nearly every column has at most four, as genotypes do.
        is_private: Whether the entries are a copy, which the caller cannot change.
        precision: The dtype in which `products` rounds.
        passes: How many times all of X has been read.
    """

    labels: Labels
    usual: Any = 0.0
    unusual: Any = None
    on_disk: bool = False
    has_few_values: bool = False
    is_private: bool = False
    precision: type = np.float32
    passes: int = 0
    _origin: Any = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.labels.shape

    def columns(self, index: Int[np.ndarray, "k"]) -> Float[np.ndarray, "k n"]:
        """A new float64 array with one of X's columns in each row."""
        raise NotImplementedError

    def row(self, index: int) -> Float[np.ndarray, "p"]:
        """Values near those of a row. Sums are taken about them, which avoids cancellation."""
        raise NotImplementedError

    def blocks(self, size: int, dtype: type) -> Iterator[Block]:
        """All of X in pieces of about ``size`` entries, at least as precise as ``dtype``."""
        raise NotImplementedError

    def reserve(self) -> None:
        """Refuse, before any work, a matrix whose passes would not fit in memory."""

    def find_sparsity(self) -> None:
        """Set `unusual` if X is sparse in all but its storage."""

    def missing_entries(self) -> tuple[Int[np.ndarray, "k"], Int[np.ndarray, "k"]]:
        """The rows and the columns of the missing entries."""
        raise NotImplementedError

    def with_entries(self, places: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> "Matrix":
        """A copy with ``values`` in place of its `missing_entries`."""
        raise NotImplementedError

    def on_rows(self, kept: Bool[np.ndarray, "n"]) -> "Matrix":
        """A copy of the ``kept`` rows. It still aligns what was given for all."""
        raise NotImplementedError

    def with_baselines(self, weighted: Bool[np.ndarray, "n"]) -> "Matrix":
        """With each factor's baseline among the ``weighted`` rows, if it still has its table."""
        return self

    def retained(self) -> "Matrix":
        """What a fit holds on to: these entries, without the copies that only speed passes."""
        return self

    def filled_with(self, means: Float[np.ndarray, "p"]) -> "Matrix":
        """The matrix for prediction: finite, with ``means`` for any values that it imputes."""
        self.moments(np.full(self.shape[0], 1 / self.shape[0]))
        return self

    @property
    def density(self) -> float:
        """The share of the entries that are `unusual`, or 1."""
        return 1.0 if self.unusual is None else self.unusual.nnz / self.shape[0] / self.shape[1]

    @property
    def depth(self) -> int:
        """The most terms that `products` adds up in `precision`."""
        return self.shape[0]

    @property
    def origin(self) -> Float[np.ndarray, "p"]:
        if self._origin is None:  # a cached_property's lock would stall the threads that share it
            self._origin = self.row(0)
        return self._origin

    def moments(self, weight: Float[np.ndarray, "n"]) -> tuple[np.ndarray, np.ndarray]:
        """Each column's mean and variance under weights that sum to 1. Raises for NaN or inf."""
        with np.errstate(invalid="ignore", over="ignore"):
            mean, variance = self._moments(weight)
        for column in np.flatnonzero(~np.isfinite(variance))[:1]:
            values = self.columns(column[None])[0]
            refuse_column(values, self.labels.describe(column))
        eps = np.where(self.labels.single_precision, np.finfo(np.float32).eps, np.finfo(float).eps)
        return mean, np.where(variance > (CONSTANT_ROUNDINGS * eps * mean) ** 2, variance, 0)

    def ranges(self, index: Int[np.ndarray, "k"]) -> Float[np.ndarray, "k"]:
        """The largest entry less the least, in each of these columns."""
        return np.concatenate([[], *(np.ptp(self.columns(part), 1) for part in self.chunks(index))])

    def fingerprint(self, used: Int[np.ndarray, "k"]) -> np.ndarray:
        """Numbers that change if an entry does: at least one of the ``used`` columns."""
        probe = np.random.default_rng(0).random(self.shape[0]) - 0.5
        sums = (np.einsum("kn,n->k", self.columns(part), probe) for part in self.chunks(used))
        return np.concatenate([self.row(0), *sums])

    def products(self, vectors: Float[np.ndarray, "k n"]) -> Float[np.ndarray, "k p"]:
        """``vectors @ (X - origin)``, rounded in `precision`."""

        def together(parts: list[np.ndarray]) -> list[np.ndarray]:
            whole = self._products(parts[0] if len(parts) == 1 else np.concatenate(parts))
            return np.split(whole, np.cumsum(list(map(len, parts)))[:-1])

        return shared(id(self), together, vectors)

    def visit(self, size: int, dtype: type, use: Callable[[Block], Any]) -> None:
        """One pass: ``use`` each of the `blocks`, which it must leave as they are."""

        def together(users: list[Callable]) -> list:
            self.passes += 1
            for block in self.blocks(size, dtype):
                for each in users:
                    each(block)
            return users

        shared((id(self), size, dtype), together, use, last=True)

    def squares(self, weights: Float[np.ndarray, "k n"], center: np.ndarray) -> np.ndarray:
        """``weights @ (X - center)**2``, to about the precision of float32."""
        return self._sweep(weights, center, lambda block: np.square(block, out=block))

    def times(self, coef: Float[np.ndarray, "fits p *classes"], rows: Any = None) -> np.ndarray:
        """``X @ coef`` for each fit, on ``rows`` or all. It reads only the columns in use."""
        count = self.shape[0] if rows is None else len(rows)
        result = np.zeros((len(coef), count, *coef.shape[2:]))
        for index in self.chunks(support(coef)):
            values = self.columns(index) if rows is None else self._entries(index, rows)
            result += np.moveaxis(np.tensordot(coef[:, index], values, (1, 0)), -1, 1)
        return result

    def chunks(self, index: Int[np.ndarray, "k"], most: int = 2**22) -> Iterator[np.ndarray]:
        """``index`` in pieces of at ``most`` so many columns, which take little memory."""
        step = min(most, max(8, 2**22 // self.shape[0]))
        return (index[start : start + step] for start in range(0, len(index), step))

    def _entries(self, index: np.ndarray, rows: np.ndarray) -> Float[np.ndarray, "k rows"]:
        return self.columns(index)[:, rows]

    def _products(self, vectors: np.ndarray) -> np.ndarray:
        return self._sweep(vectors, self.origin, lambda block: block)

    def _sweep(self, vectors: np.ndarray, origin: np.ndarray, function: Callable) -> np.ndarray:
        result, vectors = np.zeros((len(vectors), self.shape[1])), np.asarray(vectors, np.float32)
        space = buffer((0,), np.float32)

        def use(block: Block) -> None:
            nonlocal space
            rows, columns, values = block
            if space.size < values.size:
                space = buffer((values.size,), np.float32, cleared=False)
            values = function(shifted(values, origin[columns], space))
            result[:, columns] += product(vectors[:, rows], values)

        self.visit(2**22, np.float32, use)
        return result

    def _moments(self, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return moments_by_block(self, weight)


def moments_by_block(
    matrix: Matrix, weight: np.ndarray, copy: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Means and variances. ``copy`` gets X less its heaviest row, while each block is cached."""
    anchor = matrix.row(int(np.argmax(weight)))
    first, second = np.zeros((2, matrix.shape[1]))

    def use(block: Block) -> None:
        rows, columns, values = block
        shift = values - anchor[columns]
        if copy is not None:
            copy[rows, columns] = shift
        first[columns] += weight[rows] @ shift
        second[columns] += weight[rows] @ np.square(shift, out=shift)

    matrix.visit(2**17, np.float64, use)
    return anchor + first, variances(first, second)


def variances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From moments about any point; 0 where only rounding is left."""
    variance = second - first**2
    return np.where(variance < 1e-12 * second, 0, variance)


def inner_products(
    columns: Float[np.ndarray, "k n"], weight: Float[np.ndarray, "n"], chosen: Any = slice(None)
) -> Float[np.ndarray, "chosen chosen"]:
    """Those of the ``chosen`` columns under row weights, with no copy of the columns whole."""
    bands = [slice(start, start + _BAND) for start in range(0, len(weight), _BAND)]
    parts = (columns[chosen, band] * np.sqrt(weight[band]) for band in bands)
    return functools.reduce(np.add, (part @ part.T for part in parts))


def support(coef: Float[np.ndarray, "fits p *classes"]) -> Int[np.ndarray, "k"]:
    """The columns that some fit uses."""
    return np.flatnonzero((coef != 0).any(axis=(0, *range(2, coef.ndim))))


def is_column_major(values: np.ndarray) -> bool:
    return abs(values.strides[0]) < abs(values.strides[1])


def shifted(values: np.ndarray, origin: np.ndarray, space: np.ndarray) -> np.ndarray:
    """``values - origin``, written to the float32 ``space`` in the memory order of ``values``."""
    out = space[: values.size].reshape(values.shape, order="F" if is_column_major(values) else "C")
    if values.dtype == np.float32 and np.array_equal(origin.astype(np.float32), origin):
        origin = origin.astype(np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.subtract(values, origin, out=out, casting="same_kind")
