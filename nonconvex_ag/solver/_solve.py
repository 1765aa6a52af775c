"""``ag_solve``: one penalized problem."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree, Scalar

from nonconvex_ag import _tree
from nonconvex_ag._checks import Requirement, above, as_number, enforce, nonnegative, satisfied
from nonconvex_ag.losses._base import LinearLoss
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.solver import _loop
from nonconvex_ag.solver._implicit import differentiable, without_derivatives
from nonconvex_ag.solver._methods import AdaptiveAG, Loss, Method, as_floats
from nonconvex_ag.solver._solution import Solution

DEFAULT_METHOD = AdaptiveAG()


def ag_solve(
    loss: Loss,
    penalty: Penalty,
    x0: PyTree,
    *,
    args: tuple = (),
    method: Method = DEFAULT_METHOD,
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
        penalty: A `Penalty`.
        x0: The start, any pytree of real arrays. The result has its structure and dtypes.
        args: Further arguments of ``loss``. Pass data here, or in a built-in loss.
        method: `AdaptiveAG`, `OptimalAG`, `GhadimiLan` or `ProximalGradient`.
        lipschitz: The Lipschitz constant of the loss's gradient. By default it is found.
        rtol: The solve has converged when ``kkt <= atol + rtol * lam``.
        atol: By default, a floor set by the dtype's rounding at the problem's scale.
        max_steps: The limit on steps.
        history: Whether to record a `History`.

    Example:
        >>> import jax.numpy as jnp, nonconvex_ag as ncag
        >>> target = jnp.array([5.0, 0.3, -4.0])
        >>> sol = ag_solve(lambda x: jnp.sum((x - target) ** 2) / 2, ncag.MCP(1.0), jnp.zeros(3))
        >>> sol.x.round(2).tolist(), bool(sol.converged)
        ([5.0, 0.0, -4.0], True)

    Reference:
        Yang, Asgharian and Bhatnagar, doi:10.1007/s11222-023-10371-8.
    """
    numbers = {"lipschitz": lipschitz, "rtol": rtol, "atol": atol}
    check_settings(penalty, args=args, method=method, max_steps=max_steps, **numbers)
    loss, penalty, args = trace_floats((loss, penalty, tuple(args)))
    lipschitz, rtol, atol = jax.tree.map(as_number, (lipschitz, rtol, atol))
    return _solve(
        loss, penalty, args, as_floats(x0), method, lipschitz, rtol, atol, int(max_steps), history
    )


def check_settings(
    penalty: Any,
    args: Any = (),
    method: Any = DEFAULT_METHOD,
    lipschitz: Any = None,
    rtol: Any = None,
    atol: Any = None,
    max_steps: Any = 0,
    **_: Any,
) -> None:
    """Raise for whatever is known to be wrong, before jit hides its value."""
    if not isinstance(penalty, Penalty):
        raise TypeError(f"penalty is {penalty!r}, but must be a Penalty, such as MCP(0.1).")
    if not isinstance(method, Method):
        raise TypeError(f"method is {method!r}, but must be an instance, such as AdaptiveAG().")
    if not isinstance(args, tuple | list):
        raise TypeError(f"args is a {type(args).__name__}, but must be a tuple: args=(value,).")
    if max_steps < 0 or max_steps != int(max_steps):
        raise ValueError(f"max_steps is {max_steps}, but must be a whole number, at least 0.")
    enforce(_requirements(lipschitz, rtol, atol))


def trace_floats(tree: PyTree) -> PyTree:
    """Make Python floats arrays, which jit would otherwise compile in as constants."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf) if type(leaf) is float else leaf, tree)


def _requirements(lipschitz: Any, rtol: Any, atol: Any) -> Iterator[Requirement]:
    yield above("lipschitz", lipschitz, 0)
    yield nonnegative("rtol", rtol)
    yield nonnegative("atol", atol)


@eqx.filter_jit
def _solve(
    loss: Loss,
    penalty: Penalty,
    args: tuple,
    x0: PyTree,
    method: Method,
    lipschitz: Any,
    rtol: Any,
    atol: Any,
    max_steps: int,
    history: bool,
) -> Solution:
    def bound_loss(x: PyTree) -> Scalar:
        value = loss(x, *args)
        if jnp.shape(value) != ():
            raise ValueError(f"The loss returned shape {jnp.shape(value)}, not a scalar.")
        return value

    def search() -> Solution:
        valid = satisfied(penalty._requirements()) & satisfied(_requirements(lipschitz, rtol, atol))
        if isinstance(loss, LinearLoss):
            valid &= satisfied(loss._requirements())
        state = method.init(loss, penalty, x0, args=args, lipschitz=lipschitz)
        return _loop.run(method, bound_loss, penalty, state, valid, rtol, atol, max_steps, history)

    # This reaches the products inside a user's loss, which a GPU would round to TF32.
    with jax.default_matmul_precision("highest"):
        jax.eval_shape(bound_loss, x0)
        solution = without_derivatives(search)
        x = differentiable(bound_loss, penalty, solution.x)
        objective = _tree.like(bound_loss(x), solution.kkt) + penalty._value(x)
    return eqx.tree_at(lambda s: (s.x, s.objective), solution, (x, objective))
