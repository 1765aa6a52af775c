"""``stability_selection``, by complementary pairs (Shah and Samworth, 2013, JRSS B 75:55)."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Int

from nonconvex_ag.core.numerics import above, enforce
from nonconvex_ag.data.inputs import as_count, as_scalar
from nonconvex_ag.host import in_threads, progress_bar
from nonconvex_ag.regression._concavity import with_gamma
from nonconvex_ag.regression._fit import as_options
from nonconvex_ag.regression._fold_scores import as_workers, data_of
from nonconvex_ag.regression._folds import Fold, make_folds
from nonconvex_ag.regression._nuisance import with_nuisance
from nonconvex_ag.regression._request import read_request
from nonconvex_ag.regression._warnings import ConvergenceWarning
from nonconvex_ag.regression.results import Stability
from nonconvex_ag.regression.screening import Engine, Terms, Trace

_USUAL = 0.75  # the threshold from which the default size follows


def stability_selection(
    X: Any,
    y: Any = None,
    *,
    max_false: float = 1.0,
    pairs: int = 50,
    size: int | None = None,
    seed: Any = 0,
    n_jobs: int | None = None,
    **options: Any,
) -> Stability:
    """Select the features that are among the first to enter in most half samples.

    Args:
        X: As in `fit_path`.
        y: As in `fit_path`.
        max_false: The bound on the expected number of false selections. A factor, a term or a
            group counts once.
        pairs: How many times to split the rows in two, stratified by class or event.
        size: How many each half selects. By default, the most that keeps the threshold to 0.75.
        seed: The seed that draws the halves.
        n_jobs: How many halves share a pass over X. By default as many as memory allows, up to 20.
        **options: Those of `fit_path`.
    """
    max_false, pairs = as_scalar("max_false", max_false), as_count("pairs", pairs, 2)
    enforce([above("max_false", max_false, 0)])
    request = with_gamma(with_nuisance(read_request(X, y, given := as_options(options))))
    problem, terms = request.problem, request.problem.terms
    varies = np.bincount(terms.group, problem.standardized().norm > 0) > 0
    candidates = varies & (terms.weight > 0) & ~terms.pinned
    count = int(candidates.sum())
    if count < 2:
        raise ValueError(f"Stability selection needs 2 or more penalized features, not {count}.")
    if size is None:
        most = min(count / 2, np.count_nonzero(problem.response.weight) / 8)
        size = max(int(min(np.sqrt(max_false * count / _factor(_USUAL, pairs)), most)), 1)
    size = as_count("size", size, 1)
    threshold, bound = _threshold(size, count, pairs, max_false)

    rng = np.random.default_rng(seed)
    halves = [
        half for _ in range(pairs) for half in make_folds(2, rng, problem.matrix, problem.response)
    ]
    largest = np.sort(terms.sizes[candidates])[-2 * size - 8 :].sum()
    room = min(problem.max_active, largest + terms.sizes[varies & ~candidates].sum())

    def run(half: Fold, tick: Callable[[], Any]) -> tuple[np.ndarray, bool]:
        matrix, train, _ = data_of(request, half)
        own = dataclasses.replace(
            problem, matrix=matrix, response=train, max_active=room, refits=False
        )
        engine = Engine(own)
        trace = engine.trace(request.grid.lambdas(engine), lambda: None)
        tick()
        first = _first_to_enter(trace, terms, engine.design.scale, candidates, size)
        return first, all(each.converged for each in trace.fits)

    with progress_bar(len(halves), "stability_selection", given.progress, "half") as tick:
        results = in_threads(run, halves, as_workers(n_jobs, problem.matrix, True), tick, True)
    if failed := sum(not converged for _, converged in results):
        message = f"Some fits did not converge in {failed} of {len(halves)} half samples."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    times = np.bincount(np.concatenate([first for first, _ in results]), minlength=len(varies))
    frequency = np.where(candidates, times / len(halves), varies)[terms.group] * ~terms.excluded
    names = problem.matrix.labels.names
    names = np.array([f"x{j}" for j in range(len(frequency))]) if names is None else names
    return Stability(names, frequency, threshold, size, bound)


def _factor(threshold: Any, pairs: int) -> Any:
    """Times ``size**2 / count``, the bound for selection frequencies of one mode."""
    step = 1 / (2 * pairs)
    high = 4 * (1 - threshold + step) / (1 + 2 * step)
    return np.where(threshold > 0.75, high, 1 / (2 * (2 * threshold - 1 - step)))


def _threshold(size: int, count: int, pairs: int, max_false: float) -> tuple[float, float]:
    """The least that keeps the bound within ``max_false``, and that bound."""
    levels, share = np.arange(pairs + 2, 2 * pairs + 1) / (2 * pairs), size / count
    bounds = _factor(levels, pairs) * size * share
    valid = levels > 0.5 + min(share**2, 1 / (2 * pairs) + 0.75 * share**2)
    if not (met := np.flatnonzero(valid & (bounds <= max_false) & (share**2 <= 1 / 3))).size:
        raise ValueError(
            f"No threshold bounds the false selections by {max_false:g}, when each half selects "
            f"{size} of {count}. Raise max_false or pairs, or lower size."
        )
    return float(levels[met[0]]), float(bounds[met[0]])


def _first_to_enter(
    trace: Trace, terms: Terms, scale: np.ndarray, candidates: np.ndarray, size: int
) -> Int[np.ndarray, "k"]:
    """Up to ``size`` groups. Of those that enter at one lambda, the larger come first."""
    order: dict[int, None] = {}
    for each in trace.fits:
        sizes = np.abs(each.coef).sum(tuple(range(1, each.coef.ndim))) * scale[each.columns]
        groups = terms.group[each.columns[np.argsort(-sizes)]]
        order |= dict.fromkeys(groups[candidates[groups]].tolist())
    return np.array(list(order)[:size], int)
