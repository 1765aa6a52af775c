"""The AG update as an optax gradient transformation."""

import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.methods import (
    Average,
    Iterates,
    Moments,
    OptimalAG,
    ag_update,
    at_rest,
    climb,
    restarted,
)
from nonconvex_ag.core.numerics import (
    Requirement,
    as_pairs,
    complex_flags,
    enforce,
    from_pairs,
    full_precision,
    nonnegative,
    satisfied,
    tree,
)

if TYPE_CHECKING:  # both are slow to import, and most programs need neither
    import chex
    import optax


_MINIBATCH_MOMENTUM = 0.9  # with more, the noise piles up


class TransformState(NamedTuple):
    count: Int[Array, ""]  # type: ignore[assignment]  # optax's name, which shadows tuple's
    x: PyTree
    x_ag: PyTree
    alpha: Scalar


class Preconditioned(NamedTuple):
    inner: TransformState
    moments: Moments


class Averaged(NamedTuple):
    inner: TransformState | Preconditioned
    average: Average


class _Capped(NamedTuple):
    """Theorem 1's schedule, with a cap on the momentum."""

    max_momentum: Any

    def _next_alpha(self, alpha: Scalar) -> Scalar:
        least = 1 - tree.like(self.max_momentum, alpha)
        return jnp.maximum(OptimalAG()._next_alpha(alpha), least)

    def _delta(self, alpha: Scalar, omega: Scalar) -> Scalar:
        return OptimalAG()._delta(alpha, omega)


def ag_transform(
    learning_rate: "optax.ScalarOrSchedule",
    penalty: PyTree,
    *,
    lam: "optax.ScalarOrSchedule | None" = None,
    restart: bool = False,
    max_momentum: "chex.Numeric | None" = None,
    precondition: bool = False,
    minibatch: bool = False,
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
            minibatch noise. So the default is 0.9 with ``minibatch``, and otherwise 1.
        precondition: Whether to divide each entry's step by the root of its gradient's mean square,
            as Adam does. The prox takes the same steps, so the solutions stay those of the stated
            problem. The mean square may not fall (AMSGrad), and rises where the steps swing.
        minibatch: Whether the gradients are noisy. An entry at zero then stays there unless its
            mean gradient over the last steps passes lambda, so the zeros are exact. The operator
            takes longer steps, which moves the fixed points of a `Proximal` that is not convex.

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
    if max_momentum is None:
        max_momentum = _MINIBATCH_MOMENTUM if minibatch else 1.0
    cap = Requirement("max_momentum", max_momentum, lambda v: (v >= 0) & (v <= 1), "in [0, 1]")
    given = {"learning_rate": learning_rate, "lam": lam}
    enforce([cap, *(nonnegative(name, v) for name, v in given.items() if not callable(v))])

    def init(params: PyTree) -> TransformState | Preconditioned | Averaged:
        for leaf in jax.tree.leaves(params):
            if not jnp.issubdtype(jnp.result_type(leaf), jnp.inexact):
                raise TypeError(
                    f"params has a leaf of dtype {jnp.result_type(leaf)}, but ag_transform needs "
                    "floating-point arrays. Convert it, or leave it out with optax.partition."
                )
        # Separate copies let a training step donate both its parameters and its state.
        x, x_ag = jax.tree.map(jnp.copy, params), jax.tree.map(jnp.copy, params)
        state = TransformState(jnp.zeros((), jnp.int32), x, x_ag, at_rest(as_pairs(x)).alpha)
        inner = Preconditioned(state, Moments.like(as_pairs(x))) if precondition else state
        return Averaged(inner, Average.like(as_pairs(x))) if minibatch else inner

    @full_precision
    def update(updates: PyTree, given: Any, params: PyTree = None, **_: Any) -> tuple[PyTree, Any]:
        if params is None:
            raise ValueError("ag_transform needs params: call update(gradients, state, params).")
        average: Any = given.average if minibatch else None
        given = given.inner if minibatch else given
        moments: Any = given.moments if precondition else None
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
        inverse = jax.tree.map(lambda leaf: jnp.ones_like(leaf, tree.scalar_dtype(leaf)), old.x)
        if precondition:
            moments = moments.updated(gradient, count)
            inverse = moments.inverse(current)
            gradient = jax.tree.map(lambda g, i: tree.like(g, i) * i, gradient, inverse)

        def prox(v: PyTree, step: Scalar) -> PyTree:
            nonlocal average
            if not (precondition or minibatch):
                return current.prox(v, step)
            exact, steps = (
                functools.partial(penalties.prox_by_entry, current),
                tree.scale(step, inverse),
            )
            if minibatch:  # it is called once, as the long step then follows the short one
                moved, average = average.stepped(exact, v, steps, current.lam, count)
                return moved
            return jax.tree.map(tree.like, exact(jax.tree.map(tree.like, v, steps), steps), v)

        steadies, heading = precondition and not minibatch, tree.subtract(old.x, old.x_ag)
        if steadies:  # with no momentum x is x_ag, so its place in the state holds the heading
            old = old._replace(x=tree.select(old.alpha == 1, old.x_ag, old.x))
        new = ag_update(old, gradient, prox, omega, _Capped(max_momentum), one_prox=minibatch)
        new = restarted(new, tree.total(climb(old, new))) if restart else new
        if steadies:
            move = tree.subtract(new.x_ag, old.x_ag)
            moments = moments.steadied(inverse, old.x_ag, heading, move)
            new = new._replace(x=tree.select(new.alpha == 1, tree.add(new.x_ag, move), new.x))
        x, x_md, x_ag = (from_pairs(each, complex_flags(params)) for each in new[:3])
        following: Any = TransformState(count, x, x_ag, new.alpha)
        following = Preconditioned(following, moments) if precondition else following
        return tree.subtract(x_md, params), Averaged(following, average) if minibatch else following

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
