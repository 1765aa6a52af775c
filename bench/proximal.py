"""Four proximal problems beside jaxopt's accelerated ProximalGradient, alone and under vmap.

jaxopt gets the fewest steps that bring its objective down to ours, and spends nothing on a test for
stopping. It is timed again with only the steps that bring it within a millionth of the least.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from sklearn.datasets import load_digits

import nonconvex_ag as ncag
from bench import workloads
from bench.core import best
from bench.report import machine, table

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import jaxopt

BATCH, GAP, ROUNDING, MOST_STEPS = 8, 1e-6, 1e-12, 20_000


class Problem(NamedTuple):
    """``loss(x, data, target)`` plus a penalty, for each of a batch of ``targets``."""

    name: str
    loss: Callable
    penalty: ncag.Penalty
    prox: Callable
    x0: jax.Array
    data: jax.Array
    targets: jax.Array


def squares(x: jax.Array, X: jax.Array, y: jax.Array) -> jax.Array:
    return jnp.mean((X @ x - y) ** 2) / 2


def observed(x: jax.Array, mask: jax.Array, values: jax.Array) -> jax.Array:
    return jnp.sum(mask * (x - values) ** 2) / 2


def threshold_singular_values(x: jax.Array, lam: Any, step: Any) -> jax.Array:
    left, values, right = jnp.linalg.svd(x, full_matrices=False)
    return left * jnp.maximum(values - lam * step, 0) @ right


def problems() -> Iterator[Problem]:
    """House prices on 274 features, resampled; and images of digits, as mixtures or with gaps."""
    rng, ames, images = (
        np.random.default_rng(0),
        workloads.named("ames", 0),
        load_digits().data / 16,
    )
    X, y = workloads.standardized(ames.X), (ames.y - ames.y.mean()) / ames.y.std()
    houses = jnp.zeros(X.shape[1]), jnp.array(X), jnp.array(y + rng.normal(0, 0.1, (BATCH, len(y))))
    yield Problem("lasso", squares, ncag.L1(0.01), jaxopt.prox.prox_lasso, *houses)
    cone, simplex = optax.projections.projection_non_negative, optax.projections.projection_simplex
    yield Problem("nonnegative", squares, ncag.Constraint(cone), lambda x, *_: cone(x), *houses)
    mixtures = jnp.full(500, 1 / 500), jnp.array(images[:500].T), jnp.array(images[-BATCH:])
    yield Problem("simplex", squares, ncag.Constraint(simplex), lambda x, *_: simplex(x), *mixtures)
    blocks, mask = images[: 200 * BATCH].reshape(BATCH, 200, 64), rng.random((200, 64)) < 0.5
    gaps = jnp.zeros((200, 64)), jnp.array(mask, float), jnp.array(blocks)
    nuclear = ncag.Spectral(ncag.L1(1.0))
    yield Problem("nuclear", observed, nuclear, threshold_singular_values, *gaps)


def compare(problem: Problem) -> Iterator[list]:
    name, loss, penalty, prox, x0, data, targets = problem

    def ours(data: jax.Array, target: jax.Array, **options: Any) -> ncag.Solution:
        if isinstance(penalty, ncag.Constraint):  # it has no lambda to scale a tolerance
            options = {"atol": options.pop("rtol", GAP), "max_steps": MOST_STEPS}
        if loss is squares:
            return ncag.ag_solve(ncag.LeastSquares(data, target), penalty, x0, **options)
        return ncag.ag_solve(loss, penalty, x0, args=(data, target), **options)

    def theirs(steps: int) -> Any:
        return jaxopt.ProximalGradient(loss, prox, maxiter=steps, tol=0.0)

    update = jax.jit(theirs(1).update)
    objective = jax.jit(lambda x, data, target: loss(x, data, target) + penalty(x))

    def steps_needed(target: jax.Array) -> list[int]:
        found, least = ours(data, target), ours(data, target, rtol=1e-10).objective
        assert found.converged
        x, state = x0, theirs(1).init_state(x0, penalty.lam, data, target)
        counts = []
        for gap in (GAP, ROUNDING):
            goal = max(found.objective, least * (1 + gap))
            while objective(x, data, target) > goal and state.iter_num < MOST_STEPS:
                x, state = update(x, state, penalty.lam, data, target)
            counts.append(int(state.iter_num))
        return counts

    def run_of(steps: int) -> Callable:
        return lambda *given: theirs(steps).run(x0, penalty.lam, *given)

    counts = np.array([steps_needed(target) for target in targets])
    for label, steps, mapped, target in [
        ("alone", counts[0], lambda f: f, targets[0]),
        (f"vmap of {BATCH}", counts.max(0), lambda f: jax.vmap(f, (None, 0)), targets),
    ]:
        compiled = [jax.jit(mapped(f)) for f in (ours, *map(run_of, steps.tolist()))]
        mine, near, same = (best(lambda f=f, target=target: f(data, target)) for f in compiled)
        yield [name, label, mine, same / mine, near / mine]


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print(machine())
    rows = [row for problem in problems() for row in compare(problem)]
    rows.append(["geometric mean", "", None, *np.exp(np.log([r[3:] for r in rows]).mean(0))])
    print(table(["problem", "", "ag_solve (s)", "jaxopt over ours", "within a millionth"], rows))


if __name__ == "__main__":
    main()
