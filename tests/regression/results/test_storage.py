import dataclasses
import io
import json
import os
import pickle
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nonconvex_ag as ncag
from tests import oracles

DATA = Path(__file__).parents[2] / "saved"
KEPT = json.loads((DATA / "version1.json").read_text())


@pytest.mark.parametrize("name", KEPT["fits"])
def test_version_1_files_open_whole(name):
    fit, X, expected = ncag.load(DATA / f"version1-{name}.fit"), KEPT["X"], KEPT["fits"][name]
    options = {"kinship": KEPT["labels"]} if name == "mixed" else {}
    np.testing.assert_allclose(fit.predict(X, **options), expected["predict"])
    assert fit.feature_names.tolist() == ["age", "dosé", "a b"]
    assert fit.select("bic").index == expected["bic"]
    if name == "cox":
        np.testing.assert_allclose(fit.survival(X, [2, 6]), expected["survival"])
        np.testing.assert_allclose(fit.mfdr(), expected["mfdr"])
    if name == "multinomial":
        assert fit.classes.tolist() == ["high", "low", "mid"]


def test_a_fit_comes_back_equal_under_the_name_given(tmp_path):
    fit = ncag.fit_path(*oracles.data(), max_active=5)
    fit.save(tmp_path / "model")
    fit.save(stream := io.BytesIO())
    assert [file.name for file in tmp_path.iterdir()] == ["model"]
    for source in (str(tmp_path / "model"), io.BytesIO(stream.getvalue())):
        np.testing.assert_equal(
            dataclasses.asdict(ncag.load(source)), dataclasses.asdict(fit._portable())
        )


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    fit, file = ncag.load(DATA / "version1-cox.fit"), tmp_path / "model"
    file.write_text("old")

    def fail(*_, **__):
        raise OSError("disk full")

    monkeypatch.setattr(np, "save", fail)
    with pytest.raises(OSError, match="disk full"):
        fit.save(file)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_truncated_damaged_and_foreign_files_are_refused():
    good = (DATA / "version1-cox.fit").read_bytes()
    np.savez(foreign := io.BytesIO(), coef=np.ones(3))
    flipped = good[:100] + bytes([good[100] ^ 255]) + good[101:]
    for content in [*(good[:end] for end in range(0, len(good), 97)), flipped, foreign.getvalue()]:
        with pytest.raises(ValueError, match="not a fit saved by nonconvex_ag, or is truncated"):
            ncag.load(io.BytesIO(content))


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "new", "w") as archive:
        archive.writestr("header.json", '{"format": "nonconvex_ag.fit", "version": 99}')
    with pytest.raises(ValueError, match=r"version 99, newer.*Upgrade"):
        ncag.load(tmp_path / "new")


def test_results_that_version_1_pickled_still_open():
    old = pickle.loads((DATA / "version1.pickle").read_bytes())
    for result, key in ((old["cv"].select(), 0), (old["model"], 0), (old["mixed"], 1)):
        np.testing.assert_allclose(result.predict(old["X"]), old["predictions"][key])
    assert isinstance(old["params"], ncag.Params)


def test_saving_to_a_pipe_writes_through_it(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    fit = ncag.load(DATA / "version1-cox.fit")
    with ThreadPoolExecutor(1) as reader:
        content = reader.submit(pipe.read_bytes)
        fit.save(pipe)
        np.testing.assert_array_equal(ncag.load(io.BytesIO(content.result(10))).coef, fit.coef)
    assert pipe.is_fifo()


def test_version_2_files_open_whole():
    kept, cv = json.loads((DATA / "version2.json").read_text()), ncag.load(DATA / "version2-cv.fit")
    X = pd.DataFrame(kept["X"])
    np.testing.assert_allclose(cv.select().survival(X, [200], strata=[1, 2]), kept["survival"])
    np.testing.assert_allclose(cv.select().summary().to_frame().loc[:, :"upper"], kept["summary"])
    assert (cv.gamma, len(cv._curves), cv.num_dropped) == (kept["gamma"], 2, 1)
    scores = io.StringIO()
    ncag.load(DATA / "version2-plink.fit").select("ebic").save_scores(scores)
    assert (
        "".join("\t".join(line.split()[:3]) + "\n" for line in scores.getvalue().splitlines())
        == kept["scores"]
    )


def test_version_3_files_open_whole():
    kept = json.loads((DATA / "version3.json").read_text())
    cv, model = (ncag.load(DATA / f"version3-{name}.fit") for name in ("formula", "statistics"))
    np.testing.assert_allclose(cv.predict(pd.DataFrame(kept["X"])), kept["chances"])
    assert (cv.relax, cv.out_of_fold()[0].tolist()) == (kept["relax"], kept["held_out"])
    assert model.active_names == kept["variants"]
    assert model.coef[model.active].tolist() == kept["weights"]
