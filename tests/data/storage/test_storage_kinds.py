import numpy as np
import pytest
import scipy.sparse as sp
from jax.experimental.sparse import BCOO

import nonconvex_ag as ncag
from nonconvex_ag.data.storage import Standardized, as_matrix
from tests import oracles

DENSE, y = oracles.data()
X = np.round(DENSE) * (np.random.default_rng(0).random(DENSE.shape) < 0.5)
X[:, 7], X[:, 8] = 0, 2
GRID = {"num_lambdas": 8, "rtol": 1e-9}


def scrambled(X):
    """CSR with every entry split in two, and its indices out of order."""
    clean = sp.csr_array(X[:, ::-1])
    parts = np.repeat(clean.data / 2, 2), np.repeat(11 - clean.indices, 2), 2 * clean.indptr
    return sp.csr_array(parts, X.shape)


@pytest.mark.parametrize(
    "convert",
    [
        sp.csc_array,
        sp.csr_matrix,
        sp.coo_array,
        sp.lil_matrix,
        sp.dok_array,
        sp.bsr_array,
        scrambled,
        BCOO.fromdense,
    ],
)
def test_any_sparse_format_gives_the_dense_result(convert):
    clean, fit = ncag.fit_path(X, y, **GRID), ncag.fit_path(convert(X), y, **GRID)
    np.testing.assert_allclose(fit.coef, clean.coef, atol=1e-8)
    np.testing.assert_allclose(fit.predict(convert(X)), clean.predict(X), atol=1e-7)


@pytest.mark.parametrize("convert", [sp.csr_array, np.asfortranarray, np.float32, np.int8])
def test_cross_validation_scores_do_not_depend_on_the_storage(convert):
    cv, clean = (ncag.cv_path(each, y, folds=3, **GRID) for each in (convert(X), X))
    np.testing.assert_allclose(cv.mean, clean.mean)


def test_a_sparse_matrix_is_not_changed_and_its_nan_is_located():
    matrix = scrambled(X)
    before = matrix.indices.copy()
    ncag.cv_path(matrix, y, folds=2)
    np.testing.assert_array_equal(matrix.indices, before)
    with pytest.raises(ValueError, match="nan at row 5, column 3"):
        ncag.fit_path(sp.coo_array(([np.nan], ([5], [3])), X.shape), y)


@pytest.mark.parametrize("family", ["gaussian", "multinomial"])
@pytest.mark.slow
def test_long_sparse_columns_are_certified_without_being_made_dense(family):
    X = sp.random_array((5000, 300), density=0.01, random_state=np.random.default_rng(0)).tocsc()
    rng = np.random.default_rng(0)
    y = 3 * X[:, :20].sum(1) + rng.normal(size=5000)
    y = np.digitize(y, [0, 1]) if family == "multinomial" else y
    options = {"sample_weight": rng.random(5000)}
    fit = ncag.fit_path(
        X, y, family=family, penalty="lasso", num_lambdas=8, lambda_min_ratio=0.1, **options
    )
    oracles.assert_stationary(fit, X.toarray(), y, **options)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("mode", ["r", "c"])
def test_a_memmap_gives_the_dense_result(tmp_path, order, mode):
    np.save(tmp_path / "X.npy", np.asarray(X, np.float32, order=order))
    mapped, expected = np.load(tmp_path / "X.npy", mmap_mode=mode), X.copy()
    if mode == "c":
        mapped[0, 0] = expected[0, 0] = 55
    cv, clean = (ncag.cv_path(each, y, folds=3, **GRID) for each in (mapped, expected))
    np.testing.assert_allclose(cv.path.coef, clean.path.coef, atol=1e-8)
    np.testing.assert_allclose(cv.mean, clean.mean)
    np.testing.assert_array_equal(mapped, expected)


@pytest.mark.parametrize(
    "convert", [np.array, np.asfortranarray, np.float32, np.float16, sp.csc_array]
)
def test_rounded_products_stay_within_their_bound(convert):
    rng = np.random.default_rng(0)
    stored = convert(rng.normal(size=(2500, 2100)) + rng.choice([0, 1e3], 2100))
    exact = stored.toarray() if sp.issparse(stored) else stored.astype(float)
    design = Standardized(as_matrix(stored), np.full(2500, 1 / 2500), True, True)
    vectors = rng.normal(size=(3, 2500)) + np.array([[0], [1], [100]])
    values, sizes = design.correlate(vectors)
    error = np.abs(values - vectors @ ((exact - exact.mean(0)) / exact.std(0)))
    assert np.all(error <= np.outer(sizes, design.noise))
    assert design.noise.max() < 2e-3


@pytest.mark.parametrize("planted", [None, 1e9, 1e4, 3.0])
@pytest.mark.parametrize("reweighted", [False, True])
def test_a_folds_moments_are_those_of_its_own_rows(planted, reweighted):
    """Also if a column varies only, or mostly, in the rows held out."""
    rng = np.random.default_rng(0)
    values, weight = np.column_stack([DENSE, X]), rng.integers(0, 9, len(X)) / 2
    weight[10] = 1
    if planted is not None:
        values[10, [0, -4]] = planted
    matrix = as_matrix(values)
    matrix.moments(weight / weight.sum())
    weight = weight * (np.arange(len(X)) % 10 > 0) * (1 + reweighted * rng.random(len(X)))
    mean, variance = matrix.moments(weight / weight.sum())
    expected = np.average(values, 0, weight)
    np.testing.assert_allclose(mean, expected, rtol=1e-12)
    spread = np.average((values - expected) ** 2, 0, weight)
    np.testing.assert_allclose(variance, spread, rtol=1e-12, atol=1e-28)


@pytest.mark.parametrize("form", ["booleans", "shifted and scaled"])
def test_a_table_of_indicators_is_solved_as_sparse_and_certified(form, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.random((4096, 400)) < 0.01
    y = rng.random(4096) < np.where(X[:, :30].any(1), 0.7, 0.2)
    if form != "booleans":
        X = 1e6 - X * rng.lognormal(size=400)
        X[:, 5] = 1e9 + y + rng.normal(size=4096)  # like a time stamp: dense, and far from 0
    monkeypatch.delattr("nonconvex_ag.regression.screening._dense_set.DenseSet._load")
    fit = ncag.fit_path(X, y, family="binomial", penalty="lasso", lambdas=[0.01, 0.003])
    oracles.assert_stationary(fit, X.astype(float), y.astype(float))
    assert fit.num_active[-1] > 100


def test_the_squares_of_a_large_design_keep_four_digits_from_a_few_of_the_weights(monkeypatch):
    monkeypatch.setattr("nonconvex_ag.data.storage._standardized._LARGE", 0)
    rng = np.random.default_rng(0)
    X, eta = rng.normal(size=(300, 3000)), np.outer(np.linspace(0, 2, 30), rng.normal(size=300))
    weights = np.geomspace(1e-9, 1e9, 30)[:, None] / np.cosh(eta / 2) ** 2
    design = Standardized(as_matrix(X), np.full(300, 1 / 300), True, True)
    passed, squares = [], design.matrix.squares
    monkeypatch.setattr(design.matrix, "squares", lambda w, c: passed.extend(w) or squares(w, c))
    expected = weights @ ((X - X.mean(0)) / X.std(0)) ** 2
    np.testing.assert_allclose(design.squares(weights), expected, rtol=1e-4)
    assert len(passed) < 10
