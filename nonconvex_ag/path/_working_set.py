"""Layer 3, in pure JAX: a path on a working set of the entries.

Each round picks the entries that are nonzero or likeliest to enter, solves a batch of lambdas on
them, and checks those fits on all entries in one product. The path resumes from the first fit that
failed. Shapes are fixed under jit, so the working set climbs a short ladder of capacities, with one
loop for each rung. The last rung holds every entry.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from nonconvex_ag import penalties
from nonconvex_ag.path._batch import Batch, Fits, solve_batch
from nonconvex_ag.path._model import Vector
from nonconvex_ag.path._problem import Part, Problem
from nonconvex_ag.penalties import LeafPenalty
from nonconvex_ag.solver import Tolerance, worst

# Each rung is compiled, so they are few. The first is just too small for LAPACK to start threads.
_LADDER = 120, 512, 2048
_BATCH = 16  # the lambdas to a round; all are checked, however few were solved
_NEGLIGIBLE = 100  # a rung this many times smaller than the problem costs more checks than it saves
_CROWDED = 0.6  # a rung is left once this share of it is nonzero, as checks then fail often
_FULL = 0.9  # or this share, if the next rung has no Hessian
_STEPS_PER_ROUND = 500  # about what picking a working set and checking it cost, in AG's steps
_MAX_RETRIES = 3  # rounds at one lambda that find nothing new outside the working set


class Path(NamedTuple):
    """One row a lambda. ``tolerance`` is that of the entry whose residual decided."""

    x: Float[Array, "fits size"]
    objective: Float[Array, "fits"]
    kkt: Float[Array, "fits"]
    tolerance: Float[Array, "fits"]
    steps: Int[Array, "fits"]


class _Progress(NamedTuple):
    """``path[:done]`` is final. The next round starts at ``x``, on the entries of most priority."""

    path: Path
    done: Int[Array, ""]
    x: Vector
    priority: Float[Array, "size"]
    retries: Int[Array, ""]


class _Round(NamedTuple):
    """A batch that was solved on the ``used`` entries of ``index``, as far as ``fits[:solved]``."""

    index: Int[Array, "capacity"]  # type: ignore[assignment]
    used: Bool[Array, "capacity"]
    part: Part
    batch: Batch
    fits: Fits
    solved: Int[Array, ""]


def solve_path(
    problem: Problem, unit: LeafPenalty, lambdas: Array, tolerance: Tolerance, max_steps: Array
) -> Path:
    """Solve at each of ``lambdas`` in turn. ``unit`` is the penalty at lambda 1."""
    x, count, width = unit.clip(problem.x0), len(lambdas), min(len(lambdas), _BATCH)
    rungs = _rungs(problem, len(x))
    # Each round writes a whole batch of rows, so there are spare ones after the last.
    lambdas = jnp.pad(lambdas.astype(x.dtype), (0, width - 1), mode="edge")
    row = jnp.zeros_like(lambdas)
    path = Path(jnp.zeros((len(row), len(x)), x.dtype), row, row, row, row.astype(jnp.int32))
    priority = jnp.zeros(len(x), jnp.float32)
    if rungs:
        score = _score(unit, jax.grad(problem.value)(x))
        priority = _priority(unit, x, score, score > lambdas[0])
    progress = _Progress(path, jnp.int32(0), x, priority, jnp.int32(0))

    def unfinished(capacity: int | None, now: _Progress) -> Bool[Array, ""]:
        if capacity is None:
            return now.done < count
        last_model = capacity == rungs[-1] and not problem.may_model(len(x))
        roomy = jnp.sum(_is_held(unit, now.x)) < int((_FULL if last_model else _CROWDED) * capacity)
        return (now.done < count) & roomy & (now.retries < _MAX_RETRIES)

    def one_round(capacity: int | None, now: _Progress) -> _Progress:
        index, used = _pick(unit, now.priority, capacity)
        part = problem.whole(now.x) if capacity is None else problem.part(index, used, now.x)
        some = unit if capacity is None else penalties.take(unit, index)
        coming = jax.lax.dynamic_slice_in_dim(lambdas, now.done, width)
        limit = jnp.minimum(count - now.done, width)
        spent = now.path.steps[now.done]
        budget = jnp.inf if capacity is None else _STEPS_PER_ROUND
        batch = Batch(coming, limit, now.x[index], max_steps, spent, budget)
        penalty_at = functools.partial(penalties.at_lambda, some)
        solved = solve_batch(part.smooth, penalty_at, part.scale, tolerance, batch, part.modelled)
        return _check(unit, tolerance, now, _Round(index, used, part, batch, *solved))

    for capacity in [*rungs, None]:
        going, advance = (functools.partial(f, capacity) for f in (unfinished, one_round))
        climb = functools.partial(jax.lax.while_loop, going, advance)
        progress = progress._replace(retries=jnp.int32(0))
        # Without the test, XLA would prepare a rung's loop even if it never runs.
        progress = jax.lax.cond(going(progress), climb, lambda same: same, progress)
    return Path(*(field[:count] for field in progress.path))


def _rungs(problem: Problem, size: int) -> list[int]:
    """The capacities below ``size`` that are worth compiling."""
    most = size / 1.5 if problem.may_model(size) else size - 1
    rungs = [rung for rung in _LADDER if rung < most and problem.may_model(rung)]
    return [rung for rung in rungs if rung * _NEGLIGIBLE > size or rung == rungs[-1]]


def _check(unit: LeafPenalty, tolerance: Tolerance, now: _Progress, done: _Round) -> _Progress:
    """Certify a batch on all entries, and keep it up to the first fit that must be solved again."""
    index, used, part, batch, fits, solved = done

    def certify(lam: Array, fit: Fits, value: Array, gradient: Vector) -> tuple[Any, ...]:
        x, penalty = jnp.zeros_like(now.x).at[index].set(fit.x), penalties.at_lambda(unit, lam)
        allowed = tolerance.allowed(lam, penalty.lam, 0.0).at[index].set(fit.allowed)
        residual = jnp.abs(penalty.residual(x, gradient))
        kkt, limit = worst(jnp.where(jnp.isfinite(value), residual, jnp.nan), allowed)
        objective = value + penalty.value(x)
        return x, objective, kkt, limit, (residual > allowed) & outside

    outside = jnp.ones(len(now.x), bool).at[index].set(~used)
    values, gradients = part.evaluate(fits.x)
    x, objective, kkt, limit, violators = jax.vmap(certify)(batch.lambdas, fits, values, gradients)
    # A fit that failed is final if a larger or fresher working set would not help it.
    rows, wanting = jnp.arange(len(kkt), dtype=jnp.int32), violators.any(1)
    spent = (fits.steps >= batch.max_steps) | ~jnp.isfinite(kkt)
    hopeless = ~wanting & (~fits.converged | ((rows == 0) & (now.retries >= _MAX_RETRIES - 1)))
    final = (rows < solved) & ((kkt <= limit) | spent | hopeless)
    passed = jnp.min(jnp.where(final, len(kkt), rows))
    last = jnp.minimum(passed, solved - 1)

    new = Path(x, objective, kkt, limit, jnp.where(rows <= last, fits.steps, 0))
    path = jax.tree.map(
        lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, now.done, 0), now.path, new
    )
    if len(index) < len(now.x):
        score = jnp.maximum(_score(unit, gradients[last]), _score(unit, gradients[solved - 1]))
        now = now._replace(priority=_priority(unit, x[last], score, violators[last]))
    moved = (passed > 0) | (wanting[0] & (fits.steps[0] > batch.spent))
    start = jnp.where(jnp.isfinite(kkt[last]), x[last], now.x)
    return _Progress(
        path, now.done + passed, start, now.priority, jnp.where(moved, 0, now.retries + 1)
    )


def _pick(unit: LeafPenalty, priority: Array, capacity: int | None) -> tuple[Array, Array]:
    """The entries of highest priority, and which of them are in groups that fit whole."""
    if capacity is None:
        return jnp.arange(len(priority), dtype=jnp.int32), jnp.ones(len(priority), bool)
    values, index = jax.lax.top_k(priority, capacity + 1)
    used = jnp.ones(capacity, bool) if unit.group is None else values[:-1] > values[-1]
    return index[:-1], used


def _is_held(unit: LeafPenalty, x: Vector) -> Bool[Array, "size"]:
    """The entries that must be in the working set."""
    return (unit.size(x) > 0) | (unit.lam == 0)


def _score(unit: LeafPenalty, gradient: Vector) -> Vector:
    """The lambda at which each entry would leave zero."""
    free = penalties.at_lambda(unit, 0.0).residual(jnp.zeros_like(gradient), gradient)
    return unit.size(free) / jnp.where(unit.lam > 0, unit.lam, 1)


def _priority(unit: LeafPenalty, x: Vector, score: Vector, violators: Array) -> Array:
    """First what is held, then the violators, and then the others; each by its score."""
    top = jnp.max(score)
    urgent = unit.size(violators.astype(x.dtype)) > 0
    rank = score / jnp.where(top > 0, top, 1) + jnp.where(urgent, 1, 0).astype(x.dtype)
    return jnp.where(_is_held(unit, x), 3, jnp.nan_to_num(rank)).astype(jnp.float32)
