"""``ag_path``: one problem over a grid of lambdas."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PyTree, Scalar

from nonconvex_ag import penalties
from nonconvex_ag.numerics import as_number, enforce, filtered_jit, is_concrete, nonnegative, tree
from nonconvex_ag.path._search import Settings, call, prepare, solve, solve_in_turn
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.solver import AdaptiveAG, Loss, Solution


def ag_path(
    loss: Loss,
    penalty: PyTree,
    x0: PyTree,
    lambdas: ArrayLike,
    *,
    mode: str = "warm",
    batch_size: int | None = None,
    **options: Any,
) -> Solution:
    """Solve at each of ``lambdas``, which replace ``penalty.lam``.

    In a sum or a prefix of penalties they replace the largest, and the others keep their ratios.

    Args:
        loss: As in `ag_solve`.
        penalty: As in `ag_solve`.
        x0: As in `ag_solve`.
        lambdas: A vector. Results keep its order; warm starts work best if it decreases.
        mode: ``"warm"`` starts each solve from the one before. ``"parallel"`` starts all from
            ``x0`` at once, sharing the data; with a nonconvex penalty it may find other minima.
            Its default method is `AdaptiveAG` for every loss.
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
    problem = prepare(loss, penalty, options.pop("args", ()), x0, options.pop("has_aux", False))
    return call(_path, problem, Settings.checked(**options), lambdas, mode, batch_size)


@filtered_jit
def _path(
    loss: Loss,
    penalty: Penalty,
    args: tuple,
    x0: PyTree,
    settings: Settings,
    lambdas: Array,
    mode: str,
    batch_size: int | None,
) -> Solution:
    def solve_at(start: PyTree, lam: Scalar) -> Solution:
        return solve(loss, penalties.replace(penalty, lam=lam), args, start, settings)

    def solve_and_carry(start: PyTree, lam: Scalar) -> tuple[PyTree, Solution]:
        solution = solve_at(start, lam)
        usable = jnp.isfinite(solution.kkt)
        return jax.lax.stop_gradient(tree.select(usable, solution.x, start)), solution

    if mode == "parallel" and settings.method is None:  # its steps share each pass over the data
        settings = settings._replace(method=AdaptiveAG())
    if mode == "parallel" and batch_size is None:
        return jax.vmap(solve_at, (None, 0))(x0, lambdas)
    if mode == "parallel":
        return jax.lax.map(lambda lam: solve_at(x0, lam), lambdas, batch_size=batch_size)
    if settings.uses_working_set(loss, penalty) and len(lambdas):
        return solve_in_turn(loss, penalty, args, x0, settings, lambdas)
    return jax.lax.scan(solve_and_carry, tree.on_mesh(x0), lambdas)[1]
