import jax
import numpy as np
import pytest

import nonconvex_ag as ncag
from nonconvex_ag import paper
from tests import oracles

KEY = jax.random.key(0)


def test_columns_are_autoregressive_and_snr_is_a_ratio_of_variances():
    X, y, coef, sigma = map(np.asarray, paper.simulate(KEY, 20_000, p=60, tau=0.7, snr=3.0))
    expected = 0.7 ** np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    np.testing.assert_allclose(X.T @ X / 20_000, expected, atol=0.04)
    assert coef @ expected @ coef / sigma**2 == pytest.approx(3, rel=1e-4)
    assert np.std(y - X @ coef) == pytest.approx(sigma, rel=0.02)


def test_replicates_vmap_and_redraw_the_papers_blocks():
    coef = np.asarray(jax.vmap(lambda key: paper.simulate(key, 2).coef)(jax.random.split(KEY, 200)))
    support = np.add.outer([0, 510, 1020, 1530, 2040], np.arange(10))
    np.testing.assert_array_equal(np.flatnonzero(coef.any(0)), support.ravel())
    np.testing.assert_allclose(coef[:, support].mean((0, 2)), [0.5, 5, 10, 20, 50], atol=0.3)
    np.testing.assert_allclose(coef[:, support].std((0, 2)), [1, 2, 3, 4, 5], rtol=0.06)


def test_the_single_logistic_design():
    X, y, coef, _ = map(np.asarray, paper.simulate(KEY, 1000, model="logistic", design="single"))
    assert (X.shape, set(y)) == ((1000, 2004), {0, 1})
    np.testing.assert_allclose(coef[coef != 0], [0.5, -0.5, 0.8, -0.8])
    assert y[X @ coef > 0].mean() > 0.6


def test_recovery_by_hand():
    truth, estimate = [2.0, 1, 0, 0, 0], [1.0, 0, 3, 0, 0]
    np.testing.assert_allclose(
        paper.recovery(estimate, truth), [11 / 5, 1 / 2, 2 / 3, 2], rtol=1e-6
    )
    assert paper.recovery(estimate, truth, count_intercept=True).ppv == pytest.approx(1 / 3)


def test_the_bootstrap_interval_has_the_asymptotic_width():
    median, low, high = paper.median_interval(KEY, np.linspace(0, 1, 401))
    assert (median, high - low) == pytest.approx((0.5, 1.96 / 401**0.5), abs=0.01)


@pytest.mark.parametrize(
    ("model", "name", "penalty"),
    [
        ("linear", "scad", ncag.SCAD(0.2)),
        ("linear", "mcp", ncag.MCP(0.2)),
        ("logistic", "lasso", ncag.L1(0.05)),
        ("logistic", "mcp", ncag.MCP(0.08)),
    ],
)
def test_coordinate_descent_reaches_its_fixed_point(x64, model, name, penalty):
    X, y = oracles.regression(200)
    family = "gaussian" if model == "linear" else "binomial"
    y = y if model == "linear" else 1.0 * (y + np.random.default_rng(0).logistic(size=200) > 0)
    fit = paper.coordinate_descent(X, y, penalty, model=model, tol=1e-10)
    coef, eta = np.asarray(fit.x.coef), X @ np.asarray(fit.x.coef) + float(fit.x.intercept)
    residual = oracles.loss_gradient(family, eta, y, np.ones(200))
    curvature = 1 if model == "linear" else 1 / (2 + 2 * np.cosh(eta)) @ X**2 / 200
    assert fit.converged
    assert oracles.residual(name, curvature * coef, X.T @ residual, penalty.lam) < 1e-8
    assert abs(residual.sum()) < 1e-8
