"""What `ag_solve` and `ag_path` share: checking, choosing the method, and attaching derivatives."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree, Scalar

from nonconvex_ag import losses, penalties, solver
from nonconvex_ag.losses import LinearLoss
from nonconvex_ag.numerics import (
    Requirement,
    above,
    as_floats,
    as_number,
    as_pairs,
    complex_flags,
    enforce,
    nonnegative,
    refuse_if_forked,
    satisfied,
    tree,
)
from nonconvex_ag.path._leaves import Restated, split
from nonconvex_ag.path._newton import NewtonAG
from nonconvex_ag.path._problem import Problem
from nonconvex_ag.path._working_set import solve_path
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.solver import AdaptiveAG, Loss, Method, Outcome, Solution

_MODEL_STEPS = 10  # AG's steps on a quadratic model that count as one step on the loss


class Settings(NamedTuple):
    """`ag_solve`'s options. The numbers that are arrays compile nothing when they change."""

    method: Method | None
    lipschitz: Any
    rtol: Any
    atol: Any
    max_steps: int
    history: bool

    @classmethod
    def checked(
        cls,
        method: Any = None,
        lipschitz: Any = None,
        rtol: Any = 1e-4,
        atol: Any = None,
        max_steps: Any = 10_000,
        history: Any = False,
    ) -> "Settings":
        """Raise for whatever is known to be wrong, before jit hides its value."""
        if not isinstance(method, Method | None):
            raise TypeError(f"method is {method!r}, but must be an instance, such as AdaptiveAG().")
        if max_steps < 0 or max_steps != int(max_steps):
            raise ValueError(f"max_steps is {max_steps}, but must be a whole number, at least 0.")
        lipschitz, rtol, atol = jax.tree.map(as_number, (lipschitz, rtol, atol))
        settings = cls(method, lipschitz, rtol, atol, min(int(max_steps), 2**27), bool(history))
        enforce(settings.requirements())
        return settings

    def requirements(self) -> Iterator[Requirement]:
        yield above("lipschitz", self.lipschitz, 0)
        yield nonnegative("rtol", self.rtol)
        yield nonnegative("atol", self.atol)

    def uses_working_set(self, loss: Loss, penalty: Penalty) -> bool:
        if not penalties.is_entrywise(penalty):
            return False
        if self.method is not None or self.history:
            return isinstance(self.method, NewtonAG) and not self.history
        if not isinstance(loss, LinearLoss) or self.lipschitz is not None:
            return False
        # Across devices, steps on the loss itself exchange one sum each, and gather nothing.
        meshes = [jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(loss.X)]
        return all(mesh.size <= 1 for mesh in [*meshes, jax.sharding.get_abstract_mesh()])


def prepare(loss: Loss, penalty: PyTree, args: Any, x0: PyTree, has_aux: bool) -> tuple:
    """The checked loss, penalty, arguments and start, all of real arrays."""
    refuse_if_forked()
    if not isinstance(args, tuple | list):
        raise TypeError(f"args is a {type(args).__name__}, but must be a tuple: args=(value,).")
    fitted, constants = split(x0)
    if not jax.tree.leaves(fitted):
        raise ValueError(f"x0 is {x0!r}, which holds no array.")
    fitted = as_floats(fitted)
    penalty, flags = penalties.as_penalty(penalty, fitted), complex_flags(fitted)
    if jax.tree.leaves(constants) or any(flags) or has_aux:
        loss = Restated(loss, constants, flags, bool(has_aux))
    return loss, penalty, tuple(args), as_pairs(fitted)


def call(program: Any, problem: tuple, settings: Settings, *rest: Any) -> Solution:
    """Run a compiled search, and give its answer the form of the caller's ``x0``."""
    # jit would compile Python's floats in.
    traced = jax.tree.map(lambda leaf: jnp.asarray(leaf) if type(leaf) is float else leaf, problem)
    # A history is NaN after its last step, which is no fault.
    with jax.debug_nans(False) if settings.history else contextlib.nullcontext():
        solution = program(*traced, settings, *rest)
    loss, _, args, _ = problem
    if not isinstance(loss, Restated):
        return solution

    def aux_at(x: PyTree) -> PyTree:
        return loss.aux(x, *args) if loss.has_aux else None

    aux = (eqx.filter_vmap(aux_at) if solution.kkt.ndim else aux_at)(solution.x)
    return dataclasses.replace(solution, x=loss.whole(solution.x), aux=aux)


def solve(loss: Loss, penalty: Penalty, args: tuple, x0: PyTree, settings: Settings) -> Solution:
    """One problem, by the method that the settings call for."""
    if settings.uses_working_set(loss, penalty):
        path = solve_in_turn(loss, penalty, args, x0, settings, jnp.reshape(penalty.lam, 1))
        return jax.tree.map(lambda field: field[0], path)
    method, start = settings.method or AdaptiveAG(), _widened(loss, x0)
    bound, valid = _bound(loss, args, start), _is_valid(loss, penalty, settings)

    def search() -> Outcome:
        state = method.init(loss, penalty, start, args=args, lipschitz=settings.lipschitz)
        tolerance = solver.for_penalty(penalty, start, settings.rtol, settings.atol)
        length = settings.max_steps if settings.history else None
        max_steps = jnp.where(valid, jnp.int32(settings.max_steps), 0)
        near = (
            Problem(loss, args, start).by_gram() if penalties.overrides(penalty, "prox") else None
        )
        return solver.run(method, bound, penalty, state, tolerance, max_steps, length, near)

    return _solution(bound, penalty, solver.without_derivatives(search), valid, x0)


def solve_in_turn(
    loss: Loss, penalty: Penalty, args: tuple, x0: PyTree, settings: Settings, lambdas: Array
) -> Solution:
    """A path of warm starts, on a working set."""
    start = _widened(loss, x0)
    bound = _bound(loss, args, start)
    valid = jax.vmap(lambda lam: _is_valid(loss, penalties.replace(penalty, lam=lam), settings))(
        lambdas
    )

    def search() -> Outcome:
        problem, unit = Problem(loss, args, start), penalties.flatten(penalty, start)
        tolerance = solver.for_penalty(penalty, start, settings.rtol, settings.atol)
        max_steps = jnp.where(valid.any(), jnp.int32(_MODEL_STEPS * settings.max_steps), 0)
        # An invalid lambda takes the largest valid one's place, so that it disturbs no other.
        usable = jnp.where(valid, lambdas, jnp.max(jnp.where(valid, lambdas, 0)))
        path = solve_path(problem, unit, usable, tolerance, max_steps)
        return Outcome(
            jax.vmap(problem.unravel)(path.x), *path[1:-1], -(-path.steps // _MODEL_STEPS)
        )

    def finish(lam: Scalar, outcome: Outcome, valid: Array) -> Solution:
        return _solution(bound, penalties.replace(penalty, lam=lam), outcome, valid, x0)

    # In lockstep, every member of a batch would pay for each one's factorizations and Hessians.
    one_cpu = jax.default_backend() == "cpu" and jax.device_count() == 1
    parts = lambdas, solver.without_derivatives(search, in_turn=one_cpu), valid
    return jax.vmap(finish)(*parts)


def _widened(loss: Loss, x0: PyTree) -> PyTree:
    """Half precision is too coarse to solve in, and a built-in loss has one dtype for all."""
    least = tree.scalar_dtype(x0) if isinstance(loss, LinearLoss) else jnp.dtype(jnp.float32)
    return jax.tree.map(lambda x: x.astype(least) if x.dtype.itemsize < least.itemsize else x, x0)


def _bound(loss: Loss, args: tuple, x: PyTree) -> Loss:
    """The loss of ``x`` alone, which must be one real number."""
    value = jax.eval_shape(lambda x: loss(x, *args), x)
    if not isinstance(value, jax.ShapeDtypeStruct):
        raise ValueError(
            f"The loss returned a {type(value).__name__}, not a scalar. If it gives "
            "(value, aux), pass has_aux=True."
        )
    if not jnp.issubdtype(value.dtype, jnp.floating):
        raise TypeError(f"The loss returned dtype {value.dtype}, but must return a real scalar.")
    if value.shape != ():
        raise ValueError(f"The loss returned shape {value.shape}, not a scalar.")
    return lambda x: loss(x, *args)


def _is_valid(loss: Loss, penalty: Penalty, settings: Settings) -> Bool[Array, ""]:
    return satisfied(
        [*penalties.requirements(penalty), *settings.requirements(), *losses.requirements(loss)]
    )


def _solution(
    loss: Loss, penalty: Penalty, outcome: Outcome, valid: Array, like: PyTree
) -> Solution:
    x = solver.differentiable(loss, penalty, outcome.x)
    objective = tree.like(loss(x), outcome.kkt) + penalties.total(penalty, x)
    objective = solver.known(outcome.objective, objective)
    x, status = jax.tree.map(tree.like, x, like), outcome.status(valid)
    return Solution(
        x, objective, outcome.kkt, outcome.tolerance, outcome.num_steps, status, outcome.history
    )
