"""Every entrywise penalty is certified by `fit_path`, and agrees with the core."""

import io

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import nonconvex_ag as ncag
from tests import oracles

X, y = oracles.data()
SLOW = pytest.mark.slow


class Exponential(ncag.Penalty):
    rate: float = 0.3

    def smooth(self, t, lam):
        return -self.lam * (jnp.expm1(-self.rate * t) / self.rate + t)  # it reads its own lambda


class Steep(ncag.Penalty):
    def convex(self, t, lam):
        return 2 * lam * t

    def shrink(self, t, lam, step):
        return jnp.maximum(t - 2 * lam * step, 0)


class Ridge(ncag.Penalty):
    def convex(self, t, lam):
        return lam * t**2

    def shrink(self, t, lam, step):
        return t / (1 + 2 * lam * step)


# Each with its slope in NumPy.
EVERY = {
    "Exponential": (Exponential(), lambda t, lam: lam * np.exp(-0.3 * t)),
    "Steep": (Steep(), lambda t, lam: 2 * lam + 0 * t),
    "Sum": (ncag.L1(0.5) + ncag.MCP(), lambda t, lam: lam / 2 + oracles.slope("mcp", t, lam)),
    "lasso": (ncag.L1(), lambda t, lam: lam + 0 * t),
    "mcp": (ncag.MCP(gamma=8), lambda t, lam: oracles.slope("mcp", t, lam, 8)),
    "scad": (ncag.SCAD(0.1), lambda t, lam: oracles.slope("scad", t, lam)),
    "logsum": (ncag.LogSum(), lambda t, lam: oracles.slope("logsum", t, lam)),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name == "Exponential" else [SLOW]) for name in EVERY]
)
@pytest.mark.slow
def test_a_path_starts_at_lambda_max_is_stationary_and_is_the_cores(x64, name):
    (penalty, slope), Z = EVERY[name], (X - X.mean(0)) / X.std(0)
    fit = ncag.fit_path(X, y, penalty=penalty, num_lambdas=10, rtol=1e-8)
    assert fit.lambdas[0] == pytest.approx(np.abs(Z.T @ y).max() / 100 / slope(0, 1))
    for lam, b, fitted in zip(fit.lambdas, fit.coef * X.std(0), fit.predict(X), strict=True):
        gradient, limit = Z.T @ (y - fitted) / 100, slope(np.abs(b), lam)
        excess = np.where(b == 0, np.abs(gradient) - limit, np.abs(gradient - np.sign(b) * limit))
        assert excess.max() < 3e-8 * lam
    fit.save(file := io.BytesIO())
    assert ncag.load(io.BytesIO(file.getvalue())).penalty == name

    x0, options = ncag.Params(np.zeros(12), 0.0), {"standardize": True, "method": ncag.AdaptiveAG()}
    path = ncag.ag_path(ncag.LeastSquares(X, y), penalty, x0, num_lambdas=10, rtol=1e-8, **options)
    np.testing.assert_allclose(path.x.coef, fit.coef, atol=1e-6)


@SLOW
def test_a_users_penalty_that_lets_go_warns_of_separation():
    class Own(ncag.Penalty):
        def smooth(self, t, lam):
            return ncag.MCP().smooth(t, lam)

    X, y = oracles.data("binomial")
    X[:, 5] = (y == 1) & (np.arange(100) < 20)
    with pytest.warns(ncag.SeparationWarning, match="column 5"):
        ncag.fit_path(X, y, family="binomial", penalty=Own(), lambdas=[0.02])


@SLOW
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_mcp_is_certified_on_a_working_set_of_sparse_columns(family):
    rng = np.random.default_rng(0)
    X = (rng.random((4200, 80)) < 0.03) * rng.normal(size=(4200, 80))
    y = X[:, :8] @ rng.normal(0, 2, 8) + rng.logistic(size=4200)
    y = y if family == "gaussian" else 1.0 * (y > 0)
    fit = ncag.fit_path(
        scipy.sparse.csc_array(X), y, family=family, num_lambdas=10, lambda_min_ratio=0.1
    )
    oracles.assert_stationary(fit, X, y)
    assert fit.num_active[-1] >= 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": ncag.Spectral(ncag.L1())}, "Use ag_path"),
        ({"penalty": ncag.MCP(weights=np.ones(12))}, "pass penalty_factor="),
        ({"penalty": ncag.MCP}, "must be an instance"),
        ({"penalty": Ridge()}, "slope at 0"),
        ({"penalty": Exponential(), "gamma": 3}, "Exponential has none"),
        ({"penalty": ncag.MCP(gamma=0.5)}, "greater than 1"),
    ],
)
def test_what_cannot_be_screened_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ncag.fit_path(X, y, **options)
