import numpy as np
import pandas as pd
import pytest

import nonconvex_ag as ncag
from tests import oracles

RNG = np.random.default_rng(0)
GENOTYPES = RNG.binomial(2, 0.3, (101, 40)).astype(float)
y = GENOTYPES[:, 3] - GENOTYPES[:, 9] + RNG.normal(size=101)
GENOTYPES[:, 20], GENOTYPES[:, 21] = 2, np.nan
GENOTYPES[RNG.random(GENOTYPES.shape) < 0.05] = np.nan
IDS = [f"{k:03}" for k in range(101)]
GRID = {"num_lambdas": 8, "lambda_min_ratio": 0.05, "rtol": 1e-9}


@pytest.fixture
def bed(tmp_path):
    """Files written from the format's definition: two bits a sample, lowest first."""
    codes = np.select([GENOTYPES == 2, GENOTYPES == 1, GENOTYPES == 0], [0b00, 0b10, 0b11], 0b01)
    packed = np.pad(codes.T, ((0, 0), (0, 3))).reshape(40, -1, 4) @ [1, 4, 16, 64]
    (tmp_path / "study.v1.bed").write_bytes(b"\x6c\x1b\x01" + packed.astype(np.uint8).tobytes())
    (tmp_path / "study.v1.fam").write_text("".join(f"f {id} 0 0 1 -9\n" for id in IDS))
    (tmp_path / "study.v1.bim").write_text("".join(f"1\trs{j}\t0\t{j}\tA\tG\n" for j in range(40)))
    return tmp_path / "study.v1.bed"


def imputed(rows, source=None):
    means = np.ma.masked_invalid(GENOTYPES[rows if source is None else source]).mean(0).filled(0)
    return np.where(np.isnan(GENOTYPES[rows]), means, GENOTYPES[rows])


def test_it_counts_allele_1_and_imputes_the_mean(bed):
    fit, X = ncag.fit_path(ncag.open_plink(bed.with_suffix("")), y, **GRID), imputed(slice(None))
    oracles.assert_stationary(fit, X, y, rtol=1e-9)
    assert not fit.coef[:, 20:22].any()
    assert fit.select("ebic").active_names == ["rs3", "rs9"]
    assert "counted allele" in repr(fit.summary())
    cv = ncag.cv_path(ncag.open_plink(bed), y, folds=3, **GRID)
    np.testing.assert_allclose(cv.mean, ncag.cv_path(X, y, folds=3, **GRID).mean)


def test_samples_covariates_and_phenotypes_align_by_id(bed):
    rows = np.arange(90, 10, -1)
    table = pd.DataFrame({"age": RNG.normal(50, 9, 101), "sex": np.arange(101) % 2, "y": y}, IDS)
    shuffled = table.sample(frac=1, random_state=0)
    X = np.hstack([table[["age", "sex"]].to_numpy()[rows], imputed(rows)])
    clean = ncag.fit_path(X, y[rows], penalty_factor=np.arange(42) >= 2, **GRID)
    for samples in (rows, [IDS[row] for row in rows]):
        matrix = ncag.open_plink(bed, samples=samples, covariates=shuffled[["age", "sex"]])
        for phenotype in (shuffled.y, shuffled.y.to_dict(), y[rows]):
            fit = ncag.fit_path(matrix, phenotype, **GRID)
            np.testing.assert_allclose(fit.coef, clean.coef, atol=1e-8)
    assert fit.feature_names[:3].tolist() == ["age", "sex", "rs0"]


def test_prediction_imputes_the_training_mean(bed):
    train = np.arange(101) >= 20
    fit = ncag.fit_path(ncag.open_plink(bed, samples=train), y[train], **GRID)
    np.testing.assert_allclose(
        fit.predict(ncag.open_plink(bed, samples=~train)), fit.predict(imputed(~train, train))
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_files_may_be_saved_by_any_editor(bed, encoding):
    fam = bed.with_suffix(".fam")
    text = fam.read_text().replace("000", "Zoë").replace(" ", " \t").replace("\n", "\r\n") + "\r\n"
    fam.write_bytes(text.encode(encoding))
    assert ncag.open_plink(bed).sample_ids.tolist() == ["Zoë", *IDS[1:]]


def test_damaged_files_and_wrong_phenotypes_fail_before_any_pass(bed):
    matrix = ncag.open_plink(bed)
    with pytest.raises(ValueError, match="X has 101 rows"):
        ncag.fit_path(matrix, y[1:])
    with pytest.raises(ValueError, match="Sample '000' stands 0 times in y's index"):
        ncag.fit_path(matrix, pd.Series(y, IDS)[1:])
    with pytest.raises(ValueError, match="Sample 'nobody'"):
        ncag.open_plink(bed, samples=["nobody"])
    bed.write_bytes(bed.read_bytes()[:-1])
    for action in (lambda: ncag.open_plink(bed), lambda: ncag.fit_path(matrix, y)):
        with pytest.raises(ValueError, match="truncated"):
            action()
    assert matrix.passes == 0
    for suffix in (".fam", ".bim"):
        bed.with_suffix(suffix).unlink()
        with pytest.raises(FileNotFoundError, match=f"{suffix} is missing"):
            ncag.open_plink(bed)
