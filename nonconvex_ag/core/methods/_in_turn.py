"""A path by any method: each lambda is one run of its loop, from the fit before."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree, Scalar

from nonconvex_ag.core import losses, penalties
from nonconvex_ag.core.methods._loop import Limits, run
from nonconvex_ag.core.numerics import tree
from nonconvex_ag.core.problem import Outcome, Path, Task, finite


def solve_in_turn(task: Task, method: Any) -> Path:
    """``method`` needs only its ``init`` and its ``step``."""

    def solve(path: Path, start: PyTree, lam: Scalar) -> Outcome:
        penalty = penalties.replace(task.penalty, lam=finite(lam))
        state = method.init(task.loss, penalty, start, args=task.args, lipschitz=task.lipschitz)
        own = not losses.is_built_in(task.loss)
        limits = Limits(task.tolerance, lam, task.steps_allowed(path), task.history_length, own)
        if (redundant := task.redundant) is not None:  # some may have been let in
            redundant = jax.tree.map(lambda out, leaf: out & (leaf == 0), redundant, start)
        return run(method.step, task.value, penalty, state, limits, redundant, task.near)

    def advance(carry: tuple[Path, PyTree]) -> tuple[Path, PyTree]:
        path, start = carry
        fit = solve(path, start, path.lambdas[path.done])
        write = functools.partial(jax.lax.dynamic_update_index_in_dim, index=path.done, axis=0)
        path = path._replace(fits=jax.tree.map(write, path.fits, fit))
        path = task.advanced(path, jnp.int32(1), fit, lambda: jax.grad(task.value)(fit.x))
        return path, tree.select(jnp.isfinite(fit.kkt) & ~fit.diverged, fit.x, start)

    path = task.begun(Outcome.blank(task.x0, task.history_length))
    path = path._replace(done=jnp.where(task.wants_null, path.done, 1))
    start = tree.on_mesh((path, task.x0))
    return jax.lax.while_loop(lambda carry: task.unfinished(carry[0]), advance, start)[0]
