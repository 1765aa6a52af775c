"""``ag_path(standardize=True)`` gives `fit_path`'s answers, on real tables as they come."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import sparse

import nonconvex_ag as ncag
from bench.tables import read
from tests import oracles

pytestmark = pytest.mark.usefixtures("x64")
SLOW = pytest.mark.slow
TABLES = {
    "gaussian": (ncag.LeastSquares, "ISLR", "Hitters", "Salary"),
    "huber": (ncag.Huber, "MASS", "Boston", "medv"),
    "binomial": (ncag.Logistic, "MASS", "crabs", "sp"),  # its classes separate
    "poisson": (ncag.Poisson, "MASS", "quine", "Days"),
    "multinomial": (ncag.Multinomial, "datasets", "iris", "Species"),
    "cox": (ncag.Cox, "survival", "veteran", ["time", "status"]),
}


def table(family):
    """With a constant column, one that repeats another, and weights of which some are 0."""
    X, y, _ = read(*TABLES[family][1:], family)
    weight = np.random.default_rng(0).exponential(size=len(y)) * (np.arange(len(y)) % 7 > 0)
    return np.c_[X, np.full(len(y), 7.1), 3 - 2 * X[:, 1]], y, weight


def start(X, *classes):
    return ncag.Params(np.zeros((X.shape[1], *classes)), np.zeros(classes))


def assert_same(path, fit, X):
    count, size = len(fit.lambdas), np.abs(fit.coef[-1].T * X.std(0)).max()
    assert (path.status == ncag.Status.SKIPPED).tolist() == [
        k >= count for k in range(len(path.lam))
    ]
    np.testing.assert_allclose(path.lam[:count], fit.lambdas, rtol=1e-9)
    gaps = np.moveaxis(np.asarray(path.x.coef[:count]) - fit.coef, 1, -1) * X.std(0)
    assert np.abs(gaps).max() < 1e-4 * size
    assert not path.x.coef[0].any()
    assert (path.x.coef[count:] == path.x.coef[count - 1][None]).all()


@pytest.mark.parametrize(
    ("family", "penalty"),
    [
        ("gaussian", "mcp"),
        *(pytest.param(family, "lasso", marks=SLOW) for family in TABLES),
        *(pytest.param(family, "scad", marks=SLOW) for family in ("poisson", "cox")),
    ],
)
def test_the_grid_the_fits_and_the_end_are_those_of_fit_path(family, penalty):
    X, y, weight = table(family)
    options = {"family": family, "penalty": penalty, "sample_weight": weight, "rtol": 1e-7}
    with warnings.catch_warnings(action="ignore", category=ncag.SeparationWarning):
        fit = ncag.fit_path(
            X, y, **options, **({"huber_delta": 1.345} if family == "huber" else {})
        )
    own = {"mcp": ncag.MCP, "scad": ncag.SCAD, "lasso": ncag.L1}[penalty]()
    x0 = start(X, 3) if family == "multinomial" else start(X)
    loss = TABLES[family][0](X, y, sample_weight=weight)
    path = ncag.ag_path(loss, own, x0, standardize=True, rtol=1e-7)
    assert_same(path, fit, X)
    assert path.converged[: len(fit.lambdas)].all()
    assert (len(fit.lambdas) < 100) == (family == "binomial")
    assert not path.x.coef[:, -2:].any()
    if family not in ("cox", "multinomial"):
        np.testing.assert_allclose(path.x.intercept[:40], fit.intercept[:40], rtol=1e-4, atol=1e-4)


@SLOW
@pytest.mark.parametrize("method", [None, ncag.AdaptiveAG()])
def test_max_active_ends_a_wide_path_where_fit_path_does(method):
    X, y = oracles.data(n=80, p=600)
    fit = ncag.fit_path(X, y, penalty="lasso", max_active=12, rtol=1e-7)
    options = {"standardize": True, "max_active": 12, "rtol": 1e-7, "method": method}
    path = ncag.ag_path(ncag.LeastSquares(X, y), ncag.L1(), start(X), **options)
    assert 5 < len(fit.lambdas) < 100
    assert_same(path, fit, X)
    assert not path.num_steps[len(fit.lambdas) :].any()
    assert np.isnan(path.objective[len(fit.lambdas) :]).all()


@SLOW
def test_bounds_are_on_the_scale_of_x_and_without_an_intercept_nothing_is_centred():
    X, y, _ = table("gaussian")
    bounds = {"lower": -0.7, "upper": np.linspace(0.3, 3, X.shape[1])}
    fit = ncag.fit_path(
        X, y, penalty="lasso", lambdas=[2.0], fit_intercept=False, rtol=1e-8, **bounds
    )
    x0, options = np.ones(X.shape[1]), {"standardize": True, "rtol": 1e-8}
    sol = ncag.ag_solve(ncag.LeastSquares(X, y), ncag.L1(2.0, **bounds), x0, **options)
    np.testing.assert_allclose(sol.x, fit.coef[0], atol=1e-5)
    on_bound = fit.coef[0] == bounds["upper"]
    assert on_bound.any()
    np.testing.assert_array_equal(sol.x == bounds["upper"], on_bound)


@SLOW
def test_a_sparse_x_is_standardized_as_a_dense_one():
    X, y, weight = table("poisson")
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        loss = ncag.Poisson(sparse.BCOO.fromdense(X), y, sample_weight=weight)
        sol = ncag.ag_solve(loss, ncag.L1(0.5), start(X), standardize=True, rtol=1e-8)
    options = {"family": "poisson", "penalty": "lasso", "sample_weight": weight, "rtol": 1e-8}
    np.testing.assert_allclose(
        sol.x.coef, ncag.fit_path(X, y, lambdas=0.5, **options).coef[0], atol=1e-6
    )


@SLOW
def test_float32_standardizes_a_column_of_years():
    X, y = oracles.table("ISLR", "Wage", "wage")
    X = X[:, :2]
    fit = ncag.fit_path(X, y, num_lambdas=10)
    with jax.enable_x64(False):
        path = ncag.ag_path(
            ncag.LeastSquares(X, y), ncag.MCP(), start(X), num_lambdas=10, standardize=True
        )
    assert path.converged.all()
    np.testing.assert_allclose(np.asarray(path.x.coef), fit.coef, atol=2e-3)


@SLOW
def test_a_vmap_of_weights_holds_no_copy_of_x_for_each_member():
    def path(X, y, weight):
        loss = ncag.LeastSquares(X, y, sample_weight=weight)
        return ncag.ag_path(
            loss, ncag.MCP(), start(X), num_lambdas=3, standardize=True, max_active=20
        ).x

    X = jnp.zeros((2000, 1000))
    program = jax.jit(jax.vmap(path, (None, None, 0))).lower(X, X[:, 0], jnp.ones((32, 2000)))
    assert program.compile().memory_analysis().temp_size_in_bytes < X.nbytes


@SLOW
@pytest.mark.parametrize("options", [{}, {"mode": "parallel"}, {"method": ncag.OptimalAG()}])
@pytest.mark.parametrize("first", [0.0, 1.0])
def test_unscaled_duplicates_and_constants_take_nothing_from_the_rest(options, first):
    Z, y = oracles.regression()
    X, lambdas = np.c_[Z, -Z[:, 0], Z[:, 1], np.ones(60)], [1.0, 0.3]
    whole, bare = (
        ncag.ag_path(ncag.LeastSquares(each, y + 5), ncag.SCAD(), x0, lambdas, rtol=1e-8, **options)
        for each in (X, Z)
        for x0 in [ncag.Params(np.full(each.shape[1], first), 0.0)]
    )
    assert whole.converged.all()
    assert not whole.x.coef[:, 10:].any()
    np.testing.assert_allclose(whole.objective, bare.objective)


@SLOW
@pytest.mark.parametrize("method", [None, ncag.AdaptiveAG()])
def test_duplicates_share_under_a_ridge_term(method):
    Z, y = oracles.regression()
    loss, penalty = ncag.LeastSquares(np.c_[Z, Z[:, 0]], y), ncag.L1(0.1, ridge=0.5)
    sol = ncag.ag_solve(loss, penalty, np.zeros(11), method=method, rtol=1e-8)
    assert sol.converged
    assert sol.x[10] == pytest.approx(sol.x[0])
    assert sol.x[0] > 0.5
