"""``lambda_max``, the default grid, and continuation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nonconvex_ag as ncag
from tests import oracles

pytestmark = pytest.mark.usefixtures("x64")
X, y = oracles.data()
START = ncag.Params(np.zeros(12), 0.0)


def squares(x, y):
    return jnp.mean((X @ x.coef + x.intercept - y) ** 2) / 2


def near(x, target):
    return jnp.sum((x - target) ** 2) / 2


def test_a_users_loss_gets_a_grid_from_lambda_max_with_its_free_entries_fitted_first():
    weights, free = np.r_[0, np.linspace(0.5, 2, 11)], np.c_[np.ones(100), X[:, 0]]
    residual = y - free @ np.linalg.lstsq(free, y)[0]
    top = np.max(np.abs(X.T @ residual)[1:] / weights[1:]) / 100
    path = ncag.ag_path(squares, ncag.MCP(weights=weights), START, num_lambdas=5, args=(y,))
    np.testing.assert_allclose(path.lam, top * np.geomspace(1, 0.01, 5), rtol=1e-9)
    assert path.converged.all()
    assert not path.x.coef[0, 1:].any()
    assert path.x.coef[1, 1:].any()


TARGET = np.array([[3.0, -1.0, 0.5], [-4.0, 2.0, 0.0]])


@pytest.mark.parametrize(
    ("penalty", "top"),
    [
        (ncag.Spectral(ncag.MCP()), np.linalg.norm(TARGET, 2)),
        (ncag.SCAD(groups="columns"), 5),
        (ncag.L1(lower=0.0), 3),
        pytest.param(ncag.TotalVariation(ncag.L1(), axes=1), 10 / 3, marks=pytest.mark.slow),
        # The first column shrinks to (3 - lam, 4 - lam), whose norm is lam.
        pytest.param(ncag.L1() + ncag.MCP(groups="columns"), 7 - 24**0.5, marks=pytest.mark.slow),
    ],
)
def test_lambda_max_is_the_dual_norm_of_the_gradient(penalty, top):
    assert ncag.lambda_max(near, penalty, np.ones((2, 3)), args=(TARGET,)) == pytest.approx(top)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"method": ncag.AdaptiveAG()}, {"mode": "parallel"}])
def test_at_a_given_lambda_max_every_penalized_entry_is_exactly_zero(options):
    for seed in range(12):
        X, y = oracles.data("binomial", seed=seed)
        top = np.abs(X.T @ (y - y.mean())).max() / 100
        path = ncag.ag_path(ncag.Logistic(X, y), ncag.MCP(), START, [2 * top, top], **options)
        assert path.converged.all()
        assert not path.x.coef.any()


@pytest.mark.slow
def test_a_default_grid_is_differentiated_with_its_lambda_max():
    @jax.jit
    def total(t):
        loss = ncag.LeastSquares(
            X + t * np.cos(X), y + t * X[:, 0], sample_weight=1 + t * X[:, 1] ** 2
        )
        path = ncag.ag_path(loss, ncag.L1(), START, num_lambdas=4, standardize=True, rtol=1e-11)
        return path.x.coef[1:].sum() + path.x.intercept[1] + path.lam[0]

    assert jax.grad(total)(0.1) == pytest.approx(
        float(total(0.10001) - total(0.09999)) / 2e-5, rel=1e-4
    )


@pytest.mark.slow
def test_continuation_completes_a_matrix_that_a_cold_start_does_not():
    rng = np.random.default_rng(0)
    whole = rng.normal(size=(40, 3)) @ rng.normal(size=(3, 30))
    seen, noisy = rng.random(whole.shape) < 0.45, whole + 0.1 * rng.normal(size=whole.shape)

    def loss(x):
        return jnp.sum(jnp.where(seen, x - noisy, 0) ** 2) / 2

    cold, warm = (
        ncag.ag_solve(loss, ncag.Spectral(ncag.MCP(1.0)), 0 * whole, continuation=each)
        for each in (False, True)
    )
    assert (warm.converged, warm.lam) == (True, 1.0)
    assert np.linalg.norm(warm.x - whole) < 0.08 * np.linalg.norm(whole)
    assert np.linalg.norm(cold.x - whole) > 0.3 * np.linalg.norm(whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_lambdas": 0}, "num_lambdas is 0"),
        ({"lambda_min_ratio": 1}, r"lambda_min_ratio is 1.0, but must be in \(0, 1\)"),
        ({"max_active": -1}, "max_active is -1"),
        ({"max_active": 3, "mode": "parallel"}, 'needs mode="warm"'),
        ({"standardize": True}, "needs a built-in loss"),
        ({"n_lambdas": 3}, "n_lambdas is not an option"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ncag.ag_path(squares, ncag.L1(), START, args=(y,), **options)
