"""An objective with no minimum is not called converged, and a failed solve has no derivative."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nonconvex_ag as ncag
from nonconvex_ag import Status
from tests import oracles

SLOW = pytest.mark.slow
X, _ = oracles.regression()
CLASSES = 1.0 * (X[:, 0] - X[:, 1] > 0)
UNBOUNDED = {
    "linear": lambda x: -2 * x.sum(),
    "concave": lambda x: -jnp.sum((x + 1) ** 2),
    "trough": lambda x: (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 - x[0] - x[1],
    "logarithm": lambda x: -2 * jnp.sum(jnp.log1p(x)),
}


@pytest.mark.parametrize(
    ("name", "dtype", "method"),
    [
        ("linear", np.float32, None),
        *(
            pytest.param(n, d, None, marks=SLOW)
            for n in UNBOUNDED
            for d in (np.float32, np.float64)
        ),
        *(pytest.param(n, np.float64, ncag.NewtonAG(), marks=SLOW) for n in UNBOUNDED),
    ],
)
def test_an_unbounded_objective_soon_stops_as_diverged(x64, name, dtype, method):
    sol = ncag.ag_solve(UNBOUNDED[name], ncag.MCP(0.1), np.zeros(3, dtype), method=method)
    assert sol.status == Status.DIVERGED
    assert sol.num_steps <= (1000 if method is None else 3000)
    assert "no minimum" in sol.message


@SLOW
@pytest.mark.parametrize(
    "loss",
    [
        lambda x: jnp.sum(jnp.sqrt(1 + (x - 1e12) ** 2)),  # it is linear for a long way
        lambda x: jnp.sum(jnp.maximum(5 - x, 0) ** 2),  # it is flat beyond its minimum
        lambda x: jnp.sum((x - 1) ** 2 - 0.01 * x**3),  # its minimum is only local
        lambda x: jnp.sum(x * x / 2 - 1e9 * x),  # its minimum is far below 0
    ],
)
def test_a_minimum_is_not_mistaken_for_none(x64, loss):
    assert ncag.ag_solve(loss, ncag.MCP(0.1), np.zeros(3)).converged


def own_logistic(x):
    return jnp.mean(jnp.logaddexp(0, X @ x) - CLASSES * (X @ x))


@SLOW
@pytest.mark.parametrize("method", [ncag.NewtonAG(), ncag.AdaptiveAG()])
@pytest.mark.parametrize("own", [False, True])
def test_separated_classes_diverge_unless_the_penalty_holds_them(x64, own, method):
    loss = own_logistic if own else ncag.Logistic(X, CLASSES)

    def status(gamma, upper):
        penalty = ncag.MCP(0.01, gamma, lower=-upper, upper=upper)
        return ncag.ag_solve(loss, penalty, np.zeros(10), method=method).status

    assert status(3, np.inf) == Status.DIVERGED
    assert status(1e9, np.inf) == status(3, 10.0) == Status.CONVERGED


@SLOW
@pytest.mark.parametrize("method", [None, ncag.AdaptiveAG()])
def test_a_path_ends_once_it_diverges_but_a_lasso_goes_on_over_given_lambdas(x64, method):
    loss, lambdas = ncag.Logistic(X, CLASSES), np.geomspace(0.5, 1e-5, 12)
    path = ncag.ag_path(loss, ncag.MCP(), np.zeros(10), lambdas, method=method)
    last = int(path.converged.sum())
    assert 0 < last < 10
    assert path.status[last:].tolist() == [Status.DIVERGED] + [Status.SKIPPED] * (11 - last)
    assert np.all((X @ np.asarray(path.x[last]) > 0) == CLASSES)
    assert ncag.ag_path(loss, ncag.L1(), np.zeros(10), lambdas, method=method).converged.all()


@pytest.mark.parametrize(
    "penalty", [ncag.L1, pytest.param(lambda lam: ncag.Spectral(ncag.L1(lam)), marks=SLOW)]
)
def test_only_a_solve_that_converged_has_a_derivative(penalty):
    scales, target = jnp.array([[1.0, 0], [0, 3]]), jnp.diag(jnp.array([5.0, 2]))

    def total(lam, steps):
        def loss(x):
            return jnp.sum((scales @ x - target) ** 2) / 2

        return ncag.ag_solve(loss, penalty(lam), jnp.zeros((2, 2)), max_steps=steps).x.sum()

    for derivative in (jax.grad, jax.jacfwd):
        slope = jax.jit(derivative(total))
        assert slope(1.0, 500) == pytest.approx(-1 - 1 / 9, rel=1e-3)
        assert np.isnan([slope(1.0, 0), slope(1.0, 2)]).all()


@SLOW
def test_skipped_fits_spoil_no_gradient_that_does_not_use_them(x64):
    def first(target):
        def loss(x):
            return jnp.sum((x - target) ** 2) / 2

        path = ncag.ag_path(loss, ncag.L1(), jnp.zeros(3), [2.5, 1.5, 0.5], max_active=1)
        return jnp.where(path.converged, path.x.sum(1), 0).sum()

    np.testing.assert_allclose(jax.grad(first)(jnp.array([3.0, 2, 1])), [1, 0, 0], atol=1e-9)
