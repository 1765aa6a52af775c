"""Defaults that must hold on ordinary data."""

import numpy as np
import pytest

import nonconvex_ag as ncag
from tests import oracles


@pytest.mark.parametrize("l1_ratio", [0, 0.01, 0.5])
@pytest.mark.parametrize("unit", [1e-9, 1])
def test_a_grid_with_a_ridge_term_runs_from_no_fit_to_least_squares(l1_ratio, unit):
    X, y = oracles.table("AER", "HousePrices", "price")
    fit = ncag.fit_path(X, unit * y, penalty="lasso", l1_ratio=l1_ratio)
    least = np.linalg.lstsq(X - X.mean(0), unit * (y - y.mean()))[1][0] / len(y)
    assert fit.deviance[0] > 0.99 * fit.null_deviance
    assert fit.deviance[-1] < 1.001 * least


def test_hubers_delta_is_that_of_y_less_the_offset():
    (X, y), offset = oracles.data("huber"), np.linspace(-1e3, 1e3, 100)
    plain, shifted = (
        ncag.fit_path(X, y + v, offset=v, family="huber", lambdas=0) for v in (0 * offset, offset)
    )
    np.testing.assert_allclose(shifted.coef, plain.coef, atol=1e-8)


def test_proportions_with_weights_are_their_rows_of_successes_and_failures():
    X, trials = oracles.data(n=30, p=3)[0], np.full(30, 10)
    for successes in (np.arange(30) % 11, np.where(X[:, 0] > X[:, 0].mean(), 6, 2)):
        options = {"family": "binomial", "penalty": "lasso", "lambdas": 0.01, "rtol": 1e-9}
        rates = ncag.fit_path(X, successes / trials, sample_weight=trials, **options)
        rows = ncag.fit_path(
            X.repeat(10, 0), (np.arange(10) < successes[:, None]).ravel(), **options
        )
        np.testing.assert_allclose(rates.predict(X), rows.predict(X), atol=1e-7)


def test_relative_risk_is_against_the_training_mean_and_never_overflows():
    X, y = oracles.data("cox")
    X[:, 0] += 20_000
    model = ncag.fit_path(X, y, family="cox", lambdas=0).at(0)
    expected = np.exp((X - X.mean(0)) @ model.coef)
    np.testing.assert_allclose(model.predict(X, kind="relative_risk"), expected)
    with pytest.warns(UserWarning, match="relative_risk"):
        model.predict(X)


@pytest.mark.slow
def test_cox_weights_count_rows_without_repeating_them():
    X, y = oracles.data("cox", 40, 3)
    weight = np.random.default_rng(0).integers(0, 30, 40)
    counted = ncag.fit_path(X, y, family="cox", sample_weight=weight, lambdas=0)
    repeated = ncag.fit_path(X.repeat(weight, 0), y.repeat(weight, 0), family="cox", lambdas=0)
    np.testing.assert_allclose(counted.coef, repeated.coef, atol=1e-8)
    np.testing.assert_allclose(counted.deviance, repeated.deviance, rtol=1e-8)
    np.testing.assert_allclose(counted.survival(X, [2, 5]), repeated.survival(X, [2, 5]), atol=1e-8)
    survey = ncag.fit_path(X, y, family="cox", sample_weight=weight * 10**7, lambdas=0)
    np.testing.assert_allclose(survey.coef, repeated.coef, atol=0.02)


def test_a_ridge_term_gives_separable_classes_a_whole_path():
    X, _ = oracles.data()
    fit = ncag.fit_path(X, X[:, 0] > X[:, 0].mean(), family="binomial", l1_ratio=0.99)
    assert len(fit.lambdas) == 100
    assert fit.deviance[-1] < 0.01 * fit.null_deviance


def test_auto_gamma_follows_the_curvature_and_the_fit_is_stationary_for_it():
    X, y = oracles.data("binomial")
    options = {"family": "binomial", "gamma": "auto", "lambdas": [0.1, 0.03]}
    noise = np.random.default_rng(0).normal(size=(100, 1))
    empty, fit = (ncag.fit_path(Z, y, **options) for Z in (noise, X))
    assert empty.gamma == pytest.approx(3 * 1.25 / y.var(), 0.05)
    chance = ncag.fit_path(X, y, family="binomial", lambdas=0).predict(X, 0)
    assert empty.gamma < fit.gamma < 3 * 1.25 * y.var() / np.mean(chance * (1 - chance)) ** 2
    oracles.assert_stationary(fit, X, y)
    assert ncag.fit_path(X, y, gamma="auto", lambdas=0.1).gamma == 3
    with pytest.raises(ValueError, match="gamma is 'best'"):
        ncag.fit_path(X, y, gamma="best")
