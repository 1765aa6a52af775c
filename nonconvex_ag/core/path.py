"""``ag_path``: one problem over a grid of lambdas, which starts at ``lambda_max``."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PyTree, Scalar

from nonconvex_ag.core.losses import Loss
from nonconvex_ag.core.methods import AdaptiveAG
from nonconvex_ag.core.numerics import as_number, enforce, filtered_jit, is_concrete, nonnegative
from nonconvex_ag.core.penalties import Penalty
from nonconvex_ag.core.problem import Grid, Solution, default_ratio, ratio_requirement
from nonconvex_ag.core.search import Call, Search, Settings, whole


def ag_path(
    loss: Loss,
    penalty: PyTree,
    x0: PyTree,
    lambdas: ArrayLike | None = None,
    *,
    num_lambdas: int = 100,
    lambda_min_ratio: Any = None,
    standardize: bool = False,
    max_active: Any = None,
    progress: bool = False,
    mode: str = "warm",
    batch_size: int | None = None,
    **options: Any,
) -> Solution:
    """Solve at each of a grid of lambdas, which replace ``penalty.lam``.

    In a sum or a prefix of penalties they replace the largest, and the others keep their ratios.

    A path ends where `fit_path`'s would: at ``max_active``, or once a built-in loss is saturated,
    as on separated classes. The later lambdas are ``SKIPPED``, and repeat the last fit. On a grid
    of your own, saturation ends it only when the penalty no longer holds the coefficients.

    Args:
        loss: As in `ag_solve`.
        penalty: As in `ag_solve`.
        x0: As in `ag_solve`. The default grid uses only its form, and its free entries.
        lambdas: A vector. Results keep its order; warm starts work best if it decreases. By default
            it is `fit_path`'s grid, which is geometric from `lambda_max`.
        num_lambdas: The length of the default grid.
        lambda_min_ratio: Where it ends: by default 0.001 if rows outnumber columns, else 0.05. For
            a loss of your own it is 0.01.
        standardize: As in `ag_solve`.
        max_active: End the path before the first fit that uses more columns than this; for a loss
            of your own, more entries. A small one also shortens compiling.
        progress: Whether to show a bar. It takes a host callback, of which there is otherwise none.
        mode: ``"warm"`` starts each solve from the one before. ``"parallel"`` starts all from
            ``x0`` at once, sharing the data; with a nonconvex penalty it may find other minima.
            Its default method is `AdaptiveAG` for every loss, and it skips nothing.
        batch_size: In parallel mode, the most lambdas to solve at once, which bounds memory.
        **options: Those of `ag_solve`, but for ``continuation``.

    Returns:
        A `Solution` whose fields have one leading entry a lambda.

    Examples:
        >>> import jax.numpy as jnp, nonconvex_ag as ncag
        >>> def loss(x):
        ...     return jnp.sum((x - jnp.array([4.0, 1.5])) ** 2) / 2
        >>> path = ag_path(loss, ncag.L1(), jnp.zeros(2), num_lambdas=3, lambda_min_ratio=0.25)
        >>> path.lam.round(2).tolist(), path[-1].x.round(2).tolist()
        ([4.0, 2.0, 1.0], [3.0, 0.5])
    """
    if mode not in ("warm", "parallel"):
        raise ValueError(f'mode is {mode!r}, but must be "warm" or "parallel".')
    if batch_size is not None and (mode != "parallel" or batch_size < 1):
        raise ValueError(f'batch_size is {batch_size}, but needs mode="parallel" and at least 1.')
    if max_active is not None and mode == "parallel":
        raise ValueError('max_active ends a path of warm starts, so it needs mode="warm".')
    options |= {"standardize": standardize, "max_active": max_active, "progress": progress}
    if mode == "parallel" and options.get("method") is None:  # its steps share each pass over X
        options["method"] = AdaptiveAG()
    grid = _default_grid(num_lambdas, lambda_min_ratio) if lambdas is None else _given_grid(lambdas)
    return Call.checked(loss, penalty, x0, **options).run(_path, grid, mode, batch_size)


def lambda_max(loss: Loss, penalty: PyTree, x0: PyTree, **options: Any) -> Scalar:
    """The least lambda that keeps every penalized entry at 0, once the free ones are fitted.

    It is NaN if they cannot be fitted, and infinite if no lambda holds the others. The arguments
    and ``options`` are those of `ag_solve`.

    Examples:
        >>> import jax.numpy as jnp, nonconvex_ag as ncag
        >>> def loss(x):
        ...     return jnp.sum((x - jnp.array([4.0, -6.0])) ** 2) / 2
        >>> round(float(lambda_max(loss, ncag.MCP(), jnp.zeros(2))), 4)
        6.0
    """
    return Call.checked(loss, penalty, x0, **options).run(_lambda_max)


def _given_grid(lambdas: Any) -> Grid:
    known = all(map(is_concrete, jax.tree.leaves(lambdas)))
    lambdas = as_number(lambdas) if known else jnp.asarray(lambdas)
    if jnp.ndim(lambdas) != 1:
        raise ValueError(f"lambdas has shape {jnp.shape(lambdas)}, but must be a vector.")
    enforce([nonnegative("lambdas", lambdas)])
    return Grid(lambdas)


def _default_grid(count: Any, ratio: Any) -> Grid:
    if not is_concrete(count):
        raise TypeError("num_lambdas is the length of the result, so it cannot be traced.")
    ratio = None if ratio is None else as_number(ratio)
    enforce([whole("num_lambdas", as_number(count), 1), ratio_requirement(ratio)])
    return Grid(np.zeros(0), int(count), ratio)


@filtered_jit
def _path(
    loss: Loss,
    penalty: Penalty,
    args: tuple,
    x0: PyTree,
    settings: Settings,
    grid: Grid,
    mode: str,
    batch_size: int | None,
) -> Solution:
    if grid.derived and grid.ratio is None:
        grid = grid._replace(ratio=default_ratio(loss))
    search = Search(loss, penalty, args, x0, settings)
    tick = search.ticks(grid)
    if mode == "warm" and grid.size:
        return search.solutions(grid, tick)

    def solve_at(lam: Scalar) -> Solution:
        return search.last_solution(Grid(lam[None]), tick)

    lambdas = grid.lambdas(search.lambda_max())[1:] if grid.derived else grid.given
    if batch_size is None:
        return jax.vmap(solve_at)(lambdas)
    return jax.lax.map(solve_at, lambdas, batch_size=batch_size)


@filtered_jit
def _lambda_max(
    loss: Loss, penalty: Penalty, args: tuple, x0: PyTree, settings: Settings
) -> Scalar:
    return Search(loss, penalty, args, x0, settings).lambda_max()
