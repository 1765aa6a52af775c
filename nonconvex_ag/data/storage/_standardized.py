"""Centred and scaled columns, without a centred and scaled copy."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag.data.storage._matrix import Matrix

_LARGE = 2**27  # entries, from which a pass takes a time that matters
_WIDER = 100  # with this many columns to a vector, factoring the vectors costs far less than a pass
_NEGLIGIBLE = 1e-4  # a singular value of the weights, as a share of the first
_SMALLEST = 1e-148  # a spread whose square keeps its digits


class Correlations(NamedTuple):
    """``values[k, j]`` is within ``sizes[k] * Standardized.noise[j]`` of the exact product."""

    values: Float[np.ndarray, "k p"]
    sizes: Float[np.ndarray, "k"]


class Standardized:
    """The columns ``(X - center) / scale``, under row weights that sum to 1.

    Attributes:
        norm: Each such column's root mean square; 0 for a constant or excluded one,
            which is taken as zeros.
        height: A typical ``norm``, and at least 1.
        noise: The rounding error of `correlate`, for a vector of size 1.
    """

    def __init__(
        self, matrix: Matrix, weight: np.ndarray, center: bool, scale: bool, excluded: Any = False
    ) -> None:
        self.matrix, self.weight = matrix, weight
        self.mean, variance = matrix.moments(weight)
        self.center = self.mean if center else np.zeros_like(self.mean)
        spread = np.where(excluded, 0, np.sqrt(variance + (self.mean - self.center) ** 2))
        self.scale = np.where(spread > 0, spread, 1) if scale else np.ones_like(spread)
        self.norm = spread / self.scale
        self.height = 1.0 if scale else max(1.0, float(np.median(self.norm)))
        self.inverse_scale = np.where(spread > 0, 1 / self.scale, 0)

        # A rounded dot product errs by at most (depth + a few) * eps / 2 * sum(|v * x|), whatever
        # its order, and Cauchy-Schwarz bounds that sum. Columns near the ends of float32's range
        # escape this, so they are always multiplied exactly.
        self._lift = self.center - matrix.origin
        reach = np.sqrt(variance + (self.mean - matrix.origin) ** 2) + np.abs(self._lift)
        rounding = (matrix.depth + 16) * float(np.finfo(matrix.precision).eps) / 2
        self.noise = rounding * reach * self.inverse_scale
        self._extreme = (spread > 0) & ~((reach > 1e-15) & (reach < 1e15))

    def refuse_underflow(self, excluded: Any) -> None:
        """Raise for a column that varies, but whose squares round to zero."""
        small = np.maximum(self.norm * self.scale, np.abs(self.mean)) < _SMALLEST
        index = np.flatnonzero(small & ~excluded)
        ranges = self.matrix.ranges(index)
        for k in np.flatnonzero((ranges > 0) & (ranges < 1e10 * _SMALLEST))[:1]:
            raise ValueError(
                f"X's {self.matrix.labels.describe(index[k])} varies by {ranges[k]:.2g}, which is "
                "too small to square. Rescale it."
            )

    def columns(self, index: Int[np.ndarray, "k"]) -> Float[np.ndarray, "k n"]:
        values = self.matrix.columns(index)
        values -= self.center[index, None]
        values *= self.inverse_scale[index, None]
        return values

    def correlate(self, vectors: Float[np.ndarray, "k n"]) -> Correlations:
        """Products with every column, in one pass. ``vectors`` are 0 on rows of zero weight."""
        per_weight = 1 / np.where(self.weight > 0, self.weight, np.inf)
        sizes = np.sqrt(np.einsum("kn,kn,n->k", vectors, vectors, per_weight))
        unit = np.where(sizes > 0, sizes, 1)[:, None]
        with np.errstate(invalid="ignore", over="ignore"):
            rounded = np.divide(vectors, unit, out=np.empty(vectors.shape, self.matrix.precision))
            values = self.matrix.products(rounded) * unit
            values -= vectors.sum(1)[:, None] * self._lift
            values *= self.inverse_scale
        if (redo := self._unsafe(values)).size:
            values[:, redo] = self.correlate_exactly(vectors, redo)
        return Correlations(values, sizes)

    def correlate_exactly(self, vectors: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Products with the columns ``index``, in float64."""
        if self.matrix.unusual is not None and self.matrix.precision is np.float64:
            lift = np.outer(vectors.sum(1), self._lift[index])
            return (vectors @ self.matrix.unusual[:, index] - lift) * self.inverse_scale[index]
        parts = [vectors @ self.columns(part).T for part in self.matrix.chunks(index)]
        return np.hstack([np.empty((len(vectors), 0)), *parts])

    def squares(self, weights: Float[np.ndarray, "k n"]) -> Float[np.ndarray, "k p"]:
        """Weighted sums of each column's squares: to four digits if X is large, or else six."""
        rows, columns = self.matrix.shape
        large = rows * columns * self.matrix.density >= _LARGE and columns >= _WIDER * len(weights)
        if not (large and np.isfinite(weights).all()):
            return np.maximum(self._squares(weights), 0)
        # The fits of a path weight the rows much alike, so a few combinations stand for them all.
        totals = np.maximum(weights.sum(1, keepdims=True), 1e-300)
        mix, sizes, basis = np.linalg.svd(weights / totals, full_matrices=False)
        kept = sizes >= _NEGLIGIBLE * sizes[0]
        return np.maximum((totals * mix * sizes)[:, kept] @ self._squares(basis[kept]), 0)

    def _squares(self, weights: Float[np.ndarray, "k n"]) -> Float[np.ndarray, "k p"]:
        with np.errstate(invalid="ignore", over="ignore"):
            result = self.matrix.squares(weights, self.center) * self.inverse_scale**2
        for index in self.matrix.chunks(self._unsafe(result)):
            result[:, index] = weights @ (self.columns(index) ** 2).T
        return result

    def _unsafe(self, rounded: Float[np.ndarray, "k p"]) -> Int[np.ndarray, "columns"]:
        """The columns whose rounded results cannot be trusted."""
        return np.flatnonzero(self._extreme | ~np.isfinite(rounded[0]))
