"""Layer 3, in pure JAX: a path on a working set of the entries.

Each round picks the entries that are nonzero or likeliest to enter, solves a batch of lambdas on
them, and checks those fits on all entries in one product. The path resumes from the first fit that
failed. Shapes are fixed under jit, so the working set climbs a short ladder of capacities. Only the
solver is compiled for each rung. The last rung holds every entry.
"""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.newton._batch import Batch, Fits, solve_batch
from nonconvex_ag.core.newton._flat_loss import FlatLoss
from nonconvex_ag.core.newton._quadratic import Tuning, Vector
from nonconvex_ag.core.numerics import over_batch, tree
from nonconvex_ag.core.penalties import LeafPenalty
from nonconvex_ag.core.problem import Certificate, Outcome, Path, Task, finite, still_redundant

# Each rung is compiled, so they are few. The first is just too small for LAPACK to start threads.
_LADDER = 120, 512, 2048
_BATCH = 16  # the lambdas to a round; all are checked, however few were solved
_NEGLIGIBLE = 100  # a rung this many times smaller than the problem costs more checks than it saves
_CROWDED = 0.6  # a rung is left once this share of it is nonzero, as checks then fail often
_FULL = 0.9  # or this share, if the next rung has no Hessian
_STEPS_PER_ROUND = 500  # about what picking a working set and checking it cost, in AG's steps
_MAX_RETRIES = 3  # rounds at one lambda that find nothing new outside the working set
_MODEL_STEPS = 10  # AG's steps on a quadratic model that count as one step on the loss


class _Progress(NamedTuple):
    """The next round starts at ``x``, on the entries of most ``priority`` that its rung holds."""

    path: Path
    x: Vector
    priority: Float[Array, "size"]
    redundant: Bool[Any, "size"]
    rung: Int[Array, ""]
    retries: Int[Array, ""]


class _Round(NamedTuple):
    """A batch that was solved on the entries ``inside``, as far as ``fits[:solved]``.

    ``fits`` is on all entries, and holds the predictors in place of the slopes.
    """

    fits: Fits
    inside: Bool[Array, "size"]
    solved: Int[Array, ""]


def solve_on_working_set(task: Task) -> Path:
    flat = FlatLoss(task.loss, task.args, task.x0)
    unit = penalties.flatten(task.penalty, task.x0)
    width, rungs = (
        min(max(task.grid.size, 1), _BATCH),
        _rungs(flat, unit, task.ending.max_active),
    )
    task = task._replace(max_steps=_MODEL_STEPS * task.max_steps)
    # The nonzero entries at which each rung is left.
    limits = [
        int(rung * (_CROWDED if flat.may_model(after) else _FULL))
        for rung, after in itertools.pairwise(rungs)
    ]

    def one_round(now: _Progress) -> _Progress:
        path, going = now.path, task.unfinished(now.path)
        held = jnp.sum(_is_held(unit, now.x), dtype=jnp.int32)
        rung = jnp.maximum(now.rung, jnp.sum(held >= jnp.int32(limits), dtype=jnp.int32))
        rung = jnp.where(going, rung, 0)
        rung = over_batch(jnp.max, rung) if task.lockstep else rung

        count = jnp.where(path.done > 0, jnp.minimum(task.grid.size + 1 - path.done, width), 1)
        batch = Batch(
            jax.lax.dynamic_slice_in_dim(path.lambdas, path.done, width),
            jnp.where(going, count, 0),
            now.x,
            task.steps_allowed(path),
            path.fits.num_steps[path.done],
            max_active=flat.entries_of(task.ending.max_active),
            least_value=task.ending.least_value(task.null_value(path)),
        )
        solvers = [functools.partial(_solve, task, flat, unit, now, batch, c) for c in rungs]
        then = _check(task, flat, unit, now, batch, jax.lax.switch(rung, solvers))
        climbs = (then.retries >= _MAX_RETRIES) & (rung < len(rungs) - 1)
        return then._replace(
            rung=jnp.where(climbs, rung + 1, rung), retries=jnp.where(climbs, 0, then.retries)
        )

    x = unit.clip(flat.x0)
    redundant = None if task.redundant is None else ravel_pytree(task.redundant)[0]
    priority = _is_held(unit, x).astype(jnp.float32)
    # Each round writes a whole batch of rows, so there are spare ones after the last.
    path = task.begun(Outcome.blank(jnp.zeros_like(x)), width)
    start = _Progress(path, x, priority, redundant, jnp.int32(0), jnp.int32(0))
    path = jax.lax.while_loop(lambda now: task.unfinished(now.path), one_round, start).path
    fits, lambdas = jax.tree.map(lambda rows: rows[:-width], (path.fits, path.lambdas))
    steps = -(-fits.num_steps // _MODEL_STEPS)
    fits = fits._replace(x=jax.vmap(flat.unravel)(fits.x), num_steps=steps)
    return path._replace(fits=fits, lambdas=lambdas)


def _rungs(flat: FlatLoss, unit: LeafPenalty, max_active: Any) -> list[int]:
    """The capacities that are worth compiling. Those that ``max_active`` rules out are not."""
    size = len(flat.x0)
    most = size / 1.5 if flat.may_model(size) else size - 1
    rungs = [rung for rung in _LADDER if rung < most and flat.may_model(rung)]
    if isinstance(max_active, int) and unit.group is None:
        for rung in rungs:
            if flat.entries_of(max_active) < _CROWDED * rung:
                return [rung]
    return [rung for rung in rungs if rung * _NEGLIGIBLE > size or rung == rungs[-1]] + [size]


def _solve(
    task: Task, flat: FlatLoss, unit: LeafPenalty, now: _Progress, batch: Batch, capacity: int
) -> _Round:
    """Solve a batch on the ``capacity`` entries of most priority."""
    index: Any = slice(None)
    used = jnp.ones(capacity, bool)
    if capacity < len(now.x):
        values, index = jax.lax.top_k(now.priority, capacity + 1)
        index, batch = index[:-1], batch._replace(budget=_STEPS_PER_ROUND)
        used = used if unit.group is None else values[:-1] > values[-1]  # groups that fit whole
    if now.redundant is not None:
        used &= ~tree.take(now.redundant, index)
    part, some = flat.part(index, now.x), penalties.take(unit, index)

    def penalty_at(lam: Scalar) -> LeafPenalty:
        penalty = penalties.at_lambda(some, lam)
        return dataclasses.replace(penalty, lam=jnp.where(used, penalty.lam, finite(lam + jnp.inf)))

    batch, tuning = batch._replace(x=tree.take(now.x, index)), Tuning(lockstep=task.lockstep)
    fits, solved = solve_batch(
        part.smooth, penalty_at, part.scale, task.tolerance, batch, part.modelled, tuning
    )

    def everywhere(values: Array) -> Array:
        return tree.put(jnp.zeros(len(now.x), values.dtype), index, values)

    x, allowed = (jax.vmap(everywhere)(rows) for rows in (fits.x, fits.allowed))
    fits = fits._replace(x=x, allowed=allowed, slopes=part.predictors(fits.x))
    return _Round(fits, everywhere(used), solved)


def _check(
    task: Task, flat: FlatLoss, unit: LeafPenalty, now: _Progress, batch: Batch, done: _Round
) -> _Progress:
    """Certify a batch on all entries, and keep it up to the first fit that must be solved again."""
    (fits, inside, solved), path = done, now.path

    def certify(lam: Scalar, fit: Fits, value: Scalar, gradient: Vector, noise: Any) -> Any:
        penalty = penalties.at_lambda(unit, finite(lam))
        outside = task.tolerance.allowed(lam, penalty.lam, noise)
        if now.redundant is not None:  # or its twin's rounding would pass for a need of it
            least = jnp.min(jnp.where(inside, fit.allowed + noise - outside, jnp.inf))
            outside += jnp.where(now.redundant & (least > 0) & (least < jnp.inf), least, 0)
        allowed = jnp.where(inside, fit.allowed + noise, outside)
        certificate = Certificate.of(penalty, fit.x, gradient, allowed)
        kkt, limit = certificate.worst()
        kkt, objective = jnp.where(jnp.isfinite(value), kkt, jnp.nan), value + penalty.value(fit.x)
        outcome = Outcome(fit.x, value, objective, kkt, limit, fit.steps, jnp.array(False))
        return outcome, certificate.violated & ~inside

    values, gradients, noise = flat.evaluate(fits.x, fits.slopes)
    new, violators = jax.vmap(certify)(batch.lambdas, fits, values, gradients, noise)
    # A fit that failed is final if a larger or fresher working set would not help it.
    rows, wanting = jnp.arange(len(values), dtype=jnp.int32), violators.any(1)
    spent = (fits.steps >= batch.max_steps) | ~jnp.isfinite(new.kkt)
    stuck = (rows == 0) & (now.retries >= _MAX_RETRIES - 1)
    given_up = (~wanting & (~fits.converged | stuck)) | (stuck & (now.retries >= _MAX_RETRIES))
    final = (rows < solved) & (new.certified | spent | given_up)
    passed = jnp.min(jnp.where(final, len(rows), rows))
    last = jnp.minimum(passed, solved - 1)

    def row(values: Any, k: Array) -> Any:
        return jax.tree.map(lambda field: jax.lax.dynamic_index_in_dim(field, k, 0, False), values)

    new = new._replace(num_steps=jnp.where(rows <= last, fits.steps, 0))
    write = functools.partial(jax.lax.dynamic_update_slice_in_dim, start_index=path.done, axis=0)
    path = path._replace(fits=jax.tree.map(write, path.fits, new))
    kept = row(new, jnp.maximum(passed - 1, 0))
    kept = kept._replace(x=flat.unravel(kept.x))
    path = task.advanced(path, passed, kept, lambda: flat.unravel(gradients[0]))

    x, gradient, urgent, kkt = row((fits.x, gradients, violators, new.kkt), last)
    redundant = None if now.redundant is None else still_redundant(now.redundant, urgent)
    score = jnp.maximum(_score(unit, gradient), _score(unit, row(gradients, solved - 1)))
    priority = _priority(unit, x, score, urgent, redundant)
    moved = (passed > 0) | (wanting[0] & (fits.steps[0] > batch.spent))
    start = jnp.where(jnp.isfinite(kkt), x, now.x)
    return _Progress(
        path, start, priority, redundant, now.rung, jnp.where(moved, 0, now.retries + 1)
    )


def _is_held(unit: LeafPenalty, x: Vector) -> Bool[Array, "size"]:
    """The entries that must be in the working set."""
    return (unit.size(x) > 0) | (unit.lam == 0)


def _score(unit: LeafPenalty, gradient: Vector) -> Vector:
    """The lambda at which each entry would leave zero."""
    free = penalties.at_lambda(unit, 0.0).residual(jnp.zeros_like(gradient), gradient)
    return unit.size(free) / jnp.where(unit.lam > 0, unit.lam, 1)


def _priority(
    unit: LeafPenalty, x: Vector, score: Vector, violators: Array, redundant: Array | None
) -> Array:
    """First what is held, then the violators, and then the others; each by its score."""
    top = jnp.max(score)
    urgent = unit.size(violators.astype(x.dtype)) > 0
    rank = score / jnp.where(top > 0, top, 1) + jnp.where(urgent, 1, 0).astype(x.dtype)
    rank = jnp.where(_is_held(unit, x), 3, jnp.nan_to_num(rank)).astype(jnp.float32)
    return rank if redundant is None else jnp.where(redundant, -1, rank)
