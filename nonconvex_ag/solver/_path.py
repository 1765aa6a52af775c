"""``ag_path``: one problem over a grid of lambdas."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike, PyTree, Scalar

from nonconvex_ag import _tree
from nonconvex_ag._checks import as_number, enforce, is_concrete, nonnegative
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.solver._methods import Loss, as_floats
from nonconvex_ag.solver._solution import Solution
from nonconvex_ag.solver._solve import ag_solve, check_settings, trace_floats


def ag_path(
    loss: Loss,
    penalty: Penalty,
    x0: PyTree,
    lambdas: ArrayLike,
    *,
    mode: str = "warm",
    batch_size: int | None = None,
    **options: Any,
) -> Solution:
    """Solve at each of ``lambdas``, which replace ``penalty.lam``.

    Args:
        loss: As in `ag_solve`.
        penalty: As in `ag_solve`.
        x0: As in `ag_solve`.
        lambdas: A vector. Results keep its order; warm starts work best if it decreases.
        mode: ``"warm"`` starts each solve from the one before. ``"parallel"`` starts all from
            ``x0`` at once, sharing the data; with a nonconvex penalty it may find other minima.
        batch_size: In parallel mode, the most lambdas to solve at once, which bounds memory.
        **options: Those of `ag_solve`.

    Returns:
        A `Solution` whose fields have one leading entry a lambda.
    """
    if mode not in ("warm", "parallel"):
        raise ValueError(f'mode is {mode!r}, but must be "warm" or "parallel".')
    if batch_size is not None and (mode != "parallel" or batch_size < 1):
        raise ValueError(f'batch_size is {batch_size}, but needs mode="parallel" and at least 1.')
    known = all(map(is_concrete, jax.tree.leaves(lambdas)))
    lambdas = as_number(lambdas) if known else jnp.asarray(lambdas)
    if jnp.ndim(lambdas) != 1:
        raise ValueError(f"lambdas has shape {jnp.shape(lambdas)}, but must be a vector.")
    enforce([nonnegative("lambdas", lambdas)])
    check_settings(penalty, **options)
    if "max_steps" in options:
        options["max_steps"] = int(options["max_steps"])
    loss, penalty, options = trace_floats((loss, penalty, options))
    return _path(loss, penalty, as_floats(x0), lambdas, mode, batch_size, options)


@eqx.filter_jit
def _path(
    loss: Loss,
    penalty: Penalty,
    x0: PyTree,
    lambdas: jax.Array,
    mode: str,
    batch_size: int | None,
    options: dict[str, Any],
) -> Solution:
    def solve(start: PyTree, lam: Scalar) -> Solution:
        return ag_solve(loss, penalty._with(lam=lam), start, **options)

    def solve_and_carry(start: PyTree, lam: Scalar) -> tuple[PyTree, Solution]:
        solution = solve(start, lam)
        usable = jnp.isfinite(solution.kkt)
        return jax.lax.stop_gradient(_tree.select(usable, solution.x, start)), solution

    if mode == "warm":
        return jax.lax.scan(solve_and_carry, _tree.on_mesh(x0), lambdas)[1]
    if batch_size is None:
        return jax.vmap(solve, (None, 0))(x0, lambdas)
    return jax.lax.map(lambda lam: solve(x0, lam), lambdas, batch_size=batch_size)
