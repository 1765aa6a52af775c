import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nonconvex_ag as ncag
from tests import oracles

X, y = oracles.regression()
METHODS = [
    ncag.AdaptiveAG(),
    ncag.OptimalAG(),
    ncag.GhadimiLan(),
    ncag.ProximalGradient(),
    ncag.NewtonAG(),
]


def kkt(name, x, lam, X=X, y=y, **options):
    x = np.asarray(x, float)
    return oracles.residual(name, x, X.T @ (X @ x - y) / len(y), lam, **options)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_every_method_is_certified_at_the_returned_point(x64, method, dtype):
    loss = ncag.LeastSquares(X.astype(dtype), y.astype(dtype))
    sol = ncag.ag_solve(loss, ncag.SCAD(0.2), np.zeros(10, dtype), method=method)
    x = np.asarray(sol.x, float)
    assert (sol.converged, sol.x.dtype, sol.kkt.dtype) == (True, dtype, dtype)
    assert sol.num_steps < (30 if method in (ncag.AdaptiveAG(), ncag.NewtonAG()) else 200)
    assert sol.kkt == pytest.approx(kkt("scad", x, 0.2), abs=20 * float(np.finfo(dtype).eps))
    roundings = 6 if method == ncag.NewtonAG() else 3  # it bounds a gradient's, and others probe it
    assert sol.kkt <= sol.tolerance < 2e-5 + roundings * np.finfo(dtype).eps ** 0.75
    value = np.mean((X @ x - y) ** 2) / 2 + oracles.penalty_value("scad", np.abs(x), 0.2).sum()
    assert sol.objective == pytest.approx(value, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_every_method_can_be_stepped_by_hand(x64, method):
    loss, penalty = ncag.LeastSquares(X, y), ncag.L1(0.2)
    start = method.init(loss, penalty, jnp.zeros(10))
    end = jax.lax.fori_loop(0, 2000, lambda _, state: method.step(loss, penalty, state), start)
    assert end.num_steps == 2000
    np.testing.assert_allclose(end.iterates.x_ag, oracles.lasso(X, y, 0.2, False)[0], atol=1e-5)


def test_optimal_ag_is_algorithm_1_with_theorem_1_settings(x64):
    loss, penalty, L = ncag.LeastSquares(X, y), ncag.MCP(0.2), 2.5
    method, omega = ncag.OptimalAG(), 2 / (3 * L)
    state, step = method.init(loss, penalty, jnp.zeros(10), lipschitz=L), jax.jit(method.step)
    x, x_ag, alpha = np.zeros(10), np.zeros(10), 1.0

    def soft(v, t):
        return np.sign(v) * np.maximum(np.abs(v) - 0.2 * t, 0)

    for _ in range(25):
        x_md = (1 - alpha) * x_ag + alpha * x
        gradient = X.T @ (X @ x_md - y) / 60 - np.clip(x_md / 3, -0.2, 0.2)
        x = soft(x - omega / alpha * gradient, omega / alpha)
        x_ag = soft(x_md - omega * gradient, omega)
        alpha = 2 / (1 + np.sqrt(1 + 4 / alpha**2))
        state = step(loss, penalty, state)
        np.testing.assert_allclose(state.iterates.x_ag, x_ag, atol=1e-13)


def test_any_function_of_any_pytree_is_a_loss():
    def loss(x, target):
        return sum(jnp.sum((x[key] - target[key]) ** 2) for key in x) / 2

    target = {"w": jnp.array([[3.0, 0.5], [-1.5, 0.0]]), "b": jnp.array(0.5)}
    penalty = ncag.MCP(1.0, weights={"w": 1.0, "b": 0.0})
    sol = ncag.ag_solve(loss, penalty, jax.tree.map(jnp.zeros_like, target), args=(target,))
    np.testing.assert_allclose(sol.x["w"], [[3, 0], [-0.75, 0]], atol=1e-3)
    assert sol.x["b"] == pytest.approx(0.5, abs=1e-3)


@settings(max_examples=40)
@given(st.integers(0, 999), st.floats(-6, 6), st.sampled_from([0, 0.01, 0.3, 3]))
@pytest.mark.slow
def test_it_needs_no_lipschitz_constant_at_any_scale(seed, power, lam):
    (X, y), unit = oracles.regression(seed=seed), 10**power
    with jax.enable_x64(True):
        sol = ncag.ag_solve(ncag.LeastSquares(X * unit, y), ncag.L1(lam * unit), np.zeros(10))
    assert sol.converged
    assert kkt("lasso", sol.x, lam * unit, X * unit, y) <= (1e-4 * lam + 1e-10) * unit


@pytest.mark.parametrize("method", METHODS[:2], ids=lambda method: type(method).__name__)
def test_poisson_converges_though_its_curvature_is_unbounded(x64, method):
    counts = np.random.default_rng(0).poisson(np.exp(5 + X[:, 0]))
    x0 = ncag.Params(jnp.zeros(10), jnp.zeros(()))
    sol = ncag.ag_solve(ncag.Poisson(X, counts), ncag.L1(5.0), x0, method=method)
    coef, intercept = map(np.asarray, sol.x)
    residual = (np.exp(X @ coef + intercept) - counts) / 60
    assert max(oracles.residual("lasso", coef, X.T @ residual, 5.0), abs(residual.sum())) < 5.01e-4


@pytest.mark.slow
def test_uneven_groups_in_a_box_are_stationary(x64):
    groups = np.array([0, 0, 1, 1, 1, 2, 3, 3, 3, 3])
    options = {"groups": groups, "lower": -0.5, "upper": 1.0}
    sol = ncag.ag_solve(ncag.LeastSquares(X, y), ncag.MCP(0.4, **options), np.full(10, 5.0))
    assert kkt("mcp", sol.x, 0.4, **options) < 4e-5
    assert sol.x[:2].tolist() == [1, -0.5]


@pytest.mark.slow
def test_new_values_and_new_data_compile_nothing(compilations):
    def solve(lam, gamma, seed, rtol):
        loss = ncag.LeastSquares(*oracles.regression(seed=seed))
        ncag.ag_path(loss, ncag.MCP(lam, gamma), np.zeros(10), [2 * lam, lam], rtol=rtol)
        return ncag.ag_solve(loss, ncag.MCP(lam, gamma), np.zeros(10), rtol=rtol)

    solve(0.3, 3.0, 0, 1e-3)
    assert compilations
    compilations.clear()
    solve(1, 5, 1, 1e-2)
    assert not compilations


@pytest.mark.slow
def test_a_failed_member_of_a_batch_changes_no_other(x64):
    def solve(X, y, lam, gamma, x0):
        return ncag.ag_solve(ncag.LeastSquares(X, y), ncag.MCP(lam, gamma), x0)

    Xs, ys = map(np.array, zip(*(oracles.regression(seed=s) for s in range(5)), strict=True))
    Xs[1, 3] = np.nan
    members = Xs, ys, np.array([0.1, 0.1, -1, 50, 0.01]), np.arange(3.0, 8), np.eye(5, 10)
    batch = jax.jit(jax.vmap(solve))(*members)
    assert batch.status.tolist() == [0, ncag.Status.NON_FINITE, ncag.Status.INVALID_ARGUMENT, 0, 0]
    assert "1 of 5: the loss or its gradient is not finite" in batch.message
    for k in (0, 3, 4):
        alone = solve(*(member[k] for member in members))
        np.testing.assert_allclose(batch.x[k], alone.x, atol=1e-10)
        assert batch.num_steps[k] == alone.num_steps


def test_the_step_limit_is_reported_with_a_history(x64):
    options = {"max_steps": 5, "history": True, "method": ncag.ProximalGradient()}
    sol = ncag.ag_solve(ncag.LeastSquares(X, y), ncag.L1(0.1), np.zeros(10), **options)
    assert (sol.status, sol.converged, sol.num_steps) == (ncag.Status.MAX_STEPS, False, 5)
    assert sol.kkt == pytest.approx(kkt("lasso", sol.x, 0.1))
    assert sol.history.objective[0] == pytest.approx(np.mean(y**2) / 2)
    assert np.all(np.diff(sol.history.objective) < 0)


def test_float32_ends_at_lambda_zero():
    sol = ncag.ag_solve(ncag.LeastSquares(X, y), ncag.L1(0.0), np.zeros(10))
    assert sol.converged
    np.testing.assert_allclose(sol.x, np.linalg.lstsq(X, y)[0], atol=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"mode": "parallel"}, {"mode": "parallel", "batch_size": 2}]
)
def test_a_path_is_stationary_at_every_lambda(x64, options):
    lambdas = np.geomspace(2, 0.02, 5)
    sols = ncag.ag_path(ncag.LeastSquares(X, y), ncag.MCP(1.0), np.zeros(10), lambdas, **options)
    assert sols.converged.tolist() == [True] * 5
    assert all(kkt("mcp", x, lam) < 1.001e-4 * lam for x, lam in zip(sols.x, lambdas, strict=True))


def test_a_parallel_path_holds_no_copy_of_x_for_each_lambda():
    def path(X, y):
        loss, lambdas = ncag.LeastSquares(X, y), jnp.linspace(1, 0.1, 32)
        return ncag.ag_path(loss, ncag.MCP(1.0), jnp.zeros(600), lambdas, mode="parallel").x

    big = jnp.zeros((1000, 600))
    memory = jax.jit(path).lower(big, big[:, 0]).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 3 * big.nbytes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtol": -1}, "rtol is -1"),
        ({"lipschitz": 0}, "lipschitz is 0"),
        ({"method": ncag.OptimalAG}, "must be an instance"),
        ({"loss": lambda x: x}, "not a scalar"),
        ({"penalty": "mcp"}, "must be a Penalty"),
    ],
)
def test_a_bad_argument_raises_at_once(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ncag.ag_solve(**{"loss": jnp.sum, "penalty": ncag.L1(1.0), "x0": jnp.ones(2)} | options)
