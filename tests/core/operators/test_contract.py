"""What every penalty promises, whichever way it is made."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from optax import projections
from scipy.optimize import minimize

import nonconvex_ag as ncag
from tests import oracles
from tests.training import train

pytestmark = pytest.mark.usefixtures("x64")
GROUPS, SHAPE = np.array([[0, 0, 1], [1, 2, 2]]), (2, 3)
RNG = np.random.default_rng(0)
A = np.eye(6) + 0.15 * RNG.normal(size=(6, 6))
TARGET = np.array([3.0, 2.8, 0.1, -0.15, 0.05, -1.5])
LAM, GAMMA = 0.4, 30.0


def curve(name, t, lam):
    return oracles.penalty_value(name, np.abs(t), lam, GAMMA).sum()


def norms(x):
    return np.sqrt(np.bincount(GROUPS.ravel(), x.ravel() ** 2))


def singular(x):
    return np.linalg.svd(x, compute_uv=False)


def gaps(x):
    return np.concatenate([np.diff(x, axis=axis).ravel() for axis in (0, 1)])


def norm_prox(x, t):
    return x * jnp.maximum(1 - t / jnp.linalg.norm(x), 0)


# Each has its penalty at a lambda, and its value in NumPy. All these problems are convex.
CASES = {
    "lasso": (ncag.L1, lambda x, lam: curve("lasso", x, lam)),
    "mcp": (lambda lam: ncag.MCP(lam, GAMMA), lambda x, lam: curve("mcp", x, lam)),
    "scad": (lambda lam: ncag.SCAD(lam, GAMMA), lambda x, lam: curve("scad", x, lam)),
    "logsum": (lambda lam: ncag.LogSum(lam, GAMMA), lambda x, lam: curve("logsum", x, lam)),
    "proximal": (
        lambda lam: ncag.Proximal(lam, jnp.linalg.norm, norm_prox),
        lambda x, lam: lam * np.linalg.norm(x),
    ),
    "constraint": (
        lambda lam: ncag.Constraint(projections.projection_non_negative),
        lambda x, lam: 0 if x.min() >= 0 else np.inf,
    ),
    "nuclear": (lambda lam: ncag.Spectral(ncag.L1(lam)), lambda x, lam: lam * singular(x).sum()),
    "low rank": (
        lambda lam: ncag.Spectral(ncag.MCP(lam, GAMMA)),
        lambda x, lam: curve("mcp", singular(x), lam),
    ),
    "lines": (
        lambda lam: ncag.TotalVariation(ncag.L1(lam), axes=1),
        lambda x, lam: lam * np.abs(np.diff(x)).sum(),
    ),
    "grid": (
        lambda lam: ncag.TotalVariation(ncag.MCP(lam, GAMMA)),
        lambda x, lam: curve("mcp", gaps(x), lam),
    ),
    "fused": (
        lambda lam: ncag.L1(lam / 2) + ncag.TotalVariation(ncag.L1(lam), axes=1),
        lambda x, lam: lam * (np.abs(x).sum() / 2 + np.abs(np.diff(x)).sum()),
    ),
    "sparse groups": (
        lambda lam: ncag.L1(lam / 2) + ncag.MCP(lam, GAMMA, groups=GROUPS),
        lambda x, lam: lam * np.abs(x).sum() / 2 + curve("mcp", norms(x), lam),
    ),
}
QUICK = ("low rank", "sparse groups")
every = pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n in QUICK else [pytest.mark.slow]) for n in CASES]
)


def loss(x, target=TARGET):
    return ((A @ x.ravel() - target) ** 2).sum() / 2


def solve(name, lam, target=TARGET):
    return ncag.ag_solve(loss, CASES[name][0](lam), jnp.zeros(SHAPE), args=(target,), rtol=1e-9)


def assert_least(name, x, lam):
    """No search of SciPy's from nearby finds a lower objective."""

    def objective(v):
        return loss(v) + CASES[name][1](v.reshape(SHAPE), lam)

    x = np.ravel(x)
    starts = np.abs(1e-2 * RNG.normal(size=(2, 6))) + x
    found = [minimize(objective, v, method="Nelder-Mead", options={"maxfev": 600}) for v in starts]
    assert objective(x) <= min(each.fun for each in found) + 1e-7
    return objective(x)


@every
@pytest.mark.slow
def test_a_solution_is_the_least_and_has_the_right_derivatives(name):
    both = jax.jit(jax.jacrev(lambda *v: ((sol := solve(name, *v)).x, sol), (0, 1), has_aux=True))
    (in_lam, in_target), sol = both(LAM, TARGET)
    assert sol.converged
    assert sol.objective == pytest.approx(assert_least(name, sol.x, LAM), abs=1e-6)
    h, move = 1e-4, np.cos(np.arange(6.0))
    up, down = (both(LAM + s * h, TARGET + s * h * move)[1].x for s in (1, -1))
    np.testing.assert_allclose(in_lam + in_target @ move, (up - down) / (2 * h), atol=2e-4)


@every
@pytest.mark.slow
def test_vmap_a_path_and_the_transform_agree(name):
    lambdas, penalty, x0 = jnp.array([2 * LAM, LAM]), CASES[name][0](LAM), jnp.zeros(SHAPE)
    batch = jax.vmap(lambda lam: solve(name, lam))(lambdas)
    path = ncag.ag_path(loss, penalty, x0, lambdas, rtol=1e-9)
    assert batch.converged.all()
    assert path.converged.all()
    assert_least(name, batch.x[0], 2 * LAM)
    np.testing.assert_allclose(path.x, batch.x, atol=1e-7)
    for precondition in (False, True):
        optimizer = ncag.ag_transform(0.2, penalty, restart=True, precondition=precondition)
        np.testing.assert_allclose(train(optimizer, loss, x0, 600), batch.x[1], atol=1e-6)
