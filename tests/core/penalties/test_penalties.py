import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import nonconvex_ag as ncag
from tests import oracles

KINDS = {"lasso": ncag.L1, "mcp": ncag.MCP, "scad": ncag.SCAD, "logsum": ncag.LogSum}
pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("name", KINDS)
def test_the_value_integrates_the_slope_with_weights_and_ridge(name):
    x, weights = np.array([-5.0, -0.9, 0.0, 0.2, 1.7, 3.0]), np.array([1, 2, 1, 0.5, 1, 0])
    expected = oracles.penalty_value(name, np.abs(x), 0.7 * weights) + 0.3 * weights * x**2 / 2
    assert KINDS[name](0.7, weights=weights, ridge=0.3)(x) == pytest.approx(
        expected.sum(), abs=1e-5
    )


@pytest.mark.parametrize(("groups", "axis"), [("rows", 1), ("columns", 0)])
def test_rows_or_columns_are_groups(groups, axis):
    x = np.random.default_rng(0).normal(size=(3, 4))
    expected = oracles.penalty_value("mcp", np.linalg.norm(x, axis=axis), 0.6).sum()
    assert ncag.MCP(0.6, groups=groups)(x) == pytest.approx(expected, abs=1e-5)


def test_the_prox_of_uneven_groups_in_a_box_matches_a_general_optimizer():
    x, groups = np.array([2.0, -1.5, 0.7, 0.1, -0.2, 3.0]), np.array([7, 7, 7, 2, 2, 5])
    lower, upper = np.array([-1, -0.5, -1, -1, -1, 0.5]), np.array([1, 1, 1, 1, 1, 9.0])

    def objective(u):
        norms = [np.sqrt(np.sum(u[groups == g] ** 2) + 1e-16) for g in (7, 2, 5)]
        return np.sum((u - x) ** 2) / (2 * 0.9) + 0.8 * sum(norms) + 0.2 * u @ u / 2

    best = minimize(objective, x / 9, bounds=list(zip(lower, upper, strict=True)), tol=1e-14)
    u = np.asarray(
        ncag.L1(0.8, groups=groups, ridge=0.2, lower=lower, upper=upper).prox(jnp.array(x), 0.9)
    )
    assert objective(u) <= best.fun + 1e-7
    assert np.all((lower <= u) & (u <= upper))
    assert not u[3:5].any()


def test_no_penalty_or_bound_touches_the_intercept():
    x = ncag.Params(jnp.array([0.5]), jnp.array(-9.0))
    penalty = ncag.L1(2.0, ridge=1.0, lower=0.0)
    assert penalty(x) == 1.125
    assert penalty.prox(x, 1.0).intercept == -9


def test_weights_are_a_pytree_prefix():
    x = {"kernel": (jnp.ones(3), jnp.ones(2)), "bias": jnp.ones(4)}
    assert ncag.L1(1.0, weights={"kernel": 2.0, "bias": 0.0})(x) == 10


def test_the_value_is_infinite_outside_the_bounds():
    assert ncag.L1(1.0, upper=1.0)(jnp.array([1.5])) == np.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ncag.L1(-1.0), "lam is -1"),
        (lambda: ncag.MCP(1.0, 0.0), "gamma is 0.0.*greater than 0"),
        (lambda: ncag.SCAD(1.0, 1.0), "gamma is 1.0.*greater than 1"),
        (lambda: ncag.L1(np.ones(2)), "must be a scalar"),
        (lambda: ncag.L1(1.0, weights=np.array([1, np.nan])), r"weights\[1\] is nan"),
        (lambda: ncag.L1(1.0, lower=1.0, upper=0.0), "upper - lower"),
        (lambda: ncag.L1(1.0, groups="cols"), "groups is 'cols'"),
        (lambda: ncag.L1(1.0, weights=np.ones(3))(jnp.ones(2)), "weights has shape"),
        (lambda: ncag.L1(1.0, weights={"a": 1.0})({"b": jnp.ones(2)}), "pytree prefix"),
    ],
)
def test_a_bad_option_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("base", [ncag.Penalty, ncag.L1])
def test_lambda_defaults_to_one_and_a_subclass_may_still_require_a_field(base):
    class Own(base):
        width: float

    assert (base().lam, Own(width=2.0).lam, Own(0.5, 2.0).lam, ncag.SCAD(gamma=4).lam) == (
        1,
        1,
        0.5,
        1,
    )
