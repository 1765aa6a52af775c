"""Reading each program's summary statistics."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import nonconvex_ag as ncag
from tests.genetics.cohort import STATISTICS, STUDY, G, write, y

close, S = np.testing.assert_allclose, STATISTICS.head(20)
Z = S.BETA / S.SE
SSF = {"chromosome": 1, "base_pair_location": S.POS, "effect_allele": "A", "other_allele": "G"}
FORMS = {
    "a.fastGWA.gz": (S, "\t"),
    "a.regenie": (
        {"CHROM": 1, "GENPOS": S.POS, "ID": S.SNP, "ALLELE0": "G", "ALLELE1": "A", "N": 1000}
        | {"TEST": "ADD", "BETA": S.BETA, "SE": S.SE, "LOG10P": -np.log10(S.P), "EXTRA": "NA"},
        " ",
    ),
    "ssf.tsv.gz": (
        SSF | {"odds_ratio": np.exp(S.BETA), "standard_error": S.SE, "rsid": "#NA"},
        "\t",
    ),
    "z.csv": (SSF | {"z_score": Z}, ","),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_format_gives_the_same_statistics(tmp_path, name):
    columns, mark = FORMS[name]
    pd.DataFrame(columns).to_csv(tmp_path / name, sep=mark, index=False)
    found = ncag.read_summary_statistics(tmp_path / name, n=1000)
    close(found[["position", "z", "n"]], np.c_[S.POS, Z, S.N])
    assert set(found.effect_allele + found.other_allele + found.chromosome) == {"AG1"}
    close(found.beta, np.nan if name == "z.csv" else S.BETA)


def test_a_p_value_too_small_for_a_float_still_gives_z(tmp_path):
    from scipy.special import log_ndtr

    z = np.array([-60.0, 2.0])
    columns = SSF | {"base_pair_location": [1, 2], "beta": z / 10}
    logs = -(log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10)
    pd.DataFrame(columns | {"neg_log_10_p_value": logs}).to_csv(tmp_path / "a", sep="\t")
    close(ncag.read_summary_statistics(tmp_path / "a")[["z", "se"]], np.c_[z, [0.1, 0.1]])


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs plink2")
def test_plinks_own_output_whichever_allele_it_tests(tmp_path):
    write(tmp_path / "a", STUDY)
    table = pd.DataFrame({"#IID": [f"s{i}" for i in range(1000)], "height": y[STUDY]})
    table.assign(tall=1 + (table.height > 173)).to_csv(tmp_path / "p", sep="\t", index=False)
    flags = "plink2 --memory 700 --bfile a --pheno p --glm allow-no-covars --out o"
    subprocess.run(flags.split(), cwd=tmp_path, check=True, capture_output=True)
    linear = ncag.read_summary_statistics(tmp_path / "o.height.glm.linear")
    close(linear.beta * np.where(linear.effect_allele == "A", 1, -1), STATISTICS.BETA, rtol=1e-4)
    assert (linear.effect_allele != linear.other_allele).all()
    import statsmodels.api as sm

    logistic = ncag.read_summary_statistics(tmp_path / "o.tall.glm.logistic.hybrid").iloc[20]
    theirs = sm.Logit(table.height > 173, sm.add_constant(G[STUDY, 20])).fit(disp=0)
    close([logistic.beta, logistic.se], [theirs.params.x1, theirs.bse.x1], rtol=1e-3)


def test_it_says_what_it_dropped_and_why(tmp_path):
    table = S.drop(columns="P").assign(TEST="ADD", ERRCODE=".").astype(object)
    for row, (name, value) in enumerate(
        [
            ("TEST", "age"),
            ("ERRCODE", "FIRTH_CONVERGE_FAIL"),
            ("SE", "NA"),
            ("SE", 0),
            ("A2", "A"),
            ("A2", "G,T"),
        ]
    ):
        table.loc[row, name] = value
    pd.concat([table, table.tail(1)]).to_csv(tmp_path / "a", sep="\t", index=False)
    with pytest.warns(UserWarning, match="8 of 21 rows .* 1 failed tests; 2 without a finite"):
        found = ncag.read_summary_statistics(tmp_path / "a")
    assert list(found.attrs["dropped"].values()) == [1, 1, 2, 1, 1, 2]
    assert found.id.tolist() == S.SNP[6:19].tolist()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (S.drop(columns="A2"), "no column for the other allele"),
        (S.drop(columns=["SE", "P"]), "no column for a z-score"),
        (S.assign(BETA="0,5"), "Row 1 .* has '0,5' for BETA"),
        (S.assign(SE=np.nan, P=np.nan), "no row that can be used"),
        (pd.DataFrame({"a": [1], "b": [2]}), "no header"),
    ],
)
def test_a_bad_file_is_named(tmp_path, table, message):
    table.to_csv(tmp_path / "a", sep="\t", index=False)
    with pytest.raises(ValueError, match=message):
        ncag.read_summary_statistics(tmp_path / "a")
