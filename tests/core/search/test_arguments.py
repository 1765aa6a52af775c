"""The core reads its arguments as they were meant, or refuses them."""

import gc
import weakref

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

import nonconvex_ag as ncag
from tests import oracles

X, y = oracles.regression()
LASSO = oracles.lasso(X, y, 0.1)[0]


def distance(x, target):
    return sum(jnp.sum((leaf - target) ** 2) for leaf in jax.tree.leaves(x)) / 2


def test_counters_masks_and_functions_are_kept():
    x0 = {"w": jnp.zeros(2), "count": jnp.int32(7), "mask": jnp.array([True, False]), "f": jnp.abs}
    sol = ncag.ag_solve(
        lambda x: distance(jnp.where(x["mask"], x["w"], 0), x["count"].astype(float)),
        ncag.L1(1.0),
        x0,
    )
    np.testing.assert_allclose(sol.x["w"], [6, 0], atol=1e-3)
    assert all(sol.x[key] is x0[key] for key in ("count", "mask", "f"))


def test_an_equinox_module_is_fitted_as_it_comes():
    model = eqx.nn.MLP(10, "scalar", 1, 0, key=jax.random.key(0))
    weights = jax.tree.map(lambda leaf: float(leaf.ndim == 2), eqx.filter(model, eqx.is_array))
    with jax.numpy_rank_promotion("allow"):
        sol = ncag.ag_solve(
            lambda m: jnp.mean((jax.vmap(m)(X) - y) ** 2) / 2, ncag.L1(0.1, weights=weights), model
        )
    np.testing.assert_allclose(sol.x.layers[0].weight[0], LASSO, atol=1e-3)


@pytest.mark.parametrize(
    "x0", [np.zeros(2, int), {"w": jnp.zeros(2), "b": 0}, (jnp.ones(1), jnp.array(0))]
)
def test_whole_numbers_can_be_a_start(x0):
    sol = ncag.ag_solve(distance, ncag.L1(0.5), x0, args=(2.0,))
    np.testing.assert_allclose(np.hstack(jax.tree.leaves(sol.x)), 1.5, atol=1e-3)


@pytest.mark.parametrize(
    ("data", "coef"),
    [(np.float64, np.float32), (np.float32, np.float64), (jnp.bfloat16, jnp.bfloat16)],
)
@pytest.mark.slow
def test_dtypes_may_be_mixed(x64, data, coef):
    loss = ncag.LeastSquares(jnp.asarray(X, data), jnp.asarray(y, data))
    sol = ncag.ag_solve(loss, ncag.L1(0.1), ncag.Params(jnp.zeros(10, coef), 0.0))
    assert (sol.converged, sol.x.coef.dtype) == (True, coef)
    np.testing.assert_allclose(np.asarray(sol.x.coef, float), LASSO, atol=0.02)


def test_integer_and_boolean_data_mean_their_values():
    counts, x = np.round(X).astype(int), jnp.ones(10)
    expected = np.mean(np.logaddexp(0, counts.sum(1)) - (y > 0) * counts.sum(1))
    assert ncag.Logistic(counts, y > 0)(x) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("operator", [ncag.prox.l1, ncag.prox.mcp, ncag.prox.scad])
def test_a_prox_shrinks_a_complex_number_by_its_modulus(operator):
    phase = np.complex64(0.6 + 0.8j)
    expected = phase * np.asarray(operator(jnp.array([0.5, 2.5]), 1.0))
    np.testing.assert_allclose(operator(phase * np.float32([0.5, 2.5]), 1.0), expected, atol=1e-6)


class OwnValue(ncag.Penalty):
    def __call__(self, x):
        return 2 * self.lam * jnp.abs(x).sum()


class OwnProx(OwnValue):
    def prox(self, x, step):
        return ncag.prox.l1(x, 2 * self.lam, step)


class Simplex(ncag.Penalty):
    def prox(self, x, step):
        with jax.numpy_dtype_promotion("standard"):
            return optax.projections.projection_simplex(x)


@pytest.mark.slow
def test_a_penalty_with_its_own_prox_is_solved_and_differentiated_as_written(x64):
    def solve(lam):
        return ncag.ag_solve(ncag.LeastSquares(X, y), OwnProx(lam), jnp.zeros(10), rtol=1e-9)

    coef, objective = oracles.lasso(X, y, 0.1, False)
    assert solve(0.05).converged
    np.testing.assert_allclose(solve(0.05).x, coef, atol=1e-7)
    assert solve(0.05).objective == pytest.approx(objective)
    expected = (oracles.lasso(X, y, 0.1002, False)[0] - coef) / 1e-4
    np.testing.assert_allclose(jax.jacrev(lambda lam: solve(lam).x)(0.05), expected, atol=1e-5)


def test_a_projection_is_certified_as_a_fixed_point():
    sol = ncag.ag_solve(distance, Simplex(0.0), jnp.zeros(3), args=(jnp.array([0.7, 0.5, -1]),))
    assert sol.converged
    np.testing.assert_allclose(sol.x, [0.6, 0.4, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ncag.ag_solve(jnp.sum, OwnValue(1.0), jnp.ones(2)), "own __call__"),
        (
            lambda: ncag.ag_solve(lambda x: (x.sum(), x), ncag.L1(1.0), jnp.ones(2)),
            "a tuple, not a",
        ),
        (lambda: ncag.LeastSquares(X * 1j, y), "X has dtype complex"),
        (
            lambda: ncag.Logistic(pd.DataFrame(X).convert_dtypes().mask(X > 2), y > 0),
            "X.* (none missing|nan)",
        ),
        (lambda: ncag.L1(1.0, lower=0.0)(jnp.ones(2) * 1j), "complex"),
        (lambda: ncag.ag_transform(0.1, ncag.L1(1.0)).init(jnp.arange(2)), "dtype int"),
        (lambda: ncag.LeastSquares(pd.DataFrame(X), pd.Series(y)[::-1]), "different orders"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(call, message):
    with (
        jax.numpy_dtype_promotion("standard"),
        pytest.raises((TypeError, ValueError), match=message),
    ):
        call()


def test_a_loss_and_a_penalty_keep_their_own_copies():
    data, response, weights = np.float32(X), y.copy(), np.ones(10)
    loss, penalty = ncag.LeastSquares(data, response), ncag.L1(1.0, weights=weights)
    data[:], response[:], weights[:] = 0, 0, 0
    assert loss(jnp.ones(10)) == pytest.approx(np.mean((X.sum(1) - y) ** 2) / 2, rel=1e-5)
    assert penalty(jnp.ones(10)) == 10


@pytest.mark.parametrize("solver", [ncag.ag_solve, lambda *problem: ncag.ag_path(*problem, [0.1])])
def test_a_closure_and_its_data_are_let_go(solver):
    def solve():
        data = jnp.asarray(X)
        solver(lambda w: jnp.mean((data @ w - 1) ** 2), ncag.L1(0.1), jnp.zeros(10))
        return weakref.ref(data)

    data = solve()
    gc.collect()
    assert data() is None


@pytest.mark.slow
def test_a_healthy_solve_passes_under_debug_nans():
    loss, penalty, method = ncag.LeastSquares(X, y), ncag.MCP(0.1), ncag.AdaptiveAG()
    with jax.debug_nans(True):
        state = method.step(loss, penalty, method.init(loss, penalty, jnp.zeros(10)))
        assert method.step(loss, penalty, state).num_steps == 2
        assert ncag.ag_solve(loss, penalty, jnp.zeros(10), history=True).converged
        assert ncag.fit_path(X, y).converged.all()


@pytest.mark.parametrize("kind", [ncag.L1, ncag.MCP, ncag.LogSum])
@pytest.mark.slow
def test_derivatives_in_lambda_and_weights_reach_leaves_of_every_shape(x64, kind):
    x0 = {"scalar": 0.0, "matrix": jnp.zeros((2, 1)), "pair": ncag.Params(jnp.zeros(1), 0.0)}

    @jax.jit
    def total(v):
        penalty = kind(v[0], weights={"scalar": v[1], "matrix": 1.0, "pair": v[2]})
        sol = ncag.ag_solve(distance, penalty, x0, args=(1.0,), rtol=1e-11)
        return sum(leaf.sum() for leaf in jax.tree.leaves(sol.x)) + sol.objective

    point = np.array([0.5, 0.9, 1.2])
    expected = [(total(point + step) - total(point - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(jax.grad(total)(point), expected, atol=1e-5)


@pytest.mark.slow
def test_a_penalty_that_reads_its_own_lambda_follows_the_path(x64):
    class Own(ncag.Penalty):
        def smooth(self, t, lam):
            return ncag.MCP(1.0).smooth(t, self.lam)

    own, usual = (
        ncag.ag_path(ncag.LeastSquares(X, y), each, np.zeros(10), [0.5, 0.2], rtol=1e-9)
        for each in (Own(9.0), ncag.MCP(9.0))
    )
    np.testing.assert_allclose(own.x, usual.x, atol=1e-8)
