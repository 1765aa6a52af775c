"""Cox's loss where running sums fail: vast predictors, and late entry after large risks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import nonconvex_ag as ncag


def textbook(eta, y, strata):
    """Breslow's loss and its gradient, a risk set at a time."""
    start, stop, event = y.T
    at_risk = (start < stop[:, None]) & (stop[:, None] <= stop) & (strata == strata[:, None])
    logs = np.where(at_risk, eta, -np.inf)[event > 0]
    return (logsumexp(logs, 1).sum() - eta @ event) / len(y), (
        softmax(logs, 1).sum(0) - event
    ) / len(y)


def study(seed, late):
    rng = np.random.default_rng(seed)
    start = rng.integers(0, 20, 70) * late
    return rng, np.c_[start, start + rng.integers(1, 9, 70), rng.random(70) < 0.7].astype(float)


@pytest.mark.parametrize(
    ("late", "groups"),
    [
        (True, 3),
        *(pytest.param(*c, marks=pytest.mark.slow) for c in [(False, 1), (False, 3), (True, 1)]),
    ],
)
def test_the_loss_and_its_gradient_keep_their_digits(x64, late, groups):
    rng, y = study(0, late)
    strata = np.arange(70) % groups
    loss = ncag.Cox(
        np.eye(70), y if late else y[:, 1:], "breslow", strata=strata if groups > 1 else None
    )
    etas = rng.normal(size=70) * np.array([[1], [15], [1000]])
    for eta, *found in zip(
        etas, *jax.jit(jax.vmap(jax.value_and_grad(loss)))(jnp.asarray(etas)), strict=True
    ):
        for ours, right in zip(found, textbook(eta, y, strata), strict=True):
            np.testing.assert_allclose(ours, right, rtol=1e-10, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("late", "size"), [(False, 900.0), (True, 40.0)])
def test_a_path_is_stationary_with_an_offset_that_swamps_the_sums(late, size):
    rng, y = study(1, late)
    X, offset = rng.normal(size=(70, 3)), size * (y[:, 0] > 12 if late else y[:, 1] == 1)
    model = ncag.fit_path(
        X, y if late else y[:, 1:], family="cox", ties="breslow", offset=offset, lambdas=0
    ).at(0)
    gradient = textbook(X @ model.coef + offset, y, np.zeros(70))[1]
    np.testing.assert_allclose(X.T @ gradient, 0, atol=1e-7)
    np.testing.assert_allclose(model.residuals(), -70 * gradient, atol=1e-8)
    curves = model.survival(X, [1, 4, 30], offset=offset)
    assert ((curves[:, 0] > 0.01) & (curves[:, 0] < 1)).any() or late
    assert (np.diff(curves) <= 0).all()
