"""``ag_solve``: one penalized problem."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import PyTree

from nonconvex_ag.core.losses import Loss
from nonconvex_ag.core.methods import Method
from nonconvex_ag.core.numerics import filtered_jit
from nonconvex_ag.core.penalties import Penalty
from nonconvex_ag.core.problem import Grid, Solution, no_tick
from nonconvex_ag.core.search import Call, Search, Settings

_CONTINUATION = 15  # the lambdas on the way down from lambda_max


def ag_solve(
    loss: Loss,
    penalty: PyTree,
    x0: PyTree,
    *,
    args: tuple = (),
    has_aux: bool = False,
    method: Method | None = None,
    lipschitz: Any = None,
    rtol: Any = 1e-4,
    atol: Any = None,
    max_steps: Any = 10_000,
    history: bool = False,
    standardize: bool = False,
    continuation: bool = False,
) -> Solution:
    """Find a stationary point of ``loss(x, *args) + penalty(x)``.

    The function is pure, and works under jit, vmap and grad. Derivatives are implicit, and NaN
    unless the solve converged. It never raises for a failed solve: read ``sol.converged``.

    Args:
        loss: A smooth function of ``x`` to a scalar, or a built-in loss.
        penalty: A `Penalty`, or a pytree prefix of ``x0`` with one for each part, and None for a
            part that is free. The ``lam`` of several is the largest of theirs.
        x0: The start, any pytree of real or complex arrays. The result has its form. Beside
            floating-point arrays, masks, counters and functions are kept as they are, and so are a
            module's Python numbers. Half precision is solved in float32, and then rounded.
        args: Further arguments of ``loss``. Pass data here, or in a built-in loss.
        has_aux: Whether ``loss`` returns a pair. Its second value at the solution is ``sol.aux``.
        method: `NewtonAG`, `AdaptiveAG`, `OptimalAG`, `GhadimiLan` or `ProximalGradient`. The
            default is the first for a built-in loss. It is the second for any other, and with
            ``lipschitz`` or ``history``, which are about steps on the loss itself.
        lipschitz: The Lipschitz constant of the loss's gradient. By default it is found.
        rtol: The solve has converged when each entry's KKT residual is at most
            ``atol + rtol * lam``. An entry of weight below 1 uses its own, smaller lambda.
        atol: By default, a floor set by the dtype's rounding at each entry's own scale.
        max_steps: The limit on steps.
        history: Whether to record a `History`.
        standardize: For a built-in loss, whether the penalty acts on columns scaled to mean square
            1 under the loss's weights, as in `fit_path`. They are centred too if there is an
            intercept. ``x0``, the bounds and the answer stay on the scale of X.
        continuation: Whether to come down from `lambda_max` by a short path of warm starts, in
            place of the penalized entries of ``x0``. A concave penalty often ends lower that way.

    Examples:
        >>> import jax.numpy as jnp, nonconvex_ag as ncag
        >>> target = jnp.array([5.0, 0.3, -4.0])
        >>> sol = ag_solve(lambda x: jnp.sum((x - target) ** 2) / 2, ncag.MCP(1.0), jnp.zeros(3))
        >>> sol.x.round(2).tolist(), bool(sol.converged)
        ([5.0, 0.0, -4.0], True)

    Reference:
        Yang, Asgharian and Bhatnagar, doi:10.1007/s11222-023-10371-8.
    """
    call = Call.checked(
        loss,
        penalty,
        x0,
        args=args,
        has_aux=has_aux,
        method=method,
        lipschitz=lipschitz,
        rtol=rtol,
        atol=atol,
        max_steps=max_steps,
        history=history,
        standardize=standardize,
    )
    return call.run(_solve, _CONTINUATION if continuation else 0)


@filtered_jit
def _solve(
    loss: Loss, penalty: Penalty, args: tuple, x0: PyTree, settings: Settings, before: int
) -> Solution:
    grid = Grid(jnp.reshape(penalty.lam, 1), before)
    return Search(loss, penalty, args, x0, settings).last_solution(grid, no_tick)
