"""Whole models: a penalty for each part, complex entries, modules and auxiliary values."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nonconvex_ag as ncag
from tests import oracles
from tests.training import train

pytestmark = pytest.mark.usefixtures("x64")
SLOW = pytest.mark.slow
W = np.array([3.0, 0.5, -1.5])
Z = np.array([3 + 4j, 0.3 - 0.4j, -2j])
TARGET = {"w": W, "z": Z, "cone": W, "free": W}


def distance(x):
    return sum(jnp.sum(jnp.abs(x[k] - TARGET[k]) ** 2) for k in x) / 2


def parts(lam, cone):
    return {"w": ncag.MCP(lam), "z": ncag.L1(lam / 2), "cone": cone, "free": None}


@pytest.mark.parametrize(
    ("cone", "method"),
    [
        (ncag.Constraint(jax.nn.relu), None),
        pytest.param(ncag.L1(0.0, lower=0.0), None, marks=SLOW),
        pytest.param(ncag.L1(0.0, lower=0.0), ncag.NewtonAG(), marks=SLOW),
    ],
)
@pytest.mark.slow
def test_each_part_has_its_own_penalty_and_complex_entries_shrink_by_modulus(cone, method):
    x0 = jax.tree.map(jnp.zeros_like, TARGET)
    exact = {"w": [3, 0, -0.75], "z": [2.7 + 3.6j, 0, -1.5j], "cone": [3, 0.5, 0], "free": W}

    def solved(lam):
        x = ncag.ag_solve(distance, parts(lam, cone), x0, method=method, rtol=1e-9).x
        return x["w"][2] + x["z"][0].imag, x

    slope, x = jax.grad(solved, has_aux=True)(1.0)
    assert slope == pytest.approx(1.5 - 0.4)
    path = ncag.ag_path(distance, parts(7.0, cone), x0, [2.0, 1.0], method=method, rtol=1e-9)
    trained = train(ncag.ag_transform(0.5, parts(1.0, cone), precondition=True), distance, x0, 999)
    for found in (x, jax.tree.map(lambda rows: rows[1], path.x), trained):
        for name, values in exact.items():
            np.testing.assert_allclose(found[name], values, atol=1e-6)


def test_a_prefix_of_another_structure_is_refused():
    with pytest.raises(ValueError, match="Give None to each part that is free"):
        ncag.ag_solve(distance, {"w": ncag.L1(1.0)}, TARGET)


def test_an_equinox_module_is_fitted_as_it_comes_and_aux_is_at_the_solution():
    X, y = oracles.regression()
    network = eqx.nn.MLP(10, "scalar", 1, 0, key=jax.random.key(0))

    def loss(network):
        fitted = jax.vmap(network)(X)
        return jnp.mean((fitted - y) ** 2) / 2, {"fitted": fitted}

    free = jax.tree.map(lambda _: None, network)
    penalty = eqx.tree_at(
        lambda m: m.layers[0].weight, free, ncag.L1(0.2), is_leaf=lambda n: n is None
    )
    sol, (coef, _) = ncag.ag_solve(loss, penalty, network, has_aux=True), oracles.lasso(X, y, 0.2)
    assert sol.converged
    assert sol.x.activation is network.activation
    np.testing.assert_allclose(sol.x.layers[0].weight[0], coef, atol=1e-4)
    np.testing.assert_allclose(sol.aux["fitted"], X @ coef + y.mean(), atol=1e-3)


@pytest.mark.parametrize(("rate", "cap"), [(0.01, 0.9), (0.1, 1.0)])
def test_the_preconditioned_transform_reaches_the_lasso_on_columns_of_unequal_scale(rate, cap):
    X, y = oracles.regression()
    X = X * np.geomspace(0.3, 90, 10)[[0, 9, 3, 6, 1, 2, 4, 5, 7, 8]]
    optimizer = ncag.ag_transform(rate, ncag.L1(0.3), max_momentum=cap, precondition=True)
    x = train(optimizer, ncag.LeastSquares(X, y), jnp.zeros(10), 5000)
    coef = oracles.lasso(X, y, 0.3, intercept=False)[0]
    np.testing.assert_allclose(x, coef, atol=1e-6)
    np.testing.assert_array_equal(x == 0, coef == 0)
    assert (coef == 0).any()
