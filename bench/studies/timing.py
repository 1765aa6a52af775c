"""Seconds until no coefficient moves by 1e-4 in an iteration, for compiled code."""

import functools
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import nonconvex_ag as ncag
from bench.studies import problems
from bench.studies.problems import CELLS, MAX_STEPS, PENALTIES, report
from bench.studies.runner import Row, keys, median_row
from nonconvex_ag import paper

__all__ = ["CELLS", "report", "run_cell"]

METHODS = {
    "ag": problems.AUTHORS_AG,
    "proximal_gradient": ncag.ProximalGradient(),
    "coordinate_descent": None,
    "default": ncag.AdaptiveAG(),
}


@functools.partial(jax.jit, static_argnames=("model", "method", "kind"))
def settles(problem: problems.Problem, model: str, method: Any, kind: Any, limit: int) -> jax.Array:
    """Run until the iterate settles, and say whether it did within ``limit`` iterations."""
    if method is None:
        # Its logistic loss is not halved, so lambda is doubled to match.
        penalty = kind(problem.lam * (1 if model == "linear" else 2))
        options = {"model": model, "x0": problem.x0, "max_sweeps": limit}
        return paper.coordinate_descent(problem.X, problem.y, penalty, **options).converged
    loss, penalty = problems.loss(model, problem), kind(problem.lam)

    def step(carry: tuple) -> tuple:
        state = method.step(loss, penalty, carry[0])
        new, old = (jnp.append(*each.iterates.x_ag) for each in (state, carry[0]))
        return state, jnp.abs(new - old).max() < 1e-4

    start = method.init(loss, penalty, problem.x0, lipschitz=problem.lipschitz), False
    return jax.lax.while_loop(lambda it: ~it[1] & (it[0].num_steps < limit), step, start)[1]


def run_cell(replicates: int, model: str, n: int, tau: float) -> list[Row]:
    """A run that is cut off at the step limit counts with the time that it took, and is tallied."""
    draws = [problems.make(key, model, n, tau) for key in keys(replicates, "time", model, n, tau)]
    rows = []
    for penalty, kind in PENALTIES.items():
        for name, method in METHODS.items():
            settles(draws[0], model, method, kind, 1).block_until_ready()
            seconds, cut_off = [], 0
            for problem in draws:
                start = time.perf_counter()
                cut_off += not settles(problem, model, method, kind, MAX_STEPS)
                seconds.append(time.perf_counter() - start)
            rows.append(
                {
                    "penalty": penalty,
                    "method": name,
                    **median_row(np.array(seconds)),
                    "cut_off": cut_off,
                }
            )
    return rows
