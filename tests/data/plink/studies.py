"""A small study, and writing it as PLINK files."""

import bed_reader
import numpy as np
import pandas as pd

RNG = np.random.default_rng(0)
N, P = 83, 60
G = RNG.binomial(2, RNG.uniform(0.1, 0.9, P), (N, P)).astype(float)
FAMILY = np.arange(N) // 4
TRAIT = G[:, 3] - G[:, 40] + RNG.normal(size=N) / 2 + RNG.normal(size=N)[FAMILY] / 2
GAPPY = np.where(RNG.random(G.shape) < 0.04, np.nan, G)
INDEX = pd.MultiIndex.from_arrays(
    [[f"f{k}" for k in FAMILY], [str(k % 4 + 1) for k in range(N)]], names=["FID", "IID"]
)
y = pd.Series(TRAIT, INDEX)
GRID = {"num_lambdas": 5, "lambda_min_ratio": 0.2, "rtol": 1e-9}


def write(path, genotypes=G, rows=slice(None), columns=slice(None), **fields):
    variants = {
        "sid": [f"rs{j}" for j in range(P)],
        "chromosome": [str(1 + j // 30) for j in range(P)],
        "bp_position": 100 * np.arange(1, P + 1),
        "allele_1": ["A"] * P,
        "allele_2": ["G"] * P,
    }
    samples = {"fid": INDEX.get_level_values(0), "iid": INDEX.get_level_values(1)}
    chosen = {
        name: np.asarray(value)[columns if name in variants else rows]
        for name, value in (variants | samples | fields).items()
    }
    bed_reader.to_bed(path := path.with_suffix(".bed"), genotypes[rows][:, columns].copy(), chosen)
    return path


def filled(genotypes):
    return np.where(np.isnan(genotypes), np.nanmean(genotypes, 0), genotypes)
