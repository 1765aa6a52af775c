"""A large working set of genotypes, packed, gives the answer of one that is held whole."""

import bed_reader
import numpy as np
import pytest

import nonconvex_ag as ncag
from nonconvex_ag.core.newton import _flat_loss
from nonconvex_ag.regression.screening import _dense_set
from tests.data.plink.studies import filled


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "rows"),
    [("gaussian", 1203), ("gaussian", 301), ("binomial", 301), ("multinomial", 301)],
)
def test_the_path_is_the_same(tmp_path, monkeypatch, family, rows):
    rng = np.random.default_rng(0)
    G, age = rng.binomial(2, 0.3, (rows, 1500)).astype(float), rng.normal(size=(rows, 1))
    y = G[:, :300] @ rng.normal(size=300) / 10 + age[:, 0] + rng.normal(size=rows)
    y = {
        "gaussian": y,
        "binomial": y > np.median(y),
        "multinomial": y.argsort().argsort() * 3 // rows,
    }[family]
    G[rng.random(G.shape) < 0.02] = np.nan
    bed_reader.to_bed(tmp_path / "a.bed", G)
    options = {
        "family": family,
        "penalty": "lasso",
        "num_lambdas": 12,
        "lambda_min_ratio": 0.2,
        "rtol": 1e-7,
    }
    right = ncag.fit_path(np.c_[age, filled(G)], y, penalty_factor={0: 0}, **options)

    puts, put = [], _dense_set.PackedStore.put
    monkeypatch.setattr(_dense_set.PackedStore, "put", lambda *args: puts.append(put(*args)))
    monkeypatch.setattr(_dense_set, "_PACKED", 8 * 130 * 1.5 * rows if family == "binomial" else 1)
    monkeypatch.setattr(_flat_loss, "_LARGEST_HESSIAN", 128)
    found = ncag.fit_path(ncag.open_plink(tmp_path / "a", covariates=age), y, **options)
    assert puts
    assert found.converged.all()
    np.testing.assert_allclose(found.coef[:, 1:], right.coef[:, 1:], atol=1e-5)
    np.testing.assert_allclose(found.deviance, right.deviance, rtol=1e-6)
