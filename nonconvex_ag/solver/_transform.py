"""The AG update as an optax gradient transformation."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree, Scalar

from nonconvex_ag import penalties
from nonconvex_ag.numerics import (
    Requirement,
    as_pairs,
    complex_flags,
    enforce,
    from_pairs,
    nonnegative,
    satisfied,
    tree,
)
from nonconvex_ag.solver._methods import OptimalAG
from nonconvex_ag.solver._metric import Moments
from nonconvex_ag.solver._update import Iterates, ag_update, at_rest

if TYPE_CHECKING:  # both are slow to import, and most programs need neither
    import chex
    import optax


class TransformState(NamedTuple):
    count: Int[Array, ""]  # type: ignore[assignment]  # optax's name, which shadows tuple's
    x: PyTree
    x_ag: PyTree
    alpha: Scalar


class Preconditioned(NamedTuple):
    inner: TransformState
    moments: Moments


def ag_transform(
    learning_rate: "optax.ScalarOrSchedule",
    penalty: PyTree,
    *,
    lam: "optax.ScalarOrSchedule | None" = None,
    restart: bool = False,
    max_momentum: "chex.Numeric" = 1.0,
    precondition: bool = False,
) -> "optax.GradientTransformationExtraArgs":
    """Algorithm 1 with Theorem 1's damping, for optax. Put it last in a chain.

    Give it gradients of the loss alone; it applies the penalty. The parameters that you hold are
    the gradient point ``x_md``. The sparse ones, ``x_ag``, come from `ag_eval_params`. As elsewhere
    in optax, conjugate the gradients of complex parameters first.

    Args:
        learning_rate: The step ``omega``, or a schedule.
        penalty: A `Penalty`, or a pytree prefix of them, as in `ag_solve`.
        lam: A number or schedule that replaces ``penalty.lam``.
        restart: Whether to drop the momentum when it points uphill. Meant for full gradients.
        max_momentum: A cap on ``1 - alpha``. The paper's momentum grows toward 1 and piles up
            minibatch noise; 0.9 keeps minibatch training stable.
        precondition: Whether to divide each entry's step by the root of its gradient's mean square,
            as Adam does. The prox takes the same steps, so the solutions stay those of the stated
            problem. The mean square may not fall (AMSGrad). A rare constant rate still leaves a
            small oscillation, which a slightly different rate avoids.

    Examples:
        >>> import jax.numpy as jnp, nonconvex_ag as ncag, optax
        >>> optimizer, params = ag_transform(0.5, ncag.L1(1.0)), jnp.zeros(2)
        >>> state = optimizer.init(params)
        >>> for _ in range(50):
        ...     updates, state = optimizer.update(params - jnp.array([3.0, 0.5]), state, params)
        ...     params = optax.apply_updates(params, updates)
        >>> ag_eval_params(state).round(3).tolist()
        [2.0, 0.0]
    """
    import optax

    if isinstance(penalty, jax.Array):
        raise TypeError(
            f"penalty is {penalty!r}, but must be a Penalty. With optax.inject_hyperparams, "
            'pass static_args="penalty" and schedule lam=.'
        )
    penalties.checked_terms(penalty)
    cap = Requirement("max_momentum", max_momentum, lambda v: (v >= 0) & (v <= 1), "in [0, 1]")
    given = {"learning_rate": learning_rate, "lam": lam}
    enforce([cap, *(nonnegative(name, v) for name, v in given.items() if not callable(v))])

    class Capped(OptimalAG):
        def _next_alpha(self, alpha: Scalar) -> Scalar:
            return jnp.maximum(super()._next_alpha(alpha), 1 - tree.like(max_momentum, alpha))

    def init(params: PyTree) -> TransformState | Preconditioned:
        for leaf in jax.tree.leaves(params):
            if not jnp.issubdtype(jnp.result_type(leaf), jnp.inexact):
                raise TypeError(
                    f"params has a leaf of dtype {jnp.result_type(leaf)}, but ag_transform needs "
                    "floating-point arrays. Convert it, or leave it out with optax.partition."
                )
        # Separate copies let a training step donate both its parameters and its state.
        x, x_ag = jax.tree.map(jnp.copy, params), jax.tree.map(jnp.copy, params)
        state = TransformState(jnp.zeros((), jnp.int32), x, x_ag, at_rest(as_pairs(x)).alpha)
        return Preconditioned(state, Moments.like(as_pairs(x))) if precondition else state

    def update(updates: PyTree, given: Any, params: PyTree = None, **_: Any) -> tuple[PyTree, Any]:
        if params is None:
            raise ValueError("ag_transform needs params: call update(gradients, state, params).")
        state = given.inner if precondition else given

        def now(value: Any) -> Scalar:
            return tree.like(value(state.count) if callable(value) else value, state.alpha)

        current = penalties.as_penalty(penalty, params)
        current = current if lam is None else penalties.replace(current, lam=now(lam))
        old = as_pairs(Iterates(state.x, params, state.x_ag, state.alpha))
        gradient = tree.add(penalties.concave_gradient(current, old.x_md), as_pairs(updates))
        # optax has no status, so a scheduled value that is out of range gives NaN.
        valid = satisfied([*penalties.requirements(current), nonnegative("", now(learning_rate))])
        omega = jnp.where(valid, now(learning_rate), jnp.nan)
        count = optax.safe_increment(state.count)
        prox: Any = current.prox
        if precondition:
            moments = given.moments.updated(gradient, count)
            gradient, prox = moments.in_metric(current, gradient)
        *new, alpha = ag_update(old, gradient, prox, omega, Capped(), restart)
        x, x_md, x_ag = (from_pairs(each, complex_flags(params)) for each in new)
        state = TransformState(count, x, x_ag, alpha)
        following = Preconditioned(state, moments) if precondition else state
        return tree.subtract(x_md, params), following

    return optax.GradientTransformationExtraArgs(init, update)


def ag_eval_params(opt_state: PyTree, params: PyTree = None) -> PyTree:
    """The sparse parameters ``x_ag``, found anywhere inside an optax state.

    Args:
        opt_state: The state of `ag_transform`, or of a chain or wrapper around it.
        params: The current parameters. Needed only with ``optax.partition``, to fill in the
            leaves that other optimizers own.
    """
    import optax

    def is_ours(node: Any) -> bool:
        return isinstance(node, TransformState)

    def is_masked(node: Any) -> bool:
        return isinstance(node, optax.MaskedNode)

    def merge(*leaves: Any) -> Any:
        return next((leaf for leaf in leaves if not is_masked(leaf)), leaves[0])

    found = [node.x_ag for node in jax.tree.leaves(opt_state, is_leaf=is_ours) if is_ours(node)]
    if not found:
        raise ValueError("opt_state holds no state of ag_transform.")
    return jax.tree.map(merge, *found, *([] if params is None else [params]), is_leaf=is_masked)
