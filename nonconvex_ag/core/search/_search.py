"""What `ag_solve` and `ag_path` share: every call is a path, perhaps of one lambda."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree, Scalar

from nonconvex_ag.core import losses, penalties
from nonconvex_ag.core.losses import LinearLoss, Loss
from nonconvex_ag.core.newton import FlatLoss
from nonconvex_ag.core.numerics import satisfied, tree
from nonconvex_ag.core.penalties import LeafPenalty, Penalty
from nonconvex_ag.core.problem import (
    Ending,
    Grid,
    Outcome,
    Path,
    Solution,
    Status,
    Task,
    Tick,
    Tolerance,
    differentiable,
    differentiable_top,
    finite,
    known,
    no_tick,
    num_active,
    progress_ticks,
    ratio_requirement,
    redundant_entries,
    without_derivatives,
)
from nonconvex_ag.core.search._settings import Settings, is_sharded
from nonconvex_ag.core.search._standardize import on_scale_of_x, standardized


class Search:
    """One problem, in the form and on the scale on which it is solved."""

    def __init__(
        self, loss: Any, penalty: Penalty, args: tuple, x0: PyTree, settings: Settings
    ) -> None:
        self._like, self._given_penalty, start = x0, penalty, _widened(loss, x0)
        _check_value(loss, args, start)
        if settings.standardize:
            loss, penalty, start = standardized(loss, penalty, start)
        self._loss, self._args, self._penalty, self._start = loss, args, penalty, start
        self._settings, self._method = settings, settings.method_for(loss, penalty)

    def ticks(self, grid: Grid) -> Tick:
        """The function that counts the fits of ``grid`` on a bar, if one was asked for."""
        if not self._settings.progress:
            return no_tick
        data = jax.make_jaxpr(self._value)(self._start).consts
        inputs = eqx.filter((data, self._start, self._penalty, self._settings, grid), eqx.is_array)
        return progress_ticks(grid.size, inputs)

    def solutions(self, grid: Grid, tick: Tick) -> Solution:
        """One at each lambda of ``grid``, from warm starts."""
        path, valid = self._path(grid, tick, True)
        top = self._top(path) if grid.ratio is not None else path.top
        lambdas, fits = grid.lambdas(top)[1:], jax.tree.map(lambda rows: rows[1:], path.fits)
        fits, skipped = self._ended(fits, path.done - 1)
        return jax.vmap(self._solution)(lambdas, fits, fits.status(valid, skipped))

    def last_solution(self, grid: Grid, tick: Tick) -> Solution:
        """At the last lambda of ``grid``, with the steps of those that led to it."""
        path, valid = self._path(grid, tick, False)
        fit = jax.tree.map(lambda rows: rows[-1], path.fits)
        fit = fit._replace(num_steps=jnp.sum(path.fits.num_steps[1:], dtype=jnp.int32))
        lam = tree.like(grid.given[-1], fit.kkt)
        return self._solution(lam, fit, fit.status(valid[-1], jnp.array(False)))

    def lambda_max(self) -> Scalar:
        """NaN if the free entries could not be fitted well enough to tell."""
        path, _ = self._path(Grid(jnp.zeros(0)), no_tick, False)
        top = self._top(path)
        return jnp.where(self._is_settled(path) & self._is_valid(1.0), top, jnp.nan)

    def _value(self, x: PyTree) -> Scalar:
        return self._loss(x, *self._args)

    def _path(self, grid: Grid, tick: Tick, may_end: bool) -> tuple[Path, Bool[Array, "fits"]]:
        settings, given = self._settings, jnp.asarray(grid.given)
        ratio = ratio_requirement(grid.ratio)
        each, derived = jax.vmap(self._is_valid)(given), self._is_valid(1.0) & satisfied([ratio])
        valid = jnp.concatenate([jnp.broadcast_to(derived, grid.derived), each])
        # An invalid lambda takes the largest valid one's place, so that it disturbs no other.
        given = jnp.where(each, given, jnp.max(jnp.where(each, given, 0), initial=0))
        max_steps = jnp.where(valid.any() if grid.size else derived, settings.step_limit, 0)

        def search() -> Path:
            task = self._task(grid._replace(given=given), max_steps, tick, may_end)
            path = self._method._path(task)
            lambdas = finite(path.lambdas)
            diverged = task.ending.diverged(lambdas, path.fits, settings.lockstep)
            return path._replace(fits=path.fits._replace(diverged=diverged))

        together = self._method._shares_work(self._penalty, settings.history_length is not None)
        one_cpu = not (
            settings.lockstep or is_sharded((self._loss, self._args, self._start, given))
        )
        path = without_derivatives(search, in_turn=one_cpu and not together)
        return path, valid & ~(path.top == jnp.inf)

    def _task(self, grid: Grid, max_steps: Array, tick: Tick, may_end: bool) -> Task:
        loss, penalty, x0, settings = self._loss, self._penalty, self._start, self._settings
        linear, redundant = loss if losses.is_built_in(loss) else None, None
        if linear is not None and penalties.is_entrywise(penalty):
            redundant = redundant_entries(linear, penalty, x0)
            x0 = jax.tree.map(lambda out, x: jnp.where(out & (max_steps > 0), 0, x), redundant, x0)
        unit, wants_null = penalties.replace(penalty, lam=1.0), jnp.array(True)
        if grid.derived or not grid.size:
            x0 = penalties.map_leaves(unit, _at_rest, x0)
        elif self._method._may_choose_its_start and settings.history_length is None:
            wants_null = _is_cold(unit, x0)
        else:
            wants_null = jnp.array(False)
        falling = jnp.all(jnp.diff(grid.given) <= 0) & may_end
        ending = Ending(
            self._value, linear, penalty, x0, settings.max_active, falling, grid.ratio is not None
        )
        tolerance = Tolerance.of(penalty, x0, settings.rtol, settings.atol)
        parts = tolerance, max_steps, wants_null, redundant, ending, tick, settings.lockstep
        near = None
        if penalties.traits(penalty).operator and not is_sharded((loss, x0)):
            near = FlatLoss(loss, self._args, x0).by_gram()
        rest = settings.lipschitz, settings.history_length, near
        return Task(loss, self._args, penalty, x0, grid, *parts, *rest)

    def _is_valid(self, lam: Any) -> Bool[Array, ""]:
        own = penalties.requirements(penalties.replace(self._given_penalty, lam=lam))
        return satisfied([*own, *self._settings.requirements(), *losses.requirements(self._loss)])

    def _is_settled(self, path: Path) -> Bool[Array, ""]:
        """Whether the null fit is good enough for ``lambda_max``."""
        null = jax.tree.map(lambda rows: rows[0], path.fits)
        return null.certified | (null.kkt <= tree.like(self._settings.rtol, null.kkt) * path.top)

    def _top(self, path: Path) -> Scalar:
        held = penalties.replace(self._penalty, lam=finite(path.lambdas[0]))
        null = jax.tree.map(lambda rows: rows[0], path.fits.x)
        null = differentiable(self._value, held, null, self._is_settled(path))
        return differentiable_top(path.top, self._value, self._penalty, null)

    def _ended(self, fits: Outcome, count: Array) -> tuple[Outcome, Bool[Array, "fits"]]:
        """Past the path's end, each row holds the last fit that was kept; and which rows are."""
        rows = jnp.arange(len(fits.kkt), dtype=jnp.int32)
        if (most := self._settings.max_active) is not None:
            sizes = jax.vmap(lambda x: num_active(x, losses.is_built_in(self._loss)))(fits.x)
            crowded = sizes > most
            count = jnp.min(jnp.where(crowded, rows, count), initial=len(rows))
        elif not losses.may_saturate(self._loss) or len(rows) < 2:
            return fits, rows >= len(rows)
        skipped, kept = rows >= count, jnp.clip(count - 1, 0, rows)

        def filled(values: Array, blank: Any) -> Array:
            return jnp.where(skipped, blank, values)

        x = jax.tree.map(lambda x: jnp.where(count > 0, tree.take(x, kept), 0), fits.x)
        unknown: Any = {name: filled(getattr(fits, name), jnp.nan) for name in ("objective", "kkt")}
        return fits._replace(x=x, num_steps=filled(fits.num_steps, 0), **unknown), skipped

    def _solution(self, lam: Scalar, fit: Outcome, status: Array) -> Solution:
        penalty = penalties.replace(self._penalty, lam=lam)
        x = differentiable(self._value, penalty, fit.x, status == Status.CONVERGED.value)
        objective = tree.like(self._value(x), fit.kkt) + penalties.total(penalty, x)
        objective = known(fit.objective, objective)
        if self._settings.standardize:
            x = on_scale_of_x(self._loss.X, self._given_penalty, x)
        x, rest = jax.tree.map(tree.like, x, self._like), (fit.num_steps, status, fit.history)
        return Solution(x, objective, fit.kkt, fit.tolerance, *rest, lam=lam, method=self._method)


def _at_rest(on: LeafPenalty, x: Array) -> Array:
    """With the penalized entries as near zero as their bounds allow."""
    return on.clip(jnp.where(functools.reduce(jnp.add, (each.lam for each in on.levels)) > 0, 0, x))


def _is_cold(unit: Penalty, x: PyTree) -> Bool[Array, ""]:
    """Whether some entries are penalized and all of those are at rest, while others are free."""
    moved = penalties.map_leaves(unit, lambda on, x: _at_rest(on, x) - on.clip(x), x)
    weights = [on.lam for on in penalties.on_leaves(unit, x)]
    free = tree.max_norm([tree.like(weight == 0, weight) for weight in weights])
    return (tree.max_norm(moved) == 0) & (tree.max_norm(weights) > 0) & (free > 0)


def _widened(loss: Loss, x0: PyTree) -> PyTree:
    """Half precision is too coarse to solve in, and a built-in loss has one dtype for all."""
    least = tree.scalar_dtype(x0) if isinstance(loss, LinearLoss) else jnp.dtype(jnp.float32)
    return jax.tree.map(lambda x: x.astype(least) if x.dtype.itemsize < least.itemsize else x, x0)


def _check_value(loss: Loss, args: tuple, x: PyTree) -> None:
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
