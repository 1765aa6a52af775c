"""Iterations until the objective is within a margin of g*, the least that AG reaches."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import nonconvex_ag as ncag
from bench.studies import problems
from bench.studies.problems import CELLS, MAX_STEPS, PENALTIES, report
from bench.studies.runner import Row, keys, median_row

__all__ = ["CELLS", "report", "run_cell"]

METHODS = {
    "ag": problems.AUTHORS_AG,
    "ag_original": ncag.GhadimiLan(),
    "proximal_gradient": ncag.ProximalGradient(),
    "ag_theorem_1": ncag.OptimalAG(),
    "default": ncag.AdaptiveAG(),
}
MARGIN = {"linear": np.exp(3), "logistic": np.exp(-4)}


@functools.partial(jax.jit, static_argnames=("model", "method", "kind"))
def objectives(
    problem: problems.Problem, model: str, method: Any, kind: Any, target: Any, margin: Any
) -> jax.Array:
    """The objective at ``x_md`` at each step, and infinity after the run ends.

    It ends on reaching ``target``, or when 200 steps gain under a five-hundredth of ``margin``.
    """
    loss, penalty = problems.loss(model, problem), kind(problem.lam)

    def going(carry: tuple) -> jax.Array:
        k, best = carry[0].num_steps, carry[2]
        stalled = (k > 200) & (best[k - 201] - best[k - 1] < margin / 500)
        return (k < MAX_STEPS) & (best[k - 1] > target) & ~stalled

    def step(carry: tuple) -> tuple:
        state, values, best = carry
        k, state = state.num_steps, method.step(loss, penalty, state)
        value = state.last.smooth + state.last.convex
        return state, values.at[k].set(value), best.at[k].set(jnp.minimum(best[k - 1], value))

    state = method.init(loss, penalty, problem.x0, lipschitz=problem.lipschitz)
    blank = jnp.full(MAX_STEPS, jnp.inf)
    return jax.lax.while_loop(going, step, (state, blank, blank))[1]


def replicate(key: jax.Array, model: str, n: int, tau: float) -> list[list[float]]:
    problem, counts = problems.make(key, model, n, tau), []
    for kind in PENALTIES.values():
        # AG runs to its end, which fixes g*. The others need only reach the target.
        first = objectives(problem, model, METHODS["ag"], kind, -np.inf, MARGIN[model])
        target = float(first.min()) + MARGIN[model]
        others = list(METHODS.values())[1:]
        runs = [first, *(objectives(problem, model, m, kind, target, 0.0) for m in others)]
        reached = np.array(runs) <= target
        counts.append(np.where(reached.any(1), reached.argmax(1), np.inf).tolist())
    return counts


def run_cell(replicates: int, model: str, n: int, tau: float) -> list[Row]:
    draws = keys(replicates, "iterations", model, n, tau)
    counts = np.array([replicate(key, model, n, tau) for key in draws])
    return [
        {"penalty": penalty, "method": method, **median_row(counts[:, i, j])}
        for i, penalty in enumerate(PENALTIES)
        for j, method in enumerate(METHODS)
    ]
