"""Against the programs themselves, where they are installed."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import nonconvex_ag as ncag
from tests import oracles
from tests.data.plink.studies import GAPPY, GRID, INDEX, TRAIT, G, N, P, filled, write, y

pytestmark = pytest.mark.skipif(
    not (shutil.which("plink2") and shutil.which("plink1.9")), reason="PLINK is not installed"
)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    subprocess.run(
        [*command.split(), "--out", "out", "--memory", "1000"], check=True, capture_output=True
    )


def test_kinship_is_make_rel(tmp_path):
    genotypes = GAPPY.copy()
    genotypes[:, 7], genotypes[:, 8] = 0, np.nan
    parents = {"father": np.where(np.arange(N) % 4 == 3, "1", "0")}
    write(tmp_path / "a", genotypes, chromosome=["1"] * 55 + ["X"] * 5, **parents)
    run("plink2 --bfile a --make-rel square bin")
    expected = np.fromfile("out.rel.bin").reshape(N, N)
    np.testing.assert_allclose(ncag.kinship(ncag.open_plink("a")), expected, atol=1e-5)


def test_plink_sums_the_scores_to_the_predictor_in_a_cohort_with_other_alleles(tmp_path):
    age = pd.DataFrame({"age": np.arange(N) % 7}, INDEX)
    X = ncag.open_plink(write(tmp_path / "a", GAPPY), covariates=age)
    fit = ncag.fit_path(X, y, penalty="lasso", **GRID)
    (model := fit.at(fit.lambdas[-1])).save_scores("weights")
    run("plink1.9 --bfile a --make-bed")  # which makes allele 1 the minor one
    run("plink2 --bfile out --score weights header cols=+scoresums")
    other = ncag.open_plink("out", covariates=age)
    assert "G" in other.alleles[model.active]
    ours = model.predict(other) - model.intercept - model.coef[0] * age.age
    np.testing.assert_allclose(ncag.read_plink_table("out.sscore").SCORE1_SUM, ours, atol=2e-5)


def test_a_pgen_gives_the_fit_of_its_bed(tmp_path):
    write(tmp_path / "a", GAPPY, columns=slice(30))
    write(tmp_path / "b", GAPPY, columns=slice(30, P))
    run("plink2 --bfile b --make-pgen")
    fit = ncag.fit_path(ncag.open_plink(["a.bed", "out.pgen"]), y, **GRID)
    oracles.assert_stationary(fit, filled(GAPPY), TRAIT, rtol=1e-9)
    assert set(fit.alleles) == {"A"}
    (file := tmp_path / "out.pgen").write_bytes(file.read_bytes()[:-9])
    with pytest.raises(ValueError, match=r"out\.pgen has \d+ bytes.*83 samples"):
        ncag.open_plink("out")


def test_dosages_are_read(tmp_path):
    dosages = np.abs(G - np.random.default_rng(0).integers(0, 32, G.shape) / 64)
    names = [f"s{k}" for k in range(N)]
    head = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    rows = [["1", j + 1, f"rs{j}", "G", "A", ".", ".", ".", "DS", *dosages[:, j]] for j in range(P)]
    lines = ["\t".join(map(str, row)) for row in ([*head, *names], *rows)]
    meta = ["##fileformat=VCFv4.2", '##FORMAT=<ID=DS,Number=A,Type=Float,Description="Dosage">']
    (tmp_path / "a.vcf").write_text("\n".join([*meta, *lines, ""]))
    run("plink2 --vcf a.vcf dosage=DS --make-pgen")
    fit = ncag.fit_path(ncag.open_plink("out.pgen"), pd.Series(TRAIT, names)[::-1], **GRID)
    oracles.assert_stationary(fit, dosages, TRAIT, rtol=1e-9)
