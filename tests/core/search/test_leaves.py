"""Which leaves of ``x0`` are fitted does not depend on tracing."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nonconvex_ag as ncag

TRACINGS = pytest.mark.parametrize(
    "traced", [lambda f: f, jax.jit, pytest.param(eqx.filter_jit, marks=pytest.mark.slow)]
)


class Scaled(eqx.Module):
    w: jax.Array
    bias: jax.Array
    scale: float
    count: int


class Vague(eqx.Module):
    w: jax.Array
    scale: Any


def solve(loss):
    return lambda x0: ncag.ag_solve(loss, ncag.L1(1.0), x0).x


@TRACINGS
def test_python_numbers_are_a_start_and_counters_and_indices_are_kept(traced):
    def loss(x):
        return ((x["w"][x["index"]].sum() - 3) ** 2 + (x["b"] - 5) ** 2) / 2

    x0 = {"w": jnp.zeros(2), "b": 0, "index": jnp.array([0]), "count": jnp.int32(0), "on": True}
    x = traced(solve(loss))(x0)
    np.testing.assert_allclose([*x["w"], x["b"]], [2, 0, 4], atol=1e-3)
    assert (x["index"].dtype, x["count"].dtype, x["on"]) == (np.int32, np.int32, True)


@TRACINGS
def test_a_modules_python_numbers_are_kept_and_its_arrays_fitted(traced):
    def loss(m):
        return ((m.scale * m.w[0] - 4) ** 2 + (m.bias - 3) ** 2) / 2

    x = traced(solve(loss))(Scaled(jnp.ones(1), jnp.array(0.0), 2.0, 3))
    assert (x.scale, x.count) == (2, 3)
    np.testing.assert_allclose([x.w[0], x.bias], [1.75, 2], atol=1e-3)


@pytest.mark.parametrize(
    ("x0", "traced", "message"),
    [
        (lambda: {"w": jnp.ones(2), "b": np.zeros(2, int)}, False, "looks like a start"),
        (lambda: {"w": np.array([1, 2]), "b": 0.0}, False, "looks like a start"),
        (lambda: {"w": jnp.ones(2), "b": jnp.array(7)}, False, r"jnp.int32\(7\) to keep it"),
        (lambda: Vague(jnp.ones(2), 2.0), True, "Annotate its field"),
    ],
)
def test_a_leaf_that_could_mean_either_is_refused(x0, traced, message):
    run = solve(lambda x: sum(jnp.sum((leaf - 1.5) ** 2) for leaf in jax.tree.leaves(x)))
    with pytest.raises(TypeError, match=message):
        (jax.jit(run) if traced else run)(x0())
