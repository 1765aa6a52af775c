"""The compiled path: its size, its callbacks, and the route that an accelerator takes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nonconvex_ag as ncag
from tests import oracles

pytestmark = pytest.mark.usefixtures("x64")


def lowered(**options):
    def path(X, y):
        x0 = ncag.Params(jnp.zeros(5000), 0.0)
        return ncag.ag_path(ncag.LeastSquares(X, y), ncag.MCP(), x0, jnp.ones(50), **options).x

    shapes = (jax.ShapeDtypeStruct(shape, float) for shape in [(500, 5000), (500,)])
    return jax.jit(path).lower(*shapes).as_text()


@pytest.mark.parametrize(("max_active", "loops", "operations"), [(None, 15, 9000), (60, 7, 4700)])
def test_the_lowered_program_stays_small_and_has_no_callback(max_active, loops, operations):
    text = lowered(max_active=max_active)
    assert text.count("stablehlo.while") <= loops
    assert text.count("stablehlo.") <= operations
    assert "callback" not in text


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, ncag.AdaptiveAG()])
def test_the_bar_counts_every_fit_of_a_batch_at_each_run(capsys, method):
    X, y = oracles.regression()

    def path(y):
        options = {"num_lambdas": 20, "max_active": 3, "progress": True, "method": method}
        return ncag.ag_path(ncag.LeastSquares(X, y), ncag.MCP(), jnp.zeros(10), **options).x

    compiled = jax.jit(jax.vmap(path))
    for _ in range(2):
        jax.block_until_ready(compiled(np.stack([y, -y, X[:, 0]])))
        jax.effects_barrier()
        assert "60/60" in capsys.readouterr().err.split("\r")[-1]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_batch_in_lockstep_is_certified_though_its_members_end_apart(monkeypatch, family):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    data = [oracles.data(family, 150, 200, seed) for seed in range(3)]
    Xs, ys = map(np.array, zip(*data, strict=True))
    Xs[1, 0, 0] = np.nan
    kind = {"gaussian": ncag.LeastSquares, "binomial": ncag.Logistic}[family]

    def path(X, y, ratio):
        x0, options = ncag.Params(jnp.zeros(200), 0.0), {"num_lambdas": 20, "standardize": True}
        return ncag.ag_path(kind(X, y), ncag.L1(), x0, lambda_min_ratio=ratio, rtol=1e-7, **options)

    ratios = np.array([0.01, 0.1, 0.5])
    traced = jax.jit(jax.vmap(path)).trace(Xs, ys, ratios)
    assert "f64[3,120,120]" in str(traced.jaxpr)  # each member has its Hessian at once
    paths = traced.lower().compile()(Xs, ys, ratios)
    monkeypatch.undo()
    assert (paths[1].status == ncag.Status.NON_FINITE).all()
    for k in (0, 2):
        options = {"family": family, "penalty": "lasso", "num_lambdas": 20, "rtol": 1e-7}
        fit = ncag.fit_path(*data[k], lambda_min_ratio=ratios[k], **options)
        assert paths[k].converged.all()
        np.testing.assert_allclose(paths[k].x.coef, fit.coef, atol=1e-4)
