"""However the engine holds its columns, the answers are those of the plain problem."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nonconvex_ag as ncag
from nonconvex_ag.regression import _gram, _subset, _twins
from tests import oracles

FOLDS = np.arange(120) % 3
LASSO = {"penalty": "lasso", "l1_ratio": 0.5, "rtol": 1e-9}


@pytest.fixture(autouse=True)
def poisoned_memory(monkeypatch):
    """Buffers that are not cleared start as NaN, so reading one too far shows."""
    empty = np.empty

    def poisoned(shape, dtype=float, *rest, **options):
        if dtype is np.uint8:
            return np.full(shape, 255, dtype)
        return empty(shape, dtype, *rest, **options)

    monkeypatch.setattr(np, "empty", poisoned)


@pytest.fixture
def shared_folds(monkeypatch):
    """The pools of the folds that took their matrix from the whole data's."""
    pools, init = [], _gram.FoldPool.__init__

    def record(self, *args, **options):
        init(self, *args, **options)
        pools.append(self)

    monkeypatch.setattr(_gram.FoldPool, "__init__", record)
    return pools


def assert_scores_match_separate_fits(X, y, weight, **options):
    options = {**LASSO, "lambdas": np.geomspace(1, 0.01, 6), **options}
    cv, errors = ncag.cv_path(X, y, folds=FOLDS, sample_weight=weight, **options), 0
    for test in (np.equal(FOLDS, k) for k in range(3)):
        fit = ncag.fit_path(X[~test], y[~test], sample_weight=weight[~test], **options)
        errors += (fit.predict(X[test]) - y[test]) ** 2 @ weight[test]
    np.testing.assert_allclose(cv.mean, errors / weight.sum(), rtol=1e-6)


@pytest.mark.parametrize("p", [30, 1100])
@pytest.mark.parametrize("options", [{}, {"standardize": False}, {"fit_intercept": False}])
def test_folds_that_share_a_gram_matrix_match_separate_fits(p, options, shared_folds):
    X, y = oracles.data(n=120, p=p)
    X[:, 5] = np.arange(120) == 17  # constant in one fold
    X[:, 6] = np.where(FOLDS == 1, X[:, 6], X[:, 0])  # a twin in one fold
    X[:, 7], X[:, 8] = 2.0, -X[:, 1]
    weight = np.random.default_rng(0).integers(0, 4, 120) / 2
    assert_scores_match_separate_fits(X, y, weight, **options)
    assert [pool._downdate is not None for pool in shared_folds] == [p > 1000] * 3


def test_a_fold_that_holds_out_a_huge_outlier_makes_its_own_matrix(shared_folds):
    X, y = oracles.data(n=120)
    X[4, 0] = 1e9
    assert_scores_match_separate_fits(X, y, np.ones(120))
    assert len(shared_folds) == 2


def test_a_large_cross_validation_compiles_one_descent(compilations, shared_folds):
    X, y = oracles.data(n=200, p=1300)
    ncag.cv_path(X, y, folds=7, num_lambdas=10, lambda_min_ratio=0.01)
    assert len(shared_folds) == 7
    assert compilations.count("jit(descend)") == 1


@pytest.mark.parametrize("p", [700, 1500, 3100])
def test_a_long_path_on_correlated_columns_is_certified(p):
    """The first takes in all its columns, the second grows to, and the third must replace them."""
    rng = np.random.default_rng(0)
    X = np.cumsum(rng.normal(size=(300, p + 10)), 1)
    X = X[:, 10:] - X[:, :-10]
    y = X[:, ::100].sum(1) + 3 * rng.normal(size=300)
    fit = ncag.fit_path(X, y, lambda_min_ratio=0.01)
    np.testing.assert_allclose(fit.kkt, oracles.assert_stationary(fit, X, y), atol=1e-10)


def test_groups_far_along_a_large_working_set_move_together():
    X, y = oracles.data(n=400, p=900)
    groups = np.arange(900) % 300
    fit = ncag.fit_path(X, y, groups=groups, num_lambdas=20, lambda_min_ratio=0.02)
    oracles.assert_stationary(fit, X, y, groups=groups)


@pytest.mark.parametrize("size", [1e50, 1e80, 1e120])
def test_huge_unstandardized_columns_give_the_rescaled_fit(size):
    X, y = oracles.data()
    options = {"standardize": False, "penalty": "lasso", "rtol": 1e-9, "num_lambdas": 10}
    huge, plain = (ncag.fit_path(scale * X, y, **options) for scale in (size, 1))
    np.testing.assert_allclose(huge.coef * size, plain.coef, atol=1e-7)


def test_the_order_of_rows_does_not_change_the_minimum_at_a_tight_tolerance():
    """Near the limit of float32 the step size can explode, and few rows are easily interpolated."""
    rng = np.random.RandomState(42)
    X, y, weight = rng.rand(15, 30), rng.randint(0, 3, 15), rng.randint(0, 5, 15)
    plain = ncag.fit_path(X, y, sample_weight=weight, lambdas=0.1, rtol=1e-6)
    for rows in (rng.permutation(15) for _ in range(100)):
        fit = ncag.fit_path(X[rows], y[rows], sample_weight=weight[rows], lambdas=0.1, rtol=1e-11)
        np.testing.assert_allclose(fit.coef, plain.coef, atol=1e-4)


@pytest.mark.parametrize("platform", ["cpu", "default"])
def test_a_subset_keeps_its_places_and_appends_in_order(platform, monkeypatch):
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *a, **ways: ways[platform](*a))
    subset = _subset.Subset(jnp.zeros(4, jnp.int32), jnp.full(24, -1, jnp.int32), jnp.int32(0))
    for slots in ([0, 6], [2, 6, 23]):
        subset = subset.including(jnp.isin(jnp.arange(24), jnp.array(slots)))
    assert subset.order.tolist() == [0, 6, 2, 23]
    assert subset.place.tolist() == [0, -1, 2, -1, -1, -1, 1, *[-1] * 16, 3]
    assert subset.size == 4


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.integers(1, 400))
def test_the_first_of_each_kind_leads_unless_a_rival_is_of_its_kind(seed, kinds):
    rng = np.random.default_rng(seed)
    kind = rng.integers(0, kinds, 500)
    prints = np.abs(rng.normal(size=(kinds, _twins.PROBES)))[kind] * rng.uniform(1, 9, (500, 1))
    prints *= rng.normal(1, 1e-5, prints.shape)
    leading = _twins.Twins(prints).leading(np.arange(400), np.arange(400, 500), np.ones(500))
    assert leading.tolist() == [kind[j] not in np.r_[kind[:j], kind[400:]] for j in range(400)]
