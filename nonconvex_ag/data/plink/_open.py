"""``open_plink``."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from nonconvex_ag.core.numerics import Requirement, enforce
from nonconvex_ag.data.inputs import as_count, as_scalar, listed
from nonconvex_ag.data.plink._choosing import chosen_samples, chosen_variants
from nonconvex_ag.data.plink._filesets import open_fileset
from nonconvex_ag.data.plink._genotypes import Genotypes
from nonconvex_ag.data.plink._plink import PlinkMatrix
from nonconvex_ag.data.plink._variants import Variants


def open_plink(
    path: Any,
    *,
    samples: Any = None,
    covariates: Any = None,
    variants: Any = None,
    min_maf: float | None = None,
    autosomes: int | None = None,
) -> PlinkMatrix:
    """Open PLINK files as an ``X`` for `fit_path`, `cv_path` or ``predict``. They stay on disk.

    A column counts copies of its variant's **allele 1**, which PLINK 2 calls ALT. A missing
    genotype takes the variant's mean over the chosen samples; at prediction, the mean that it had
    in training. Whatever is a dict, or a pandas object indexed by FID and IID or by IID alone, is
    matched to the samples by ID. Anything else goes by row. In ``y``, -9 is missing.

    Args:
        path: A ``.bed`` or ``.pgen`` file, with or without its suffix, or a list of them for the
            same samples. The other two files of each lie beside it.
        samples: The rows to use: IIDs as text, (FID, IID) pairs, a table of them, positions, or a
            boolean mask. IDs that the files lack are left out, with a warning.
        covariates: Columns such as age and site. They come first, and are unpenalized.
        variants: The variants to use: IDs, positions or a boolean mask. They keep the files' order.
        min_maf: Leave out those whose minor allele is rarer than this among the chosen samples.
        autosomes: How many the species has, as in PLINK's ``--chr-set``. The next four numbers mean
            X, Y, XY and MT. By default it is what a ``.pvar`` declares, or else 22; but if a number
            is above 26, all numbers are autosomes.
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    filesets = [open_fileset(Path(each)) for each in paths]
    if len({each.path for each in filesets}) < max(len(paths), 1):
        raise ValueError("path must list each fileset once, and at least one.")
    known = Variants.joined([each.variants for each in filesets])
    declared = next((each.autosomes for each in filesets if each.autosomes), None)
    autosomes = declared if autosomes is None else as_count("autosomes", autosomes, 1)
    known = known.with_named_chromosomes(autosomes)
    index = chosen_variants(variants, known)
    if (negative := known.position[index] < 0).any():
        message = f"As in PLINK, {negative.sum():,} variants with a negative position are left out"
        warnings.warn(f"{message}: {listed(known.names[index[negative]])}.", stacklevel=2)
        index = index[~negative]
    genotypes = Genotypes.of(filesets, chosen_samples(samples, filesets[0].samples.keys))
    if min_maf is not None and index.size:
        least = as_scalar("min_maf", min_maf)
        enforce([Requirement("min_maf", least, lambda v: 0 <= v <= 0.5, "in [0, 0.5]")])
        calls, copies, _ = genotypes.on_variants(index).sums()
        index = index[np.minimum(copies, 2 * calls - copies) / np.maximum(2 * calls, 1) >= least]
    if index.size == 0:
        raise ValueError(f"variants and min_maf leave none of the {len(known.id):,} variants.")
    return PlinkMatrix(genotypes.on_variants(index), known[index], covariates)
