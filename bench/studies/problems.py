"""The problems behind the paper's iteration and time figures."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import nonconvex_ag as ncag
from bench.report import table
from bench.studies.runner import Row, find, grid
from nonconvex_ag import paper

CELLS = grid(model=("linear", "logistic"), n=(200, 500, 1000, 3000), tau=(0.1, 0.5, 0.9))
MAX_STEPS = 5000
PENALTIES = {"SCAD": ncag.SCAD, "MCP": ncag.MCP}
AUTHORS_AG = ncag.OptimalAG(step_fraction=0.99)


class Problem(NamedTuple):
    X: jax.Array
    y: jax.Array
    x0: ncag.Params
    lam: float
    lipschitz: float


def make(key: jax.Array, model: str, n: int, tau: float) -> Problem:
    linear = model == "linear"
    X, y, _, _ = paper.simulate(key, n, model=model, tau=tau, snr=5.0, intercept=0.5 * (not linear))
    coef = jnp.sign((y - y.mean()) @ X) if linear else jnp.zeros(X.shape[1])
    x0 = ncag.Params(coef, jnp.zeros(()))
    curvature = 1 / ncag.ProximalGradient().init(ncag.LeastSquares(X, y), ncag.L1(0.0), x0).omega
    return Problem(X, y, x0, 0.2 if linear else 0.02, float(curvature) / (1 if linear else 8))


def loss(model: str, problem: Problem) -> Any:
    """The authors' logistic loss is half the mean negative log-likelihood."""
    if model == "linear":
        return ncag.LeastSquares(problem.X, problem.y)
    return lambda x: ncag.Logistic(problem.X, problem.y)(x) / 2


def report(rows: list[Row]) -> str:
    """Each method's median, with its 95% bootstrap interval."""
    methods, lines = list(dict.fromkeys(row["method"] for row in rows)), []
    for cell in CELLS:
        for penalty in PENALTIES:
            found = [find(rows, method=method, penalty=penalty, **cell) for method in methods]
            digits = [
                [
                    np.format_float_positional(r[k], 3, fractional=False, trim="-")
                    for k in ("median", "ci_low", "ci_high")
                ]
                for r in found
            ]
            lines.append([*cell.values(), penalty, *("{} ({}, {})".format(*d) for d in digits)])
    return table(["model", "n", "tau", "penalty", *methods], lines)
