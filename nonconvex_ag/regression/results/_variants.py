"""A model of genotypes: its variants, their picture, and their weights for ``plink2 --score``."""

import io
import warnings
from collections import Counter
from typing import Any

import numpy as np

from nonconvex_ag.data.inputs import listed
from nonconvex_ag.data.plink import Matches, PlinkMatrix, Variants
from nonconvex_ag.regression.plots import plot_variants
from nonconvex_ag.regression.results import _storage
from nonconvex_ag.regression.results._fits import Fits


def variants_of(fit: Fits, covariates: int = 0) -> tuple[int, Variants]:
    """The first variant's column, and what the fit knows of them all.

    If it was not fitted to PLINK files, so many of its first columns are ``covariates``.
    """
    first = covariates if fit.alleles is None else int(np.sum(fit.alleles == ""))
    if fit._training.variants is not None:
        return first, fit._training.variants
    names: Any = fit.feature_names
    return first, Variants.named(
        names[first:], None if fit.alleles is None else fit.alleles[first:]
    )


def matched(fit: Fits, genotypes: Any) -> tuple[PlinkMatrix, Matches]:
    """Another cohort, with the fit's variants for its columns."""
    if not isinstance(genotypes, PlinkMatrix) or fit.alleles is None:
        raise ValueError("Scores need a model of variants, and genotypes from open_plink.")
    first, variants = variants_of(fit)
    matrix, found = genotypes.with_variants(variants, np.asarray(fit._active()[:, first:].any(0)))
    return matrix.filled_with(fit._training.mean[first:]), found


def scores_of(fit: Fits, genotypes: Any) -> np.ndarray:
    matrix = matched(fit, genotypes)[0]
    return matrix.times(fit.coef[:, -matrix.shape[1] :])


def save_scores(fit: Fits, file: Any) -> None:
    """For a path of one fit."""
    if fit.alleles is None:
        raise ValueError("Scores need the variants' alleles, so X must come from open_plink.")
    first, variants = variants_of(fit)
    used = np.flatnonzero(fit._active()[0, first:])
    counts = Counter([".", *variants.id.tolist()])
    if (unclear := used[[counts[name] > 1 for name in variants.id[used].tolist()]]).size:
        warnings.warn(
            f"PLINK finds a variant by its ID, and {listed(variants.names[unclear])} have none of "
            "their own. Name them in the scored files too, as --set-missing-var-ids @:# does.",
            stacklevel=3,
        )
    weights = fit.coef[0, first + used].reshape(len(used), np.size(fit.intercept[0]))
    columns = (
        ["WEIGHT"] if fit.coef.ndim == 2 else [f"WEIGHT{k + 1}" for k in range(fit.coef.shape[2])]
    )
    own = variants[used]
    weights = weights * np.where(np.isin(own.chromosome, ("Y", "MT")), 2, 1)[:, None]
    fields = own.names, own.counted, *weights.T, own.chromosome, own.position, own.other
    rows = zip(*(field.tolist() for field in fields), strict=True)
    lines = [["ID", "ALLELE", *columns, "CHROM", "POS", "OTHER"]]
    lines += [[str(cell) or "." for cell in row] for row in rows]
    text = "".join("\t".join(line) + "\n" for line in lines)
    if isinstance(file, io.TextIOBase):
        file.write(text)
    else:
        _storage.write_whole(file, lambda stream: stream.write(text.encode()))


def draw_variants(fit: Fits, ax: Any, labels: int) -> Any:
    """For a path of one fit."""
    if fit._training.variants is None:
        raise ValueError("This needs the variants' positions, which a new fit to open_plink has.")
    first, variants = variants_of(fit)
    coef = fit.coef[0, first:]
    size = (coef if coef.ndim == 1 else np.linalg.norm(coef, axis=1)) * fit._training.scale[first:]
    return plot_variants(variants.chromosome, variants.position, size, variants.names, ax, labels)
