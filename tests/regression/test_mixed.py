import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import nonconvex_ag as ncag
from nonconvex_ag.regression import _kinship, _related
from tests import oracles

GROUP = np.arange(100) % 20
FACTOR = np.eye(20)[GROUP]
K = FACTOR @ FACTOR.T
X, y = oracles.data()
y = y + 1.5 * np.random.default_rng(1).normal(size=20)[GROUP]
FORMS = {"matrix": K, "factor": FACTOR, "labels": np.array([f"family {g}" for g in GROUP])}


def restricted_likelihood_eta(fixed):
    def deviance(eta):
        inverse = np.linalg.inv(eta * K + (1 - eta) * np.eye(100))
        information = fixed.T @ inverse @ fixed
        r = y - fixed @ np.linalg.solve(information, fixed.T @ inverse @ y)
        logs = np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]
        return logs + (100 - fixed.shape[1]) * np.log(r @ inverse @ r)

    return minimize_scalar(deviance, bounds=(0, 0.99), options={"xatol": 1e-7}).x


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_kinship_matches_cholesky_whitening(form):
    factor = np.r_[0.0, np.ones(11)]
    fit = ncag.fit_mixed_path(X, y, kinship=FORMS[form], penalty_factor=factor, num_lambdas=10)
    assert fit.eta == pytest.approx(
        restricted_likelihood_eta(np.c_[np.ones(100), X[:, 0]]), abs=1e-4
    )

    root = np.linalg.cholesky(fit.eta * K + (1 - fit.eta) * np.eye(100))
    Z = np.linalg.solve(root, np.c_[np.ones(100), (X - X.mean(0)) / X.std(0)])
    residuals = np.linalg.solve(root, (fit.predict(X) - y).T)
    for lam, coef, gradient in zip(fit.lambdas, fit.coef, residuals.T @ Z / 100, strict=True):
        assert (
            oracles.residual("mcp", np.r_[0, coef * X.std(0)], gradient, lam * np.r_[0, factor])
            < 1e-4 * lam
        )
    np.testing.assert_allclose(fit.deviance, np.mean(residuals**2, 0))

    effect = -fit.eta * K[:7] @ np.linalg.solve(root.T, residuals)
    np.testing.assert_allclose(
        fit.predict(X[:7], kinship=FORMS[form][:7]), fit.predict(X[:7]) + effect.T
    )
    model = fit.at(fit.lambdas[4])
    np.testing.assert_allclose(
        model.predict(X[:7], kinship=FORMS[form][:7]), model.predict(X[:7]) + effect[:, 4]
    )


def test_eta_of_zero_is_the_ordinary_path_and_a_new_group_gets_no_effect():
    fit = ncag.fit_mixed_path(X, y, kinship=GROUP, eta=0, rtol=1e-9)
    np.testing.assert_allclose(fit.coef, ncag.fit_path(X, y, rtol=1e-9).coef, atol=1e-7)
    fit = ncag.fit_mixed_path(X, y, kinship=GROUP, eta=0.5)
    np.testing.assert_array_equal(fit.predict(X[:2], kinship=[-1, 99]), fit.predict(X[:2]))


def test_a_large_matrix_gets_eta_by_quadrature(monkeypatch):
    monkeypatch.setattr(_kinship, "_EXACT_ROWS", 10)
    fit = ncag.fit_mixed_path(X, y, kinship=K, num_lambdas=2)
    assert fit.eta == pytest.approx(restricted_likelihood_eta(np.ones((100, 1))), abs=0.02)
    with pytest.raises(ValueError, match="not positive semidefinite"):
        ncag.fit_mixed_path(X, y, kinship=K - 0.3 * np.eye(100))


def test_50_000_grouped_samples_fit():
    rng, group = np.random.default_rng(0), np.arange(50_000) // 5
    X = rng.normal(size=(50_000, 12))
    y = 0.1 * X[:, 4] + rng.normal(size=10_000)[group] + rng.normal(size=50_000)
    fit = ncag.fit_mixed_path(X, y, kinship=group, lambdas=0.03)
    assert fit.eta == pytest.approx(0.5, abs=0.02)
    assert fit.at(0.03).active.tolist() == [4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinship": np.triu(K)}, r"not symmetric: \[0, 20\]"),
        ({"kinship": K - 0.3 * np.eye(100)}, "not positive semidefinite.*-0.3"),
        ({"kinship": K[1:]}, "X has 100 rows"),
        ({"kinship": K * np.nan}, r"kinship\[0, 0\] is nan"),
        ({"kinship": K, "eta": 1}, "eta is 1.0"),
        ({"kinship": K, "family": "poisson"}, "gaussian family"),
    ],
)
def test_a_bad_kinship_is_explained(options, message):
    with pytest.raises(ValueError, match=message):
        ncag.fit_mixed_path(X, y, **options)


@pytest.mark.parametrize("eta", [None, 0.5])
def test_a_failed_conjugate_gradient_solve_is_an_error(monkeypatch, eta):
    monkeypatch.setattr(_related, "_limit", lambda rows: 1)
    with pytest.raises(ValueError, match="Conjugate gradients did not converge"):
        ncag.fit_mixed_path(X, y, kinship=X[:, :3], eta=eta)
