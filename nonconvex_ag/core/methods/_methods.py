"""The methods: settings of Algorithm 1, each with ``init`` and ``step``."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PyTree, Scalar

from nonconvex_ag.core import losses, penalties
from nonconvex_ag.core.losses import Loss
from nonconvex_ag.core.methods import _step_size
from nonconvex_ag.core.methods._in_turn import solve_in_turn
from nonconvex_ag.core.methods._step_size import Probe, Verdict
from nonconvex_ag.core.methods._update import Iterates, ag_update, at_rest, climb, restarted
from nonconvex_ag.core.numerics import as_floats, complex_flags, full_precision, spectral_norm, tree
from nonconvex_ag.core.penalties import LeafPenalty, Penalty
from nonconvex_ag.core.problem import Path, Task


class State(NamedTuple):
    """A method's state between steps.

    Attributes:
        iterates: ``x``, ``x_md``, ``x_ag`` and ``alpha``, as in the paper. ``x_ag`` is the answer.
        omega: The step size of the last step.
        residual: The max-norm of the last step's gradient mapping, ``(x_md - x_ag) / omega``.
        num_steps: Steps so far. Each evaluates the loss and its gradient once.
        lost: With an operator, what rounding took from the last gradient step.
    """

    iterates: Iterates
    omega: Scalar
    residual: Scalar
    num_steps: Int[Array, ""]
    last: Probe
    estimated: Bool[Array, ""]
    lost: PyTree = None


def for_steps(x: PyTree, penalty: PyTree) -> tuple[PyTree, Penalty]:
    """What a caller gave to ``init`` or ``step``, as real arrays and one penalty."""
    if any(complex_flags(x)):
        raise TypeError("init and step need real arrays. ag_solve takes complex ones.")
    return as_floats(x), penalties.as_penalty(penalty, x)


class Method(eqx.Module):
    """What `ag_solve` asks of a method. With `init` and `step`, it can fit a whole path."""

    _may_choose_its_start: ClassVar[bool] = False  # the paper's settings start at x0 itself

    def init(
        self, loss: Loss, penalty: Penalty, x0: PyTree, *, args: tuple = (), lipschitz: Any = None
    ) -> Any:
        raise NotImplementedError

    def step(self, loss: Loss, penalty: Penalty, state: Any, *, args: tuple = ()) -> Any:
        raise NotImplementedError

    def _path(self, task: Task) -> Path:
        return solve_in_turn(task, self)

    def _shares_work(self, penalty: Penalty, history: bool) -> bool:
        """Whether, on a CPU, the members of a batch gain by stepping together."""
        return True


class Accelerated(Method):
    """Algorithm 1. Its damping and long step are those of Theorem 1."""

    _restarts: ClassVar[bool] = False
    _spares_operators: ClassVar[bool] = False

    @full_precision
    def init(
        self, loss: Loss, penalty: Penalty, x0: PyTree, *, args: tuple = (), lipschitz: Any = None
    ) -> State:
        """The state at ``x0``, moved inside the bounds. The arguments are `ag_solve`'s."""
        x0, penalty = for_steps(x0, penalty)
        x0 = penalties.map_leaves(penalty, LeafPenalty.clip, x0)
        if penalties.traits(penalty).operator:  # a tiny step only projects onto its domain
            x0 = penalty.prox(x0, tree.epsilon(x0) ** 2)
        infinity = jnp.full((), jnp.inf, tree.scalar_dtype(x0))
        omega = tree.like(self._first_omega(loss, penalty, x0, args, lipschitz), infinity)
        unseen = Probe(x0, jax.tree.map(jnp.zeros_like, x0), infinity, jnp.zeros_like(infinity))
        estimated, lost = jnp.array(lipschitz is None), None
        if self._spares_operators and penalties.traits(penalty).operator:
            lost = unseen.gradient
        return State(at_rest(x0), omega, infinity, jnp.int32(0), unseen, estimated, lost)

    @full_precision
    def step(self, loss: Loss, penalty: Penalty, state: State, *, args: tuple = ()) -> State:
        """One step of Algorithm 1. After a rejected step it starts again from the last point."""
        x_md, penalty = for_steps(state.iterates.x_md, penalty)
        value, gradient = jax.value_and_grad(loss)(x_md, *args)
        concave = penalties.concave(penalty, x_md)
        if penalties.traits(penalty).own_value:
            convex = penalties.total(penalty, x_md) - concave
        else:
            convex = tree.total(penalties.map_leaves(penalty, LeafPenalty.convex, x_md))
        gradient = tree.add(gradient, penalties.concave_gradient(penalty, x_md))
        here = Probe(x_md, gradient, tree.like(value, state.omega) + concave, convex)
        # An operator of its own may cost far more than a gradient, and so may its value.
        sparing = self._spares_operators and penalties.traits(penalty).operator
        keep, omega = self._judge(state, here, sparing)
        keep |= state.num_steps == 0
        here = tree.select(keep, here, state.last)
        old = tree.select(keep, state.iterates, at_rest(here.x))
        gradient, lost = here.gradient, state.lost
        if lost is not None:  # Kahan's sum: beside a large column, a step may be too short to count
            gradient = tree.add_scaled(
                gradient, -1 / omega, tree.select(keep, lost, tree.scale(0, here.x))
            )
            stepped = tree.add_scaled(old.x_md, -omega, gradient)
            lost = tree.add_scaled(tree.subtract(old.x_md, stepped), -omega, gradient)
        new = ag_update(old, gradient, penalty.prox, omega, self, sparing)
        new = restarted(new, tree.total(climb(old, new))) if self._restarts else new
        residual = tree.max_norm(tree.subtract(old.x_md, new.x_ag)) / omega
        return State(new, omega, residual, state.num_steps + 1, here, state.estimated, lost)

    def _next_alpha(self, alpha: Scalar) -> Scalar:
        return 2 / (1 + jnp.sqrt(1 + 4 / alpha**2))

    def _delta(self, alpha: Scalar, omega: Scalar) -> Scalar:
        return omega / alpha

    def _fraction(self) -> float:
        """``omega * L``."""
        return 1.0

    def _first_omega(
        self, loss: Loss, penalty: Penalty, x0: PyTree, args: tuple, lipschitz: Any
    ) -> Scalar:
        if lipschitz is None:
            # Reverse over reverse, because a loss with a custom_vjp has no forward mode.
            pull_back = jax.vjp(lambda x: jax.grad(losses.majorizer(loss))(x, *args), x0)[1]
            lipschitz = spectral_norm(lambda v: pull_back(v)[0], x0)
        lipschitz = jnp.asarray(lipschitz, tree.scalar_dtype(x0))
        # The loss is convex and h concave, so the larger constant serves for their sum.
        lipschitz = jnp.maximum(
            lipschitz, tree.like(penalties.concave_lipschitz(penalty, x0), lipschitz)
        )
        return self._fraction() / jnp.where((lipschitz > 0) & (lipschitz < jnp.inf), lipschitz, 1)

    def _judge(self, state: State, here: Probe, sparing: bool) -> Verdict:
        verdict = _step_size.defend_constant(state.last, here, state.omega, self._fraction())
        return tree.select(state.estimated, verdict, Verdict(jnp.array(True), state.omega))


class AdaptiveAG(Accelerated):
    """Theorem 1's damping, with restarts and a step that follows the local curvature.

    It needs no Lipschitz constant, and backtracks when the objective rises or is not finite, so
    it converges for any smooth loss. It is the default for a loss that you write.
    """

    _may_choose_its_start: ClassVar[bool] = True
    _restarts: ClassVar[bool] = True
    _spares_operators: ClassVar[bool] = True

    def _first_omega(
        self, loss: Loss, penalty: Penalty, x0: PyTree, args: tuple, lipschitz: Any
    ) -> Scalar:
        return jnp.asarray(1.0 if lipschitz is None else 1 / lipschitz)

    def _judge(self, state: State, here: Probe, sparing: bool) -> Verdict:
        test = _step_size.is_stable if sparing else _step_size.is_no_higher
        keep = test(state.last, here, state.omega)
        return _step_size.follow_curvature(
            state.last, here, state.omega, state.iterates.alpha, keep
        )


class OptimalAG(Accelerated):
    """Algorithm 1 with Theorem 1's settings.

    ``alpha' = 2 / (1 + sqrt(1 + 4 / alpha**2))``, ``delta = omega / alpha`` and
    ``omega = step_fraction / L``. The theorem's fraction is 2/3; the paper's figures used 0.99.
    """

    step_fraction: float = eqx.field(default=2 / 3, static=True)

    def __check_init__(self) -> None:
        if not 0 < self.step_fraction <= 1:
            raise ValueError(f"step_fraction is {self.step_fraction}, but must lie in (0, 1].")

    def _fraction(self) -> float:
        return self.step_fraction


class GhadimiLan(Accelerated):
    """Ghadimi and Lan's: ``alpha = 2/(k+1)``, ``omega = 1/(2L)``, ``delta = k omega/2``."""

    def _next_alpha(self, alpha: Scalar) -> Scalar:
        return 2 * alpha / (2 + alpha)

    def _delta(self, alpha: Scalar, omega: Scalar) -> Scalar:
        return (2 / alpha - 1) * omega / 2

    def _fraction(self) -> float:
        return 0.5


class ProximalGradient(Accelerated):
    """No momentum: ``alpha = 1`` and ``delta = omega = 1 / L``."""

    def _next_alpha(self, alpha: Scalar) -> Scalar:
        return alpha
