"""What every family promises, a user's own too."""

import io

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from jax.scipy.special import log_ndtr, ndtr
from scipy.optimize import minimize

import nonconvex_ag as ncag
from nonconvex_ag import families
from nonconvex_ag.estimators import NonconvexRegressor
from tests import oracles


class Probit(ncag.Family):
    def loss(self, y, eta):
        return -log_ndtr(jnp.where(y > 0, eta, -eta))

    def mean(self, eta):
        return ndtr(eta)


class Squares(ncag.Family):
    """No likelihood, unless ``sd`` happens to be right."""

    def __init__(self, sd=1.0):
        self.sd = sd

    def loss(self, y, eta):
        return ((y - eta) / self.sd) ** 2 / 2

    def mean(self, eta):
        return eta


def having(loss):
    return type("Own", (ncag.Family,), {"loss": lambda _, y, eta: loss(y, eta), "mean": jnp.exp})()


SLOW = pytest.mark.slow
EVERY = [
    pytest.param(family, like, id=family.name, marks=[] if family.name == "Probit" else [SLOW])
    for family, like in [
        (families.Gaussian(), "gaussian"),
        (families.Huber(1.0), "huber"),
        (families.Binomial(), "binomial"),
        (families.Poisson(), "poisson"),
        (families.NegativeBinomial(2.0), "poisson"),
        (families.Gamma(), "poisson"),
        (families.Tweedie(1.3), "poisson"),
        (families.Quantile(0.3, 0.2), "gaussian"),
        (families.Multinomial(), "multinomial"),
        (families.Cox("breslow"), "cox"),
        (Probit(), "binomial"),
        (Squares(2.0), "gaussian"),
    ]
]


@pytest.mark.parametrize(("family", "like"), EVERY)
def test_it_minimizes_its_own_loss_and_predicts_its_own_mean_after_loading_too(x64, family, like):
    X, y = oracles.data(like, p=4)
    y = y + (family.name == "gamma")
    cv = ncag.cv_path(X, y, family=family, penalty="lasso", folds=2, lambdas=[0.05, 0], rtol=1e-8)
    fit, shape = cv.path, cv.path.coef[0].shape

    def loss(coef, intercept):
        return family.loss(y, X @ coef + jnp.asarray(intercept)[None]).mean()

    gradient = jax.grad(loss)(fit.coef[0], fit.intercept[0])
    scale = np.broadcast_to(X.std(0), shape[::-1]).T
    assert oracles.residual("lasso", fit.coef[0] * scale, np.asarray(gradient) / scale, 0.05) < 1e-8
    drop = float(loss(fit.coef[0], fit.intercept[0]) - loss(fit.coef[1], fit.intercept[1]))
    assert fit.deviance[0] - fit.deviance[1] == pytest.approx(2 * drop)
    assert np.isfinite(cv.mean).all()

    cv.save(file := io.BytesIO())
    loaded = ncag.load(io.BytesIO(file.getvalue()), family=family)
    expected = np.asarray(family.mean(jnp.asarray(X @ fit.coef[1] + fit.intercept[1])))
    np.testing.assert_allclose(loaded.path.predict(X, 0), expected, rtol=1e-12)
    assert repr(loaded.select().summary()) == repr(cv.select().summary())
    assert loaded.path.family == family.name


@pytest.mark.slow
def test_a_users_probit_has_the_intervals_of_statsmodels_on_a_raw_table():
    X, y = oracles.table("AER", "CreditCard", "majorcards")
    X = X[:, [0, 1, 2, 5, 6, 7]]
    ours = ncag.fit_path(X, y, family=Probit(), lambdas=0).at(0)
    theirs = sm.Probit(y, sm.add_constant(X)).fit(disp=0, tol=1e-12)
    table = ours.summary().to_frame().sort_index()
    np.testing.assert_allclose(table[["lower", "upper"]], theirs.conf_int()[1:], rtol=1e-5)
    assert ours._fit.deviance[0] == pytest.approx(-2 * theirs.llf / len(y))


@SLOW
def test_a_loss_that_is_no_likelihood_gets_sandwich_intervals_and_says_so():
    X, y = oracles.data(p=4)
    summary = ncag.fit_path(X, 30 * y, family=Squares(), lambdas=0).at(0).summary()
    theirs = sm.OLS(30 * y, sm.add_constant(X)).fit(cov_type="HC1")
    table = summary.to_frame().sort_index()
    np.testing.assert_allclose(table[["lower", "upper"]], theirs.conf_int()[1:], rtol=1e-6)
    assert "sandwich" in repr(summary)


@SLOW
def test_a_users_family_gives_the_path_of_the_built_in_one_with_weights_and_an_offset():
    X, y = oracles.data("poisson")
    options = {"sample_weight": np.arange(100) % 3, "offset": X[:, 5] / 9, "num_lambdas": 9}
    own, usual = (
        ncag.fit_path(X, y + 1, family=family, penalty="lasso", rtol=1e-8, **options)
        for family in (having(lambda y, eta: y * jnp.exp(-eta) + eta - jnp.log(y)), "gamma")
    )
    np.testing.assert_allclose(own.lambdas, usual.lambdas)
    np.testing.assert_allclose(own.coef, usual.coef, atol=1e-7)
    np.testing.assert_allclose(own.deviance, usual.deviance)
    fitted = NonconvexRegressor(0.0, family=Squares()).fit(X, y)
    np.testing.assert_allclose(fitted.coef_, np.linalg.lstsq(np.c_[X, np.ones(100)], y)[0][:-1])


@SLOW
def test_a_users_family_ends_at_separation_and_refuses_what_cannot_be_derived():
    X, _ = oracles.data(p=4)
    with pytest.warns(ncag.SeparationWarning):
        fit = ncag.fit_path(X, X[:, 0] > X[:, 0].mean(), family=Probit())
    assert "saturated" in fit.stop_reason
    with pytest.raises(ValueError, match="may leave out a constant"):
        fit.at(fit.lambdas[0]).log_likelihood()


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (Probit, r"must be an instance: Probit\(\)"),
        (having(lambda y, eta: y * eta), r"no least value for y\[0\]"),
        (having(lambda y, eta: jnp.mean((y - eta) ** 2)), "one value for each row"),
        (having(lambda y, eta: np.square(np.asarray(y - eta))), "written in jax.numpy"),
    ],
)
def test_a_bad_family_is_named(family, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ncag.fit_path(*oracles.data(), family=family)


@SLOW
def test_loading_needs_the_family_that_was_fitted():
    ncag.fit_path(*oracles.data(p=4), family=Squares(2.0), lambdas=0.1).save(file := io.BytesIO())
    for family, message in [(None, "Pass family="), (Probit(), "was Squares"), (Squares(), "had")]:
        with pytest.raises(ValueError, match=message):
            ncag.load(io.BytesIO(file.getvalue()), family=family)
    with pytest.raises(TypeError, match="cannot extend a built-in"):
        type("Mine", (families.Gaussian,), {})


@SLOW
@pytest.mark.parametrize(
    ("options", "theirs"),
    [
        ({"family": "gamma"}, sm.families.Gamma(sm.families.links.Log())),
        ({"family": "negative_binomial", "theta": 2.0}, sm.families.NegativeBinomial(alpha=0.5)),
    ],
)
def test_a_penalized_fit_minimizes_the_deviance_of_statsmodels(options, theirs):
    X, y = oracles.table("MASS", "Boston", "rad")
    Z, lam = (X - X.mean(0)) / X.std(0), 0.05

    def objective(v):  # each coefficient is the difference of two that are not negative
        mean = np.exp(v[0] + Z @ (v[1:14] - v[14:]))
        return theirs.deviance(y, mean) / 2 / len(y) + lam * v[1:].sum()

    bounds, tight = [(None, None)] + [(0, None)] * 26, {"ftol": 1e-15, "gtol": 1e-10}
    best = minimize(objective, np.zeros(27), jac="3-point", bounds=bounds, options=tight).x
    fit = ncag.fit_path(X, y, penalty="lasso", lambdas=lam, rtol=1e-8, **options)
    np.testing.assert_allclose(fit.coef[0] * X.std(0), best[1:14] - best[14:], atol=1e-5)
