"""The functional core: steps and their cost, batching, and minibatch noise."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

import nonconvex_ag as ncag
from bench import workloads
from bench.peers import timed
from bench.report import machine, table

SEED, LAM = 100, 5.0


def best(function: Callable[[], Any], repeats: int = 4) -> float:
    return min(timed(lambda: jax.block_until_ready(function()), repeats)[0])


def problem(name: str) -> tuple[ncag.LeastSquares, jax.Array]:
    w = workloads.named(name, SEED)
    return ncag.LeastSquares(workloads.standardized(w.X), w.y - w.y.mean()), jnp.zeros(w.X.shape[1])


def steps(name: str, penalty: ncag.Penalty) -> list:
    (loss, x0), methods = problem(name), (ncag.AdaptiveAG(), ncag.OptimalAG())
    ours, optimal = (int(ncag.ag_solve(loss, penalty, x0, method=m).num_steps) for m in methods)
    whole = best(lambda: ncag.ag_solve(loss, penalty, x0, method=methods[0]), 10)
    # One step, with two KKT checks.
    start = best(lambda: ncag.ag_solve(loss, penalty, x0, method=methods[0], max_steps=1), 10)
    X, x = np.array(loss.X), np.ones(len(x0))
    products = best(lambda: [(X @ x) @ X for _ in range(ours)], 10) / ours
    step = (whole - start) / (ours - 1)
    return [name, ours, optimal, ours / optimal, step / products, whole / ours / products]


def batches() -> Iterator[list]:
    (loss, x0), lambdas = problem("paper"), np.geomspace(40, 5, 32)
    ys = loss.y + np.random.default_rng(SEED).normal(0, 20, (32, len(loss.y)))

    def solve(X: jax.Array, y: jax.Array, lam: Any = LAM) -> jax.Array:
        return ncag.ag_solve(
            ncag.LeastSquares(X, y), ncag.SCAD(lam), x0, method=ncag.AdaptiveAG()
        ).x

    def path(X: jax.Array, size: int | None) -> jax.Array:
        options: dict[str, Any] = {"mode": "parallel", "batch_size": size}
        return ncag.ag_path(ncag.LeastSquares(X, loss.y), ncag.SCAD(1.0), x0, lambdas, **options).x

    def replicates(X: jax.Array, size: int | None) -> jax.Array:
        return jax.lax.map(lambda y: solve(X, y), ys, batch_size=size or len(ys))

    one = jax.jit(solve)
    for label, function, loop in [
        ("32 lambdas", path, lambda: [one(loss.X, loss.y, lam) for lam in lambdas]),
        ("32 replicates", replicates, lambda: [one(loss.X, y) for y in ys]),
    ]:
        looped = best(loop, 2)
        for size in (None, 8):
            compiled = jax.jit(function, static_argnums=1).lower(loss.X, size).compile()
            seconds = best(lambda compiled=compiled: compiled(loss.X), 2)
            memory = compiled.memory_analysis().temp_size_in_bytes / loss.X.nbytes
            yield [label, size or "all", seconds, looped, looped / seconds, memory]


def minibatch_noise(cap: float) -> list:
    (loss, x0), penalty = problem("paper"), ncag.L1(LAM)
    optimizer = ncag.ag_transform(1e-3, penalty, max_momentum=cap)

    def step(carry: tuple, key: jax.Array) -> tuple:
        rows = jax.random.choice(key, len(loss.y), (64,))
        gradient = jax.grad(ncag.LeastSquares(loss.X[rows], jnp.asarray(loss.y)[rows]))(carry[0])
        updates, state = optimizer.update(gradient, carry[1], carry[0])
        return (optax.apply_updates(carry[0], updates), state), ncag.ag_eval_params(state)

    keys = jax.random.split(jax.random.key(SEED), 3000)
    xs = jax.lax.scan(step, (x0, optimizer.init(x0)), keys)[1]
    least = ncag.ag_solve(loss, penalty, x0).objective
    return [
        cap,
        *(float((loss(xs[k - 1]) + penalty(xs[k - 1])) / least) for k in (300, 1000, 3000)),
    ]


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print(machine())
    header = [
        "workload",
        "AdaptiveAG's steps",
        "OptimalAG's",
        "ratio",
        "a step / NumPy's two products",
        "with set-up and checks",
    ]
    print(table(header, [steps("paper", ncag.SCAD(LAM)), steps("correlated", ncag.MCP(LAM))]))
    header = ["work", "batch size", "batched (s)", "Python loop (s)", "ratio", "scratch memory / X"]
    print(table(header, batches()))
    header = ["max_momentum", "objective / least, step 300", "step 1,000", "step 3,000"]
    print(table(header, map(minibatch_noise, (1.0, 0.99, 0.9))))


if __name__ == "__main__":
    main()
