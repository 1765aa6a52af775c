"""``kinship``: the genomic relationship matrix."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from nonconvex_ag.data.plink._plink import PlinkMatrix
from nonconvex_ag.data.storage import as_matrix
from nonconvex_ag.host import import_extra, progress_bar, require_memory

_BLOCK = 1024  # the variants to one product


def kinship(X: Any, *, progress: bool | None = None) -> Any:
    """The relationship matrix of ``plink2 --make-rel``, for `fit_mixed_path` and `cv_path`.

    With ``f`` an allele's frequency, a genotype ``g`` counts as ``(g - 2 f) / sqrt(2 f (1 - f))``.
    An entry is the mean product of two samples' values, over the variants that both have calls for.
    As in PLINK, frequencies are the founders', and chromosomes X, Y and MT are left out.

    Args:
        X: What `open_plink` returned, whose covariates play no part; or an array or a table of
            allele counts, with NaN for no call.
        progress: As in `fit_path`.

    Returns:
        A pandas frame with the samples' labels on both axes, or an array if they have none.
    """
    rows, founders, blocks, labels = _read(X)
    require_memory(28.0 * rows**2, f"A kinship of {rows:,} samples", "Use a low-rank factor of it.")
    sums, shared, missed, count = np.zeros((rows, rows)), np.zeros((rows, rows)), np.zeros(rows), 0
    with progress_bar(len(blocks), "kinship", progress, "block") as tick:
        for block in blocks:
            values, missing = _standardized(block(), founders)
            sums += values.T @ values
            if (missing := missing[missing.any(1)].astype(np.float32)).size:
                shared += missing.T @ missing
                missed += missing.sum(0)
            count += len(values)
            tick()
    shared += count - missed
    shared -= missed[:, None]
    for i, j in np.argwhere(shared == 0)[:1]:
        raise ValueError(f"Samples {i} and {j} have no autosomal variant with a call for both.")
    sums /= shared
    if labels is None:
        return sums
    return import_extra("pandas", "pandas", "genetics").DataFrame(sums, labels, labels, copy=False)


def _read(X: Any) -> tuple[int, Any, list[Callable[[], np.ndarray]], Any]:
    """The number of samples, the founders, a reader of each block, and the samples' labels."""
    if not isinstance(X, PlinkMatrix):
        matrix = as_matrix(X)
        read, index = matrix.columns, np.arange(matrix.shape[1])
        founders, labels = None, matrix.labels.row_labels
    else:
        matrix, index = X, np.flatnonzero(X.variants.autosomal)
        X.reserve()
        read = functools.partial(X.genotypes.read, dtype=np.float32)
        founders = X.genotypes.filesets[0].samples.founder[X.genotypes.rows[0]]
        pandas = import_extra("pandas", "pandas", "genetics")
        labels = pandas.MultiIndex.from_arrays(X.samples().T, names=["FID", "IID"])
    parts = np.split(index, range(_BLOCK, len(index), _BLOCK))
    founders = slice(None) if founders is None or founders.all() or not founders.any() else founders
    return matrix.shape[0], founders, [functools.partial(read, part) for part in parts], labels


def _standardized(values: Float[np.ndarray, "k n"], founders: Any) -> tuple[np.ndarray, np.ndarray]:
    """With 0 for no call, and for a variant that does not vary; and where there was no call."""
    missing = np.isnan(values)
    values = np.where(missing, 0, values).astype(np.float32, copy=False)
    if values.min(initial=0) < 0 or values.max(initial=0) > 2:
        raise ValueError("kinship needs allele counts, from 0 to 2, but X holds other values.")
    mean = values[:, founders].sum(1, np.float64) / np.maximum((~missing[:, founders]).sum(1), 1)
    variance = mean * (1 - mean / 2)
    values -= mean[:, None].astype(np.float32)
    values *= (np.where(variance > 0, variance, np.inf) ** -0.5)[:, None].astype(np.float32)
    values[missing] = 0
    return values, missing
