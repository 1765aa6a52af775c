"""A simulated cohort with LD, its files, and its summary statistics."""

import bed_reader
import numpy as np
import pandas as pd
from scipy.stats import linregress

import nonconvex_ag as ncag

PEOPLE, VARIANTS, STUDY = 1800, 300, slice(1000)
PANEL, TESTED = slice(1000, 1400), slice(1400, None)


def _genotypes(rng):
    last, columns = np.zeros((2, PEOPLE), bool), []
    for j in range(VARIANTS):
        last = np.where(
            rng.random(last.shape) < 0.9 * (j % 50 > 0), last, rng.random(last.shape) < 0.3
        )
        columns.append(last.sum(0))
    return np.transpose(columns).astype(float, order="C")


RNG = np.random.default_rng(0)
G = _genotypes(RNG)
y = 170 + G[:, [20, 75, 130, 210, 280]] @ [6, -4, 4, 3, -3] + 5 * RNG.normal(size=PEOPLE)
FITS = [linregress(column, y[STUDY]) for column in G[STUDY].T]
STATISTICS = pd.DataFrame(
    {
        "CHR": 1,
        "SNP": [f"rs{j}" for j in range(VARIANTS)],
        "POS": 100 * np.arange(1, VARIANTS + 1),
        "A1": "A",
        "A2": "G",
        "N": 1000,
        "BETA": [fit.slope for fit in FITS],
        "SE": [fit.stderr for fit in FITS],
        "P": [fit.pvalue for fit in FITS],
    }
)


def write(stem, rows=slice(None)):
    fields = {"sid": STATISTICS.SNP, "chromosome": STATISTICS.CHR, "bp_position": STATISTICS.POS}
    fields |= {"allele_1": STATISTICS.A1, "allele_2": STATISTICS.A2, "pheno": y[rows]}
    fields |= {"iid": [f"s{i}" for i in range(PEOPLE)[rows]]}
    bed_reader.to_bed(stem.with_suffix(".bed"), G[rows].copy(), fields)
    return ncag.open_plink(stem)
