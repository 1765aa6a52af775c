"""However the engine holds its columns, the answers are those of the plain problem."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nonconvex_ag as ncag
from nonconvex_ag.core.problem import representatives
from tests import oracles

pytestmark = pytest.mark.filterwarnings("ignore:The best lambda is the grid")  # these are short
FOLDS = np.arange(120) % 3
LASSO = {"penalty": "lasso", "l1_ratio": 0.5, "rtol": 1e-9}


def assert_scores_match_separate_fits(X, y, weight, **options):
    options = {**LASSO, "lambdas": np.geomspace(1, 0.01, 6), **options}
    cv, errors = ncag.cv_path(X, y, folds=FOLDS, sample_weight=weight, **options), 0
    for test in (np.equal(FOLDS, k) for k in range(3)):
        fit = ncag.fit_path(X[~test], y[~test], sample_weight=weight[~test], **options)
        errors += (fit.predict(X[test]) - y[test]) ** 2 @ weight[test]
    np.testing.assert_allclose(cv.mean, errors / weight.sum(), rtol=1e-6)


@pytest.mark.parametrize("p", [30, 1100])
@pytest.mark.parametrize("options", [{}, {"standardize": False}, {"fit_intercept": False}])
@pytest.mark.slow
def test_folds_with_constant_and_duplicate_columns_match_separate_fits(p, options):
    X, y = oracles.data(n=120, p=p)
    X[:, 5] = np.arange(120) == 17  # constant in one fold
    X[:, 6] = np.where(FOLDS == 1, X[:, 6], X[:, 0])  # a duplicate in one fold
    X[:, 7], X[:, 8] = 2.0, -X[:, 1]
    weight = np.random.default_rng(0).integers(0, 4, 120) / 2
    assert_scores_match_separate_fits(X, y, weight, **options)


def test_a_fold_that_holds_out_a_huge_outlier_matches_a_separate_fit():
    X, y = oracles.data(n=120)
    X[4, 0] = 1e9
    assert_scores_match_separate_fits(X, y, np.ones(120))


def test_folds_in_threads_compile_no_more_than_the_path_did(compilations):
    X, y = oracles.data(n=200, p=1300)
    options = {"num_lambdas": 10, "lambda_min_ratio": 0.01, "upper": 9}  # no other test's program
    ncag.fit_path(X, y, **options)
    assert "jit(solve_lambdas)" in compilations
    compilations.clear()
    ncag.cv_path(X, y, folds=7, **options)
    assert "jit(solve_lambdas)" not in compilations


@pytest.mark.parametrize("p", [700, 1500, 3100])
def test_a_long_path_on_correlated_columns_is_certified(p):
    rng = np.random.default_rng(0)
    X = np.cumsum(rng.normal(size=(300, p + 10)), 1)
    X = X[:, 10:] - X[:, :-10]
    y = X[:, ::100].sum(1) + 3 * rng.normal(size=300)
    fit = ncag.fit_path(X, y, lambda_min_ratio=0.01)
    np.testing.assert_allclose(fit.kkt, oracles.assert_stationary(fit, X, y), atol=1e-10)


@pytest.mark.slow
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


def test_a_step_size_that_rounding_has_shrunk_does_not_stall_a_tight_tolerance():
    for seed in range(200, 440):
        rng = np.random.default_rng(seed)
        X, y = rng.random((27, 30)), rng.integers(0, 3, 27)
        oracles.assert_stationary(ncag.fit_path(X, y, lambdas=0.1, rtol=1e-9), X, y, rtol=1e-9)


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.integers(1, 400))
def test_the_first_of_each_kind_leads_unless_a_rival_is_of_its_kind(seed, kinds):
    rng = np.random.default_rng(seed)
    kind = rng.integers(0, kinds, 500)
    prints = (
        rng.normal(size=(15, kinds))[:, kind] * rng.uniform(1, 9, 500) * rng.choice([-1, 1], 500)
    )
    prints *= rng.normal(1, 1e-5, prints.shape)
    leading = representatives(prints, np.repeat([1, np.inf], [400, 100]), 1e-4)[:400]
    assert leading.tolist() == [kind[j] not in np.r_[kind[:j], kind[400:]] for j in range(400)]
