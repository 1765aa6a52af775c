import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from jax.experimental.sparse import BCOO

import nonconvex_ag as ncag
from nonconvex_ag.core.losses import SparseColumns
from tests import oracles

LOSSES = {
    "gaussian": ncag.LeastSquares,
    "binomial": ncag.Logistic,
    "poisson": ncag.Poisson,
    "huber": lambda *data, **options: ncag.Huber(*data, 1.0, **options),
    "multinomial": ncag.Multinomial,
    "cox": ncag.Cox,
}
pytestmark = pytest.mark.usefixtures("x64")
evaluate = jax.jit(lambda loss, x: jax.value_and_grad(loss)(x))


@pytest.mark.parametrize("store", [np.asarray, BCOO.fromdense])
@pytest.mark.parametrize("family", LOSSES)
def test_value_and_gradient_match_numpy(family, store):
    rng, (X, y) = np.random.default_rng(1), oracles.data(family, 40, 4)
    width = (3,) if family == "multinomial" else ()
    coef, intercept = rng.normal(size=(4, *width)) / 9, rng.normal(size=width)
    weight, offset = rng.uniform(size=40) * (rng.random(40) < 0.9), rng.normal(size=(40, *width))
    loss = LOSSES[family](store(X), y, sample_weight=weight, offset=offset)
    value, gradient = evaluate(loss, ncag.Params(coef, intercept))
    eta = X @ coef + intercept + offset
    residual = oracles.loss_gradient(family, eta, y, weight)
    assert value == pytest.approx(oracles.loss(family, eta, y, weight))
    np.testing.assert_allclose(gradient.coef, X.T @ residual, atol=1e-12)
    np.testing.assert_allclose(gradient.intercept, residual.sum(0), atol=1e-12)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_ignores_the_order_of_rows(ties):
    (X, y), coef = oracles.data("cox", 40, 4), np.array([0.3, -0.2, 0.1, 0])
    order = np.random.default_rng(0).permutation(40)
    expected = oracles.cox_loss(X @ coef, y, np.ones(40), ties)
    assert evaluate(ncag.Cox(X[order], y[order], ties), coef)[0] == pytest.approx(expected)


def test_a_large_design_gives_the_plain_product():
    X, y = oracles.regression(600, 500)
    gradient = evaluate(ncag.LeastSquares(X, y), np.ones(500))[1]
    np.testing.assert_allclose(gradient, X.T @ (X.sum(1) - y) / 600, atol=1e-12)


def test_logistic_is_exact_at_extreme_margins():
    value, gradient = evaluate(ncag.Logistic([[800.0], [-800.0]], [1, 1]), jnp.ones(1))
    assert (value, gradient[0]) == (400, 400)


@pytest.mark.slow
def test_generalized_least_squares_is_least_squares_after_whitening():
    X, y = oracles.regression()
    V = 0.7 ** np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    Xw, yw = (np.linalg.solve(np.linalg.cholesky(V), a) for a in (X, y))
    sol = ncag.ag_solve(
        ncag.GeneralizedLeastSquares(X, y, V), ncag.L1(0.2), jnp.zeros(10), rtol=1e-8
    )
    x = np.asarray(sol.x)
    assert oracles.residual("lasso", x, Xw.T @ (Xw @ x - yw) / 60, 0.2) < 1e-8
    cut_short = ncag.GeneralizedLeastSquares(X, y, V, max_cg_steps=2)
    assert ncag.ag_solve(cut_short, ncag.L1(0.2), jnp.zeros(10)).status == ncag.Status.NON_FINITE


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda X: ncag.LeastSquares(X, np.ones(4)), "X has 3 rows"),
        (lambda X: ncag.LeastSquares(X, np.ones(3))(np.ones(5)), "X has 2 columns"),
        (lambda X: ncag.Logistic(X, [1, -1, 1]), r"y\[1\] is -1"),
        (lambda X: ncag.Poisson(X, [1, 2, -3]), r"y\[2\] is -3"),
        (lambda X: ncag.Cox(X, np.full((3, 2), 2)), r"event\[0\] is 2"),
        (lambda X: ncag.LeastSquares(X, [1, np.nan, 1]), r"y\[1\] is nan"),
        (lambda X: ncag.LeastSquares(X * [1, np.inf], np.ones(3)), r"X\[0, 1\] is inf"),
    ],
)
def test_bad_data_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make(np.ones((3, 2)))


@pytest.mark.parametrize("classes", [1, 3])
def test_sparse_columns_have_the_inner_products_of_their_dense_form(classes):
    rng = np.random.default_rng(0)
    stored = rng.normal(size=(30, 6)) * (rng.random((30, 6)) < 0.3)
    stored[0], stored[-1], stored[4] = 1, 2, 0  # the longest rows are at both ends
    constant, factors = rng.normal(size=6), rng.random((classes, 30))
    entries = scipy.sparse.coo_array(stored)
    parts = (jnp.pad(v, (0, 5)) for v in (entries.col, entries.row, entries.data))
    followers = [np.sum(entries.row[e + 1 :] == row) for e, row in enumerate(entries.row)]
    followers = np.array(followers + [-1] * 5, np.int32)
    order = np.argsort(-followers).astype(np.int32)
    columns = SparseColumns(*parts, constant, np.ones(30), followers, order)
    dense = np.einsum("nj,kn->jkn", stored + constant, factors).reshape(-1, 30)
    np.testing.assert_allclose(jax.jit(SparseColumns.gram)(columns, factors), dense @ dense.T)
