from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nonconvex_ag as ncag
from nonconvex_ag import _kernel
from tests import oracles


class Parts(NamedTuple):
    values: np.ndarray
    other: np.ndarray

    @_kernel.stage
    def scattered(self):
        return jnp.zeros(3).at[jnp.argsort(self.values)].add(self.values)

    @_kernel.stage
    def shifted(self, used, unused):
        return jax.lax.fori_loop(0, used.size, lambda i, total: total + used[i], self.values)


def run(function):
    parts = Parts(np.array([3.0, 1.0, 2.0]), np.array([10.0, 20.0]))
    return _kernel.kernel(function, lambda parts: True)(parts)


def test_a_kernel_still_runs_if_xla_refuses_the_tuning():
    np.testing.assert_array_equal(run(Parts.scattered), [2, 3, 1])


def test_a_stage_may_ignore_fields_and_arguments():
    result = run(lambda parts: parts.shifted(parts.other + 1, parts.other - 1))
    np.testing.assert_array_equal(result, [35, 33, 34])


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {}),
        ("gaussian", {"penalty": "lasso", "l1_ratio": 0.5, "lower": 0.0}),
        ("binomial", {}),
        ("poisson", {"penalty": "logsum", "upper": 1.0}),
        ("huber", {"penalty": "scad", "l1_ratio": 0.5}),
    ],
)
def test_xla_accepts_every_stage_of_the_descent(family, options, monkeypatch):
    """Falling back would be correct but slow, and so go unnoticed."""
    texts = []

    def strict(function, structure, shapes, fusible):
        def call(*leaves):
            if fusible and not texts:
                flat = _kernel._flat(function, structure, True)
                tuned = jax.jit(flat, compiler_options=_kernel._CPU_OPTIONS)
                texts.append(tuned.lower(*leaves).compile().as_text())
            return program(function, structure, shapes, fusible)(*leaves)

        return call

    program = _kernel._program
    monkeypatch.setattr(_kernel, "_program", strict)
    X, y = oracles.data(family)
    ncag.fit_path(X, y, family=family, num_lambdas=3, lambda_min_ratio=0.5, **options)
    calls = [line for line in texts[0].splitlines() if " call(" in line]
    assert sum("xla_cpu_small_call" in line and "inlineable" in line for line in calls) == 4


def test_a_path_fits_while_the_caller_has_jit_turned_off():
    X, y = oracles.data()
    with jax.disable_jit():
        fit = ncag.fit_path(X, y, num_lambdas=3)
    oracles.assert_stationary(fit, X, y)
