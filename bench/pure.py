"""ag_path under jit and vmap: the time to compile it and to run it, beside fit_path.

With --commit, it is beside ag_path as it was then. Both are given standardized columns.
"""

import argparse
import sys
import time
from typing import Any, NamedTuple

import numpy as np

from bench import workloads
from bench.peers import checkout, ours, timed
from bench.process import fresh
from bench.report import machine, table
from bench.workloads import Workload

SMALL = 60  # the max_active of the runs that have one


class Run(NamedTuple):
    """The worst KKT residual over lambda and the mean objective are recomputed in NumPy."""

    compiling: float
    seconds: float
    kkt: float
    objective: float
    converged: bool


def run(batch: list[Workload], dtype: type = np.float64, **options: Any) -> Run:
    """Several workloads go under one vmap. Without ``standardize``, that is done beforehand."""
    import jax

    import nonconvex_ag as ncag

    first, inside = batch[0], options.get("standardize", False)
    loss = {"gaussian": ncag.LeastSquares, "binomial": ncag.Logistic}[first.family]
    penalty = {"mcp": ncag.MCP, "scad": ncag.SCAD, "lasso": ncag.L1}[first.penalty](1.0)

    def path(X: jax.Array, y: jax.Array, lambdas: jax.Array) -> ncag.Solution:
        x0 = ncag.Params(np.zeros(X.shape[1], dtype), np.zeros((), dtype))
        return ncag.ag_path(loss(X, y), penalty, x0, lambdas, **options)

    shared = all(w.X is first.X for w in batch)
    Xs = [w.X if inside else workloads.standardized(w.X) for w in batch[: 1 if shared else None]]
    data = [Xs[0] if shared else Xs, [w.y for w in batch], [w.lambdas for w in batch]]
    if len(batch) > 1:
        path = jax.vmap(path, (None if shared else 0, 0, 0))
    else:
        data = [Xs[0], first.y, first.lambdas]
    with jax.enable_x64(dtype is np.float64):
        data = [jax.device_put(np.asarray(each, dtype)) for each in data]
        start = time.perf_counter()
        compiled = jax.jit(path).lower(*data).compile()
        compiling = time.perf_counter() - start
        seconds, sol = timed(lambda: jax.block_until_ready(compiled(*data)), 5)
    fields = (np.asarray(each, float) for each in (*sol.x, sol.status))
    fits = zip(batch, *(each if len(batch) > 1 else each[None] for each in fields), strict=True)
    objective, kkt, status = np.hstack([_audit(*each, inside) for each in fits])
    return Run(compiling, min(seconds), kkt.max(), objective.mean(), not status.any())


def _audit(
    w: Workload, coef: np.ndarray, intercept: np.ndarray, status: np.ndarray, on_scale_of_x: bool
) -> np.ndarray:
    count = np.sum(status != 5)  # Status.SKIPPED, which an earlier commit may lack
    if not on_scale_of_x:
        coef = coef / w.X.std(0)
        intercept = intercept - coef @ w.X.mean(0)
    return np.array([*w.audit(coef[:count], intercept[:count]), status[:count]])


def _in_process(folder: str | None, name: str, seed: int, options: dict[str, Any]) -> Run:
    sys.path[:0] = [folder] if folder else []
    return run(workloads.members(name, seed), **options)


def beside_fit_path(names: list[str], seed: int) -> str:
    rows = []
    for name in names:
        own = fresh(_in_process, None, name, seed, {"standardize": True})
        batch = workloads.members(name, seed)
        host = min(timed(lambda batch=batch: [ours(w, 1, pause=0) for w in batch], 4)[0])
        rows.append([name, *own[:2], host, own.seconds / host, f"{own.kkt:.0e}"])
    header = ["compiling (s)", "ag_path (s)", "fit_path (s)", "ratio", "KKT / lambda"]
    return table(["workload", *header], rows)


def beside_commit(names: list[str], seed: int, commit: str) -> str:
    rows = []
    for name in names:
        old = fresh(_in_process, checkout(commit), name, seed, {})
        new, small = (fresh(_in_process, None, name, seed, o) for o in ({}, {"max_active": SMALL}))
        ratios = [each.compiling / old.compiling for each in (new, small)]
        ratios += [new.seconds / old.seconds, f"{new.objective / old.objective - 1:+.2%}"]
        rows.append([name, new.compiling, new.seconds, *ratios, f"{new.kkt:.0e}"])
    header = ["workload", "compiling (s)", "compiled (s)", f"compiling over {commit}'s"]
    header += [f"with max_active={SMALL}", "compiled over its", "objective", "KKT / lambda"]
    return table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", default=[*workloads.FIVE, *workloads.BATCHES])
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--commit")
    given = parser.parse_args()
    print(machine())
    if given.commit:
        print(beside_commit(given.work, given.seed, given.commit))
    else:
        print(beside_fit_path(given.work, given.seed))


if __name__ == "__main__":
    main()
