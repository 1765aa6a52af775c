"""Blocks of variants in linkage disequilibrium (LD), and whether statistics agree with one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag.data.storage import Standardized

_REACH = 64  # the variants on either side whose correlations a cut is judged by
_WIDTHS = 2.0 ** np.arange(4, 14, 0.5)  # of a taper, in variants
_CHECKED = 0.1  # the shrinkage of the LD against which statistics are checked
_SURPRISE = 30  # a squared residual that chance gives to one variant in 20 million


class Block(NamedTuple):
    columns: Int[np.ndarray, "m"]
    correlations: Float[np.ndarray, "m m"]


def blocks_of(design: Standardized, chromosomes: list[np.ndarray], most: int) -> Iterator[Block]:
    """Each chromosome's columns in runs of at ``most`` so many, cut where the least LD is lost."""
    rows = design.matrix.shape[0]
    for left in chromosomes:
        while len(left):
            window = design.columns(left[: most + _REACH])
            correlations = window @ window.T / rows
            size = len(left) if len(left) <= most else _best_cut(correlations, most, rows)
            yield Block(left[:size], correlations[:size, :size])
            left = left[size:]


def _best_cut(correlations: np.ndarray, most: int, rows: int) -> int:
    """Chance alone gives a square of about ``1 / rows``. Of cuts as good as that, the last."""
    excess = np.maximum(correlations**2 - 10 / rows, 0)
    sums = np.pad(excess.cumsum(0).cumsum(1), (1, 0))
    cut = np.arange(max(most // 4, 1), most + 1)
    first, end = np.maximum(cut - _REACH, 0), np.minimum(cut + _REACH, len(excess))
    lost = sums[cut, end] - sums[first, end] - sums[cut, cut] + sums[first, cut]
    return int(cut[lost <= lost.min() + 0.05][-1])


def tapered(block: Block, rows: int) -> Block:
    """With distant correlations faded, as far as they are more noise than LD in so many ``rows``.

    A Gaussian kernel keeps the matrix positive. Its width has the least estimated squared error.
    """
    places = np.arange(len(block.columns))
    lag = np.abs(places[:, None] - places)
    noise, squares = (
        np.bincount(lag.ravel()) / rows,
        np.bincount(lag.ravel(), block.correlations.ravel() ** 2),
    )
    kernels = np.exp(-((places / _WIDTHS[:, None]) ** 2))
    errors = (1 - kernels) ** 2 @ (squares - noise) + kernels**2 @ noise
    return block._replace(correlations=block.correlations * kernels[errors.argmin()][lag])


def across(design: Standardized, blocks: list[np.ndarray], coef: np.ndarray) -> np.ndarray:
    """Each variant's covariance with the part of a score that comes from the other blocks."""
    result, used = np.zeros(len(coef)), design.matrix.chunks(np.flatnonzero(coef))
    score = sum(coef[part] @ design.columns(part) for part in used)
    for own in blocks:
        columns = design.columns(own)
        result[own] = columns @ (score - coef[own] @ columns) / columns.shape[1]
    return result


def suspect(block: Block, z: Float[np.ndarray, "m"], rows: int) -> int | None:
    """The place of the variant whose z its neighbours contradict the most, if any do.

    Each z is predicted from the others, as in DENTIST (Chen and others, 2021). The residual may be
    as large as a real effect, and the noise of a panel of so many ``rows``, would make it.
    """
    from scipy.linalg import lapack

    shrunk = (1 - _CHECKED) * block.correlations + _CHECKED * np.eye(len(z))
    root = lapack.dtrtri(lapack.dpotrf(shrunk, lower=True)[0], lower=True)[0]
    whitened, precision = root @ z, np.einsum("ij,ij->j", root, root)
    squares, largest = (whitened @ root) ** 2 / precision, np.max(z**2)
    ratio = squares / (_SURPRISE * (1 + largest / rows) + 2 * largest / precision)
    return int(ratio.argmax()) if ratio.max() > 1 else None
