import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import nonconvex_ag as ncag
from tests import oracles

X, y = oracles.regression()
pytestmark = pytest.mark.usefixtures("x64")
TIGHT = {"rtol": 1e-11}


def finite_difference(function, point, direction, h=1e-5):
    ahead, behind = (jax.tree.map(lambda a, d, s=s: a + s * d, point, direction) for s in (h, -h))
    return (function(ahead) - function(behind)) / (2 * h)


def in_everything(v):
    penalty = ncag.MCP(v["lam"], v["gamma"], weights=v["weights"], ridge=v["ridge"])
    return ncag.ag_solve(ncag.LeastSquares(v["X"], v["y"]), penalty, jnp.zeros(10), **TIGHT).x


def in_args_and_closure(v):
    def loss(x, y):
        return jnp.mean(
            jnp.logaddexp(0, v["X"] @ x.coef + x.intercept) - y * (v["X"] @ x.coef + x.intercept)
        )

    x0, penalty = (
        ncag.Params(jnp.zeros(10), jnp.zeros(())),
        ncag.LogSum(v["lam"] / 9, 30 * v["gamma"]),
    )
    sol = ncag.ag_solve(loss, penalty, x0, args=(jax.nn.sigmoid(v["y"]),), **TIGHT)
    return jnp.append(sol.x.coef, sol.x.intercept + sol.objective)


def in_groups_and_bounds(v):
    groups = np.array([0, 0, 1, 1, 1, 2, 3, 3, 3, 3])
    penalty = ncag.SCAD(v["lam"], v["gamma"], groups=groups, upper=10 * v["ridge"], lower=-0.7)
    return ncag.ag_solve(ncag.LeastSquares(v["X"], v["y"]), penalty, jnp.zeros(10), **TIGHT).x


def along_a_path(v):
    loss, lambdas = ncag.LeastSquares(v["X"], v["y"]), v["lam"] * jnp.array([99.0, 2, 1])
    return ncag.ag_path(loss, ncag.MCP(1.0, v["gamma"]), jnp.zeros(10), lambdas, **TIGHT).x.ravel()


@pytest.mark.parametrize(
    "solve", [in_everything, in_args_and_closure, in_groups_and_bounds, along_a_path]
)
@pytest.mark.slow
def test_forward_and_reverse_derivatives_match_finite_differences(solve):
    point = {"lam": 0.25, "gamma": 4.0, "ridge": 0.1, "weights": np.ones(10), "X": X, "y": y}
    flat, unravel = ravel_pytree(jax.tree.map(np.asarray, point))
    directions = np.random.default_rng(0).normal(size=(2, flat.size))

    def function(t):
        return solve(unravel(flat + t @ directions))

    compiled, zero = jax.jit(function), np.zeros(2)
    expected = np.stack([finite_difference(compiled, zero, d) for d in np.eye(2)], 1)
    assert np.abs(expected).max() > 0.1
    for jacobian in (jax.jacfwd, jax.jacrev):
        np.testing.assert_allclose(jax.jit(jacobian(function))(zero), expected, atol=1e-5)


@pytest.mark.slow
def test_under_vmap_the_gradient_is_the_closed_form_and_zero_on_an_empty_support():
    def total(lam):
        sol = ncag.ag_solve(
            lambda x: jnp.sum((x - jnp.array([2.0, 0.7])) ** 2) / 2, ncag.MCP(lam), jnp.zeros(2)
        )
        return sol.x.sum()

    slopes = jax.vmap(jax.grad(total))(jnp.array([5.0, 1.0, 0.68, 0.1]))
    np.testing.assert_allclose(slopes, [0, -1.5, -3, 0], atol=1e-9)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_step_limit():
    def memory(steps):
        def value(lam):
            return ncag.ag_solve(
                ncag.LeastSquares(X, y), ncag.L1(lam), jnp.zeros(10), max_steps=steps
            ).x[0]

        return jax.jit(jax.grad(value)).lower(0.1).compile().memory_analysis().temp_size_in_bytes

    assert memory(1_000_000) == memory(1000)
