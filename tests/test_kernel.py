import jax.numpy as jnp
import numpy as np
import pytest

import nonconvex_ag as ncag
from nonconvex_ag import _kernel
from tests import oracles


def test_a_kernel_still_runs_if_xla_refuses_the_tuning():
    sort = _kernel.kernel(lambda x: jnp.zeros(3).at[jnp.argsort(x)].add(x), lambda x: True)
    np.testing.assert_array_equal(sort(np.array([3.0, 1.0, 2.0])), [2, 3, 1])


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "huber"])
def test_xla_accepts_the_fused_descent(family, monkeypatch):
    """Falling back would be correct but slow, and so go unnoticed."""
    texts = []

    def strict(function, structure, shapes, fusible):
        def call(*leaves):
            flat = _kernel._flat(function, structure)
            if fusible and not texts:
                tuned = _kernel.jax.jit(_kernel._fused(flat), compiler_options=_kernel._CPU_OPTIONS)
                texts.append(tuned.lower(*leaves).compile().as_text())
            return program(function, structure, shapes, fusible)(*leaves)

        return call

    program = _kernel._program
    monkeypatch.setattr(_kernel, "_program", strict)
    ncag.fit_path(*oracles.data(family), family=family, num_lambdas=3, lambda_min_ratio=0.5)
    assert "xla_cpu_small_call" in texts[0].split("ENTRY")[1]
