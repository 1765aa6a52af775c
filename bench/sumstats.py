"""Scores from summary statistics: accuracy beside `fit_path`, and time beside lassosum2.

The real data are those of the Python package magenpy, version 0.2: UK Biobank statistics for
height, and 378 Europeans of 1000 Genomes, on chromosome 22. Pass the folder that holds them.
Set BIGSNPR_RSCRIPT to an Rscript that has bigsnpr.
"""

import argparse
import os
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import bed_reader
import numpy as np
import pandas as pd

import nonconvex_ag as ncag
from bench.peers import timed
from bench.report import machine, table

PANEL, TESTED, VARIANTS = 400, 4000, 5000
BIGSNPR = os.environ.get("BIGSNPR_RSCRIPT")
LASSOSUM2 = """
suppressMessages(library(bigsnpr)); options(bigstatsr.check.parallel.blas = FALSE)
given <- commandArgs(TRUE)
panel <- snp_attach(snp_readBed(given[1], tempfile())); s <- read.table(given[2], header = TRUE)
k <- match(panel$map$marker.ID, s$SNP); used <- which(!is.na(k)); s <- s[k[used], ]
sign <- ifelse(s$A1 == panel$map$allele1[used], 1, -1)
s <- data.frame(beta = sign * s$BETA, beta_se = s$SE, n_eff = s$N); cores <- as.integer(given[3])
ld <- system.time(R <- as_SFBM(compact = TRUE, snp_cor(panel$genotypes, ind.col = used,
  infos.pos = panel$map$physical.pos[used], size = 3000, ncores = cores)))
cat(ld[3] + system.time(snp_lassosum2(R, s, delta = 1, ncores = cores))[3])
"""


def genotypes(folder: Path | None, people: int, rng: Any) -> np.ndarray:
    """Mosaics of the real people, in runs of about 200 variants; or else a Markov chain's."""
    if folder is None:
        last, columns = np.zeros((2, people), bool), []
        for frequency in rng.uniform(0.05, 0.5, VARIANTS):
            last = np.where(rng.random(last.shape) < 0.8, last, rng.random(last.shape) < frequency)
            columns.append(last.sum(0, np.int8))
        return np.transpose(columns)
    real = bed_reader.open_bed(folder / "1000G_eur_chr22.bed").read(np.s_[:, :VARIANTS], "int8")
    runs = np.cumsum(rng.random((people, VARIANTS), np.float32) < 1 / 200, 1)
    source = np.take_along_axis(rng.integers(len(real), size=(people, runs.max() + 1)), runs, 1)
    return np.maximum(real[source, np.arange(VARIANTS)], 0)


def marginal(X: Any, G: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    """Each variant's simple regression."""
    spread = G.std(0, np.float32)
    r = (y - y.mean()).astype(np.float32) @ G / (len(y) * spread * y.std())
    se = y.std() / spread * np.sqrt((1 - r**2) / (len(y) - 2))
    columns = {"ID": X.names, "A1": "A", "A2": "G", "BETA": r * y.std() / spread, "SE": se}
    return pd.DataFrame(columns).assign(N=len(y))


def one_study(folder: Path | None, people: int, causal: int, seed: int, **options: Any) -> list:
    rng = np.random.default_rng(seed)
    G = genotypes(folder, people + PANEL + TESTED, rng)
    signal = G[:, rng.choice(VARIANTS, causal, False)] @ rng.normal(size=causal)
    y = signal + rng.normal(0, signal.std() * 1.5, len(G))
    with tempfile.TemporaryDirectory() as work:
        alleles = {"allele_1": ["A"] * VARIANTS, "allele_2": ["G"] * VARIANTS}
        bed_reader.to_bed(file := Path(work, "all.bed"), np.ascontiguousarray(G), alleles)
        parts = np.split(np.arange(len(G)), [people, people + PANEL])
        study, panel, tested = (ncag.open_plink(file, samples=rows) for rows in parts)
        statistics, figures = marginal(study, G[:people], y[:people]), []
        for penalty in ("mcp", "lasso"):
            grid = {"penalty": penalty, "num_lambdas": 30, "lambda_min_ratio": 0.02}
            scores = ncag.fit_path(study, y[:people], max_active=1000, **grid).predict(tested)[1:]
            best = np.corrcoef(y[parts[2]], scores)[0, 1:].max()
            for reference in (study, panel):
                fit = ncag.fit_summary_path(statistics, reference, penalty=penalty, **options)
                figures.append(fit.correlations(tested, y[parts[2]]).max() / best)
    return [people, causal, *figures]


def accuracy(folder: Path | None) -> str:
    rows = [
        ["Markov chain" if source is None else "mosaics", *one_study(source, people, causal, 100)]
        for source in dict.fromkeys([None, folder])
        for people, causal in ((3000, 30), (3000, 300), (20_000, 300))
    ]
    kinds = "MCP, own LD", "MCP, panel", "lasso, own LD", "lasso, panel"
    return table(["genotypes", "people", "causal", *kinds], rows)


def height(folder: Path) -> str:
    files, theirs = [folder / "1000G_eur_chr22.bed", folder / "ukb_height_chr22.fastGWA.gz"], None
    if BIGSNPR:
        command = [BIGSNPR, "-e", LASSOSUM2, *files, str(os.cpu_count())]
        theirs = float(
            subprocess.check_output(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
        )
    rows = []
    for penalty in ("lasso", "mcp"):
        seconds, fit = timed(
            lambda p=penalty: ncag.fit_summary_path(files[1], ncag.open_plink(files[0]), penalty=p),
            3,
        )
        facts = (
            fit.converged.sum(),
            fit.num_active[-1],
            f"{fit.blocks.disagrees.sum()} of {len(fit.blocks)}",
        )
        rows.append(
            [penalty, *facts, seconds[0], min(seconds), theirs, theirs and theirs / min(seconds)]
        )
    times = "first call (s)", "compiled (s)", "lassosum2 (s)", "over ours"
    return table(["penalty", "certified", "selected", "blocks that disagree", *times], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    print(machine())
    if folder is not None:
        print(height(folder), flush=True)
    print(accuracy(folder))


if __name__ == "__main__":
    main()
