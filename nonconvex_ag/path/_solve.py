"""``ag_solve``: one penalized problem."""

from typing import Any

from jaxtyping import PyTree

from nonconvex_ag.numerics import filtered_jit
from nonconvex_ag.path._search import Settings, call, prepare, solve
from nonconvex_ag.solver import Loss, Method, Solution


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
    max_steps: int = 10_000,
    history: bool = False,
) -> Solution:
    """Find a stationary point of ``loss(x, *args) + penalty(x)``.

    The function is pure, and works under jit, vmap and grad. Derivatives are implicit, and hold
    where the solve converged. It never raises for a failed solve: read ``sol.converged``.

    Args:
        loss: A smooth function of ``x`` to a scalar, or a built-in loss.
        penalty: A `Penalty`, or a pytree prefix of ``x0`` with one for each part, and None for a
            part that is free. The ``lam`` of several is the largest of theirs.
        x0: The start, any pytree of real or complex arrays. The result has its form. Beside
            floating-point arrays, masks, counters and functions are kept as they are. Half
            precision is solved and certified in float32, and then rounded.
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

    Examples:
        >>> import jax.numpy as jnp, nonconvex_ag as ncag
        >>> target = jnp.array([5.0, 0.3, -4.0])
        >>> sol = ag_solve(lambda x: jnp.sum((x - target) ** 2) / 2, ncag.MCP(1.0), jnp.zeros(3))
        >>> sol.x.round(2).tolist(), bool(sol.converged)
        ([5.0, 0.0, -4.0], True)

    Reference:
        Yang, Asgharian and Bhatnagar, doi:10.1007/s11222-023-10371-8.
    """
    settings = Settings.checked(method, lipschitz, rtol, atol, max_steps, history)
    return call(_solve, prepare(loss, penalty, args, x0, has_aux), settings)


_solve = filtered_jit(solve)
