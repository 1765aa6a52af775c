import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nonconvex_ag as ncag
from nonconvex_ag.host import _fusing, _kernel, can_fuse, fused_loop, kernel
from nonconvex_ag.regression.screening import _solve
from tests import oracles

pytestmark = pytest.mark.skipif(not can_fuse(), reason="this JAX runs without the attribute")


def doubling(x, unread):
    """Its start and its limit are constants, and its body has no use for one of its inputs."""
    limit = jnp.int32(5)

    def step(carry):
        return carry[0] + 1, 2 * carry[1] + jnp.where(False, unread, 0)

    return fused_loop(lambda carry: carry[0] < limit, step, (jnp.int32(0), x))


def test_a_fused_loop_is_one_call_and_survives_inputs_that_it_need_not_read():
    x = np.arange(4000.0)
    turns, doubled = kernel(doubling)(x, -x)
    assert turns == 5
    np.testing.assert_array_equal(doubled, 32 * x)
    program = jax.jit(doubling, compiler_options=_kernel.compiler_options())
    lines = program.lower(x, -x).compile().as_text().splitlines()
    assert sum(" call(" in line and "xla_cpu_small_call" in line for line in lines) == 1


def test_nothing_is_fused_on_another_release_or_if_xla_may_simplify_loops(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_fusing, "_TESTED", "0.0.1")
        assert not can_fuse()
    monkeypatch.setattr(_kernel, "compiler_options", dict)
    assert not can_fuse()


def test_the_fits_are_the_same_without_the_attribute(monkeypatch):
    X, y = oracles.data("binomial")
    options = {"family": "binomial", "penalty": "scad", "lambda_min_ratio": 0.1, "rtol": 1e-10}
    fused = ncag.fit_path(X, y, **options)
    monkeypatch.setattr(_solve, "can_fuse", lambda: False)
    monkeypatch.setattr(_kernel, "_program", functools.cache(_kernel._program.__wrapped__))
    np.testing.assert_allclose(ncag.fit_path(X, y, **options).coef, fused.coef, atol=1e-8)


SLOW = pytest.mark.slow


@pytest.mark.parametrize("family", ["gaussian", pytest.param("binomial", marks=SLOW)])
@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "lasso", "l1_ratio": 0.5},  # it folds a constant, if that is not guarded
        pytest.param({"penalty": "logsum", "lower": 0}, marks=SLOW),
        pytest.param({"penalty": "scad", "l1_ratio": 0.9, "lower": -1, "upper": 1}, marks=SLOW),
        pytest.param({"penalty": "mcp", "groups": np.arange(220) // 2}, marks=SLOW),
    ],
    ids=lambda options: options["penalty"],
)
def test_each_kind_of_penalty_is_solved_on_subsets(family, options):
    """A function that XLA cannot fuse would end the process."""
    X, y = oracles.data(family, n=300, p=220)
    fit = ncag.fit_path(X, y, family=family, num_lambdas=10, lambda_min_ratio=0.3, **options)
    oracles.assert_stationary(fit, X, y, **options)
