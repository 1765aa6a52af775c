"""A constraint in float32, on columns that are unequal or collinear."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import nonconvex_ag as ncag


@jax.custom_vjp
def boxed(x):
    return jnp.clip(x, -0.1, 0.7)


boxed.defvjp(lambda x: (boxed(x), boxed(x) == x), lambda inside, g: (jnp.where(inside, g, 0),))


@jax.jit
def solved(A, b):
    def total(t):
        def loss(x):
            return jnp.mean((A @ x - t * b) ** 2) / 2

        sol = ncag.ag_solve(loss, ncag.Constraint(boxed), jnp.zeros(5))
        return sol.x.sum(), sol

    return jax.grad(total, has_aux=True)(1.0)


@pytest.mark.parametrize(
    ("scale", "apart", "must_converge"), [(100, 1, True), (1, 0.01, True), (3000, 1, False)]
)
def test_a_converged_answer_and_its_derivative_are_right(scale, apart, must_converge):
    for seed in range(10):
        A = np.random.default_rng(seed).normal(size=(30, 5))
        A[:, 1] = (1 - apart) * A[:, 0] + apart * A[:, 1]
        b = A @ [0.3, 0.5, 0.4, 0.9, -0.3] + 1e-3 * np.cos(np.arange(30))
        A[:, 2] *= scale
        x, further = (lsq_linear(A, t * b, (-0.1, 0.7), "bvls").x for t in (1, 1 + 1e-6))
        slope, sol = solved(np.float32(A), np.float32(b))
        assert sol.converged or not must_converge
        if sol.converged:
            np.testing.assert_allclose(sol.x, x, atol=0.01)
            assert slope == pytest.approx((further - x).sum() / 1e-6, rel=0.01)
        else:
            assert np.isnan(slope)
