"""``NewtonAG``: the engine as a method."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.losses import Loss
from nonconvex_ag.core.methods import Iterates, Method, Probe, at_rest, for_steps
from nonconvex_ag.core.newton import _curvature
from nonconvex_ag.core.newton._flat_loss import FlatLoss
from nonconvex_ag.core.newton._working_set import solve_on_working_set
from nonconvex_ag.core.numerics import full_precision, tree
from nonconvex_ag.core.penalties import LeafPenalty, Penalty
from nonconvex_ag.core.problem import Path, Task


class NewtonState(NamedTuple):
    """The fields of any method's state, and the model that it keeps between steps."""

    iterates: Iterates
    omega: Scalar
    residual: Scalar
    num_steps: Int[Array, ""]
    last: Probe
    inner: _curvature.ModelState


class NewtonAG(Method):
    """AG on a quadratic model of the loss, which is then renewed from the exact gradient.

    The model's Hessian makes it indifferent to the units of the entries, and to collinearity. It
    suits a loss that is smooth and nearly convex, with up to about 2,000 nonzero entries. Beyond
    that its steps are on the loss itself. It is the default for the built-in losses.

    `ag_solve` and `ag_path` run it on a working set, and count ten steps on a model as one.
    With ``history=True``, and in `step`, one step is one model of all entries, and its gradient.

    Examples:
        >>> import jax.numpy as jnp, nonconvex_ag as ncag
        >>> def loss(x):  # the entries' scales differ a thousand times
        ...     return ((1000 * x[0] + x[1] - 3) ** 2 + (x[1] - 1) ** 2) / 2
        >>> sol = ncag.ag_solve(loss, ncag.L1(0.5), jnp.zeros(2), method=NewtonAG())
        >>> [round(value, 4) for value in sol.x.tolist()]
        [0.0025, 0.5005]
    """

    _may_choose_its_start: ClassVar[bool] = True

    @full_precision
    def init(
        self, loss: Loss, penalty: Penalty, x0: PyTree, *, args: tuple = (), lipschitz: Any = None
    ) -> Any:
        """The state at ``x0``, moved inside the bounds. It needs no ``lipschitz``."""
        x0, penalty = for_steps(x0, penalty)
        flat_loss, flat = FlatLoss(loss, args, x0), _flat(penalty, x0)
        part = flat_loss.whole(x := flat.clip(flat_loss.x0), expanded=False)
        inner = _curvature.begin(part.smooth, x, part.scale, part.modelled)
        return _described(flat_loss, flat, inner, jnp.int32(0))

    @full_precision
    def step(self, loss: Loss, penalty: Penalty, state: Any, *, args: tuple = ()) -> Any:
        """Minimize the model, and renew it."""
        (x_ag, penalty), inner = for_steps(state.iterates.x_ag, penalty), state.inner
        flat_loss, flat, x = FlatLoss(loss, args, x_ag), _flat(penalty, x_ag), inner.point.x
        smooth = flat_loss.whole(x, expanded=False).smooth
        inner, _ = _curvature.iterate(smooth, flat, inner, x, jnp.zeros_like(x), _MAX_STEPS)
        return _described(flat_loss, flat, inner, state.num_steps + 1)

    def _path(self, task: Task) -> Path:
        if self._shares_work(task.penalty, task.history_length is not None):
            return super()._path(task)
        return solve_on_working_set(task)

    def _shares_work(self, penalty: Penalty, history: bool) -> bool:
        """On working sets, every member would pay for each one's factorizations and Hessians."""
        return history or not penalties.is_entrywise(penalty)


_MAX_STEPS = 100  # of AG, within one step of this method


def _flat(penalty: Penalty, x: PyTree) -> LeafPenalty:
    if not penalties.is_entrywise(penalty):
        raise TypeError(
            f"NewtonAG needs the curvature of a penalty, which {type(penalty).__name__}'s own "
            "prox, kkt or arrays do not give. Use AdaptiveAG."
        )
    return penalties.at_lambda(penalties.flatten(penalty, x), penalty.lam)


def _described(
    flat_loss: FlatLoss, flat: LeafPenalty, inner: _curvature.ModelState, num_steps: Array
) -> NewtonState:
    x, value, gradient, _ = inner.point
    residual = tree.max_norm(flat.residual(x, gradient))
    last = Probe(flat_loss.unravel(x), flat_loss.unravel(gradient), value, flat.value(x))
    return NewtonState(at_rest(last.x), inner.step_sizes.omega, residual, num_steps, last, inner)
