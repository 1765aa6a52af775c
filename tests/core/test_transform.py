import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import nonconvex_ag as ncag
from tests import oracles

X, y = oracles.regression()
PENALTY = ncag.MCP(0.2)
pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture(autouse=True)
def _optax_mixes_dtypes():
    with jax.numpy_dtype_promotion("standard"):
        yield


def train(optimizer, steps, params=None, loss=None):
    loss, params = loss or ncag.LeastSquares(X, y), jnp.zeros(10) if params is None else params

    def step(carry, k):
        params, state = carry
        gradient = jax.grad(loss)(params, *([k] if hasattr(loss, "batches") else []))
        updates, state = optimizer.update(gradient, state, params)
        return (optax.apply_updates(params, updates), state), None

    return jax.lax.scan(step, (params, optimizer.init(params)), jnp.arange(steps))[0]


def kkt(x, lam=0.2):
    return oracles.residual("mcp", np.asarray(x), X.T @ (X @ np.asarray(x) - y) / 60, lam)


def test_it_gives_the_iterates_of_optimal_ag():
    options = {"method": ncag.OptimalAG(), "lipschitz": 2.5, "max_steps": 12}
    sol = ncag.ag_solve(ncag.LeastSquares(X, y), PENALTY, jnp.zeros(10), **options)
    _, state = train(ncag.ag_transform(2 / 7.5, PENALTY), 12)
    np.testing.assert_allclose(ncag.ag_eval_params(state), sol.x, atol=1e-14)


def test_restarts_converge_sooner():
    plain, restarted = (
        kkt(ncag.ag_eval_params(train(ncag.ag_transform(0.3, PENALTY, restart=r), 60)[1]))
        for r in (False, True)
    )
    assert restarted < plain / 100


FALLING = optax.linear_schedule(2.0, 0.2, 100)
WRAPPED = {
    "chain": lambda: optax.chain(optax.clip_by_global_norm(1.0), ncag.ag_transform(0.3, PENALTY)),
    "schedule": lambda: ncag.ag_transform(optax.linear_schedule(0.01, 0.3, 50), PENALTY),
    "lam": lambda: ncag.ag_transform(0.3, ncag.MCP(9.0), lam=FALLING),
    "inject": lambda: optax.inject_hyperparams(ncag.ag_transform, "penalty")(
        0.3, ncag.MCP(9.0), lam=FALLING
    ),
    "inject penalty": lambda: optax.inject_hyperparams(
        lambda lam: ncag.ag_transform(0.3, ncag.MCP(lam))
    )(FALLING),
    "multisteps": lambda: optax.MultiSteps(ncag.ag_transform(0.3, PENALTY), 2),
}


@pytest.mark.parametrize("name", WRAPPED)
def test_it_converges_inside_optax_wrappers(name):
    x = ncag.ag_eval_params(train(WRAPPED[name](), 800)[1])
    assert kkt(x) < 1e-6
    assert 0 < np.count_nonzero(x) < 10


def test_partition_leaves_other_leaves_to_other_optimizers():
    transforms = {
        "sparse": ncag.ag_transform(0.3, ncag.MCP(0.2, weights={"w": 1.0, "b": 0.0})),
        "plain": optax.sgd(0.5),
    }
    optimizer = optax.partition(transforms, {"w": "sparse", "b": "plain"})
    start = {"w": jnp.zeros(10), "b": jnp.zeros(())}
    params, state = train(
        optimizer, 400, start, lambda p: jnp.mean((X @ p["w"] + p["b"] - y) ** 2) / 2
    )
    result = ncag.ag_eval_params(state, params)
    assert kkt(result["w"]) < 1e-6
    assert result["b"] == pytest.approx(y.mean())


def test_a_cap_on_momentum_keeps_minibatch_noise_from_piling_up():
    def loss(x, k):
        rows = jax.random.choice(jax.random.key(k), 60, (8,))
        return jnp.mean((jnp.asarray(X)[rows] @ x - jnp.asarray(y)[rows]) ** 2) / 2

    loss.batches = True
    best = np.linalg.lstsq(X, y)[0]
    free, capped = (
        np.linalg.norm(
            ncag.ag_eval_params(
                train(ncag.ag_transform(0.01, ncag.L1(0.0), max_momentum=m), 3000, loss=loss)[1]
            )
            - best
        )
        for m in (1.0, 0.9)
    )
    assert capped < free / 2


def test_it_keeps_dtypes_and_needs_params():
    params = {"a": jnp.ones(3, jnp.bfloat16), "b": jnp.ones(2, jnp.float32)}
    optimizer = ncag.ag_transform(0.1, PENALTY)
    updates, state = optimizer.update(params, optimizer.init(params), params, value=1.0)
    for tree in (updates, ncag.ag_eval_params(state)):
        assert [leaf.dtype for leaf in tree.values()] == [jnp.bfloat16, jnp.float32]
    with pytest.raises(ValueError, match="needs params"):
        optimizer.update(params, state)
    with pytest.raises(ValueError, match="no state of ag_transform"):
        ncag.ag_eval_params(optax.sgd(0.1).init(params))


def on_batches(loss, X, y):
    def noisy(x, k):
        rows = jax.random.choice(jax.random.key(k), len(y), (32,))
        return loss(x, jnp.asarray(X)[rows], jnp.asarray(y)[rows])

    noisy.batches = True
    return noisy


@pytest.mark.parametrize("precondition", [False, True])
def test_minibatches_give_the_zeros_of_the_full_problem(precondition):
    X, y = oracles.regression(2000, 100)
    y = y + np.random.default_rng(1).normal(size=2000)
    rate = optax.warmup_cosine_decay_schedule(0, 0.01, 100, 3000)
    options = {"lam": optax.linear_schedule(0.0, 0.1, 500), "precondition": precondition}
    optimizer = ncag.ag_transform(rate, ncag.L1(), minibatch=True, **options)
    loss = on_batches(lambda x, X, y: jnp.mean((X @ x - y) ** 2) / 2, X, y)
    x = ncag.ag_eval_params(train(optimizer, 3000, jnp.zeros(100), loss)[1])
    coef = oracles.lasso(X, y, 0.1, intercept=False)[0]
    np.testing.assert_array_equal(x != 0, coef != 0)
    np.testing.assert_allclose(x, coef, atol=0.03)


@pytest.mark.slow
def test_minibatches_drop_the_inputs_that_a_network_does_not_need():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 30))
    y = np.tanh(2 * X[:, 0]) + np.sin(X[:, 1]) - X[:, 2] + 0.3 * rng.normal(size=2000)
    start = {"w": 0.1 * rng.normal(size=(30, 16)), "v": 0.3 * rng.normal(size=16)}
    loss = on_batches(lambda x, X, y: jnp.mean((jnp.tanh(X @ x["w"]) @ x["v"] - y) ** 2) / 2, X, y)
    penalty = {"w": ncag.MCP(0.05, 100, groups="rows"), "v": ncag.L1(0.0, ridge=0.01)}
    states = (
        train(
            ncag.ag_transform(0.01, penalty, max_momentum=0.9, minibatch=flag), 3000, start, loss
        )[1]
        for flag in (False, True)
    )
    plain, averaged = (np.flatnonzero(ncag.ag_eval_params(state)["w"].any(1)) for state in states)
    assert averaged.tolist() == [0, 1, 2]
    assert len(plain) > 20


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"max_momentum": 0.9}, {"max_momentum": 0}, {"restart": True}])
def test_no_constant_rate_cycles_in_adams_metric(options):
    loss = ncag.LeastSquares(X * np.geomspace(0.3, 90, 10)[None, [0, 9, 3, 6, 1, 2, 4, 5, 7, 8]], y)

    def swing(rate):
        optimizer = ncag.ag_transform(rate, ncag.L1(0.3), precondition=True, **options)
        a, b, c = (
            ncag.ag_eval_params(train(optimizer, n, loss=loss)[1]) for n in range(6000, 6003)
        )
        return jnp.abs(a - 2 * b + c).max()

    assert jax.vmap(swing)(np.geomspace(0.003, 1, 200)).max() < 1e-7


def test_building_it_again_leaves_no_class_behind():
    before = len(ncag.OptimalAG.__subclasses__())
    ncag.ag_transform(0.1, PENALTY)
    assert len(ncag.OptimalAG.__subclasses__()) == before
