"""The ``nonconvex-ag`` command."""

import numpy as np
import pandas as pd
import pytest

import nonconvex_ag as ncag
from nonconvex_ag.__main__ import main
from tests.genetics.cohort import PANEL, STATISTICS, TESTED, G, write, y


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "all")
    table = pd.DataFrame({"IID": [f"s{i}" for i in range(len(y))], "height": y})
    table = table.assign(tall=np.where(table.index == 0, 0, 1 + (y > 173)), age=table.index % 40)
    table.to_csv("p.txt", sep="\t", index=False)
    STATISTICS.to_csv("gwas.gz", sep="\t", index=False)
    for name, rows in [("panel", PANEL), ("tested", TESTED)]:
        (tmp_path / name).write_text("\n".join([*table.IID[rows], "withdrawn"]))
    return lambda line: main(line.split())


@pytest.mark.slow
def test_fit_writes_a_model_its_scores_and_a_log_and_score_repeats_them(run, tmp_path):
    run(
        "fit --bfile all --pheno p.txt --pheno-name tall --covar p.txt --covar-name age "
        "--folds 2 --lambda-min-ratio 0.05 --out a"
    )
    model = ncag.load("a.model")
    assert (model._fit.family, model._fit.num_dropped, model.active_names[0]) == (
        "binomial",
        1,
        "age",
    )
    assert model.coef[1:][15:25].sum() > 0
    run("score --model a.model --bfile all --keep tested --out b")
    scores = pd.read_csv("b.sscore", sep="\t")
    np.testing.assert_allclose(scores.SCORE1_SUM, G[TESTED] @ model.coef[1:])
    assert "Warning: 1 of the samples are not in the files" in (tmp_path / "b.log").read_text()


@pytest.mark.slow
def test_sumstats_chooses_on_a_validation_cohort(run, tmp_path):
    run(
        "sumstats --sumstats gwas.gz --bfile all --keep panel --valid-bfile all --valid-keep tested"
    )
    found = np.corrcoef(pd.read_csv("nonconvex-ag.sscore", sep="\t").SCORE1_SUM, y[TESTED])[0, 1]
    assert found > 0.7
    assert f"validation cohort: {found:.4f}" in (tmp_path / "nonconvex-ag.log").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit --bfile none", "none.bed is missing"),
        ("fit --bfile all --pheno p.txt", "Choose one of 'height', 'tall', 'age'"),
        ("fit --bfile all --covar p.txt --covar-name sex", "has no column 'sex'"),
        ("fit --bfile all --penalty ridge", "penalty is 'ridge'"),
        ("fit --bfile all --out no/such/folder", "No such file"),
        ("fit --pheno p.txt", "--bfile --pfile is required"),
        ("sumstats --sumstats p.txt --bfile all", "has no header"),
        ("score --model p.txt --bfile all", "is not a fit saved"),
    ],
)
def test_bad_input_ends_with_one_line(run, capsys, line, message):
    with pytest.raises(SystemExit) as ending:
        run(line)
    code = ending.value.code
    (said,) = (capsys.readouterr().err + (code if isinstance(code, str) else "")).splitlines()
    assert code
    assert message in said
