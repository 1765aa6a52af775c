"""Summary statistics, matched to a reference panel."""

import warnings
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from nonconvex_ag.data.inputs import as_text
from nonconvex_ag.data.plink import PlinkMatrix, Variants, find_variants
from nonconvex_ag.data.storage import Standardized


class Study(NamedTuple):
    """For each variant that both have, and that varies in the panel; by the panel's alleles.

    Attributes:
        chromosomes: The variants of each, by position.
        r: Its correlation with the trait.
        per_allele: The effect of one allele, in the trait's units, for a standardized effect of 1.
        factor: Multiplies lambda, as a variant with fewer samples than most has a noisier ``r``.
        size: The usual number of samples.
        spread: The trait's standard deviation.
    """

    variants: Variants
    design: Standardized
    chromosomes: list[np.ndarray]
    z: Float[np.ndarray, "p"]
    r: Float[np.ndarray, "p"]
    per_allele: Float[np.ndarray, "p"]
    factor: Float[np.ndarray, "p"]
    size: float
    spread: float
    report: str

    @classmethod
    def of(cls, table: Any, reference: Any) -> Self:
        if not isinstance(reference, PlinkMatrix):
            raise TypeError("reference must come from open_plink, so that its alleles are known.")
        if table["n"].isna().all():
            raise ValueError("The statistics give no sample size. Pass it as n=.")
        reference.genotypes.check()
        found = find_variants(reference.variants, _variants(table))
        calls, copies, squares = reference.genotypes.sums()
        usable = np.flatnonzero((found.place >= 0) & (calls * squares > copies**2 * (1 + 1e-9)))
        usable = np.sort(usable[np.unique(found.place[usable], return_index=True)[1]])
        report = (
            f"Of {len(table):,} statistics, {len(usable):,} are of variants that vary in the "
            f"reference. Of the reference's, {found}"
        )
        if not len(usable):
            raise ValueError(f"{report} Check the IDs and the genome build.")
        few = len(usable) < min(len(table), len(found.place)) / 2
        if few or (found.flipped.any() and found.ambiguous.any()):
            warnings.warn(report, stacklevel=3)

        variants, rows = reference.variants[usable], reference.shape[0]
        panel = PlinkMatrix(reference.genotypes.on_variants(usable), variants, None)
        design, own = (
            Standardized(panel, np.full(rows, 1 / rows), True, True),
            table.iloc[found.place[usable]],
        )
        n = own["n"].fillna(table["n"].median()).to_numpy()
        z = np.where(found.swapped[usable], -1, 1) * own["z"].to_numpy()
        # In a simple regression, this times the standard error is the ratio of the two spreads.
        root = np.sqrt(n - 2 + z**2)
        per_allele = own["se"].to_numpy() * root
        known = np.isfinite(per_allele)
        spread = float(np.median((per_allele * design.scale)[known])) if known.any() else 1.0
        per_allele = np.where(known, per_allele, spread / design.scale)

        order = np.lexsort([variants.position, variants.chromosome])
        names, size = variants.chromosome[order], float(np.median(n))
        chromosomes = np.split(order, np.flatnonzero(names[1:] != names[:-1]) + 1)
        factor = np.sqrt(np.maximum(size / n, 1))
        return cls(
            variants, design, chromosomes, z, z / root, per_allele, factor, size, spread, report
        )


def _variants(table: Any) -> Variants:
    names = "id", "chromosome", "effect_allele", "other_allele"
    ids, chromosome, *alleles = (as_text(table[name].fillna(".").tolist()) for name in names)
    position = table["position"].fillna(0).to_numpy().astype(int)
    return Variants(ids, chromosome, position, *alleles).with_named_chromosomes(None)
