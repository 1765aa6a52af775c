"""ag_path under jit and vmap, in float64 and with default arguments, beside fit_path."""

import argparse
import functools

import jax
import jax.numpy as jnp
import numpy as np

import nonconvex_ag as ncag
from bench import workloads
from bench.peers import timed
from bench.report import machine, table

LOSSES = {"gaussian": ncag.LeastSquares, "binomial": ncag.Logistic}
PENALTIES = {"mcp": ncag.MCP, "scad": ncag.SCAD, "lasso": ncag.L1}
REPLICATES = 32


def standardized(X: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    center = X.mean(0)
    scale = jnp.sqrt(jnp.mean((X - center) ** 2, 0))
    return (X - center) / scale, center, scale


def path(family: str, penalty: str, X: jax.Array, y: jax.Array, lambdas: jax.Array) -> ncag.Params:
    """Standardize, fit, and return to the scale of X, as `fit_path` does."""
    Z, center, scale = standardized(X)
    loss, x0 = LOSSES[family](Z, y), ncag.Params(jnp.zeros(X.shape[1]), 0.0)
    coef, intercept = ncag.ag_path(loss, PENALTIES[penalty](1.0), x0, lambdas).x
    return ncag.Params(coef / scale, intercept - coef @ (center / scale))


def fit(w: workloads.Workload) -> ncag.PathFit:
    return ncag.fit_path(w.X, w.y, family=w.family, penalty=w.penalty, lambdas=w.lambdas)


def compare(label: str, batch: list[workloads.Workload]) -> list:
    """Several workloads go under one vmap, and through `fit_path` in a Python loop."""
    function = functools.partial(path, batch[0].family, batch[0].penalty)
    data = [jnp.stack([getattr(w, name) for w in batch]) for name in ("X", "y", "lambdas")]
    many = len(batch) > 1
    compiled = jax.jit(jax.vmap(function) if many else function)
    data = data if many else [each[0] for each in data]
    seconds, fits = timed(lambda: jax.block_until_ready(compiled(*data)), 5)
    coef, intercept = (np.asarray(part if many else part[None]) for part in fits)
    kkt = max(w.audit(*each)[1].max() for w, *each in zip(batch, coef, intercept, strict=True))
    host = min(timed(lambda: [fit(w) for w in batch], 5)[0])
    alone = jax.jit(jax.vmap(standardized) if many else standardized)
    part = min(timed(lambda: jax.block_until_ready(alone(data[0])), 5)[0])
    return [label, seconds[0], min(seconds), part, host, min(seconds) / host, f"{kkt:.0e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=100)
    seed = parser.parse_args().seed
    jax.config.update("jax_enable_x64", True)
    rows = [compare(name, [workloads.named(name, seed)]) for name in workloads.FIVE]
    batch = [workloads.named("replicates", seed + k) for k in range(REPLICATES)]
    header = ["workload", "first call (s)", "ag_path (s)", "of that, standardizing (s)"]
    header += ["fit_path (s)", "ratio", "KKT / lambda"]
    print(machine(), table(header, [*rows, compare("replicates", batch)]), sep="\n")


if __name__ == "__main__":
    main()
