"""``fit_summary_path``: a path from summary statistics and a reference panel's LD."""

import itertools
import os
import warnings
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from nonconvex_ag.core.newton import Batch, Gram, Point
from nonconvex_ag.core.numerics import Requirement, above, enforce, refuse_if_forked
from nonconvex_ag.core.penalties import LeafPenalty, Penalty
from nonconvex_ag.core.problem import Tolerance
from nonconvex_ag.data.inputs import as_count, as_scalar, listed
from nonconvex_ag.genetics._blocks import Block, across, blocks_of, suspect, tapered
from nonconvex_ag.genetics._statistics import as_statistics, read_summary_statistics
from nonconvex_ag.genetics._study import Study
from nonconvex_ag.host import (
    bucket,
    cores,
    in_threads,
    kernel,
    padded,
    progress_bar,
    require_memory,
)
from nonconvex_ag.regression import ConvergenceWarning, read_grid
from nonconvex_ag.regression.results import Blocks, SummaryPathFit, Training
from nonconvex_ag.regression.screening import MAX_STEPS, Shape, solve_lambdas

_RATIO = 0.01
_LARGE = 2  # a study so many times the reference has little of its noise in common with it
_SHARED = 0.4  # a slope that an independent reference does not give
_AT_ONCE = 2**23  # entries of LD that are held, and solved, at a time


class DisagreementWarning(UserWarning):
    """Some summary statistics cannot have come from the reference's LD. See ``fit.blocks``."""


class _Task(NamedTuple):
    """``lambdas`` are for the standardized trait, and a block has at ``most`` so many variants."""

    shape: Shape
    shrinkage: float
    tapers: bool
    lambdas: Float[np.ndarray, "fits"]
    rtol: float
    most: int


class _Solved(NamedTuple):
    """One block's path, for standardized variants and trait. ``gain`` is the variance explained."""

    columns: np.ndarray
    coef: Float[np.ndarray, "fits m"]
    gain: Float[np.ndarray, "fits"]
    kkt: Float[np.ndarray, "fits"]
    converged: np.ndarray
    suspect: int


def fit_summary_path(
    statistics: Any,
    reference: Any,
    *,
    penalty: str | Penalty = "mcp",
    gamma: float | None = None,
    lambdas: Any = None,
    num_lambdas: int = 30,
    lambda_min_ratio: float | None = None,
    shrinkage: float | None = None,
    block_size: int = 512,
    n: float | None = None,
    rtol: float = 1e-4,
    progress: bool | None = None,
) -> SummaryPathFit:
    """Fit a polygenic score to GWAS summary statistics, as in lassosum (Mak and others, 2017).

    In each block of variants it minimizes ``b @ ((1 - s) * R + s * I) @ b / 2 - r @ b`` plus the
    penalty. R is the reference's LD, and r holds the covariances of the standardized variants with
    the trait. Lambda and the coefficients are in the trait's units, or from z-scores alone, in its
    standard deviations.

    Args:
        statistics: What `read_summary_statistics` returns, or a path for it.
        reference: From `open_plink`: people of the study's ancestry.
        penalty: As in `fit_path`.
        gamma: As in `fit_path`.
        lambdas: As in `fit_path`.
        num_lambdas: As in `fit_path`.
        lambda_min_ratio: Where the default grid ends: at 0.01 of its start.
        shrinkage: The ``s`` above, in [0, 1]. By default it grows as the study outnumbers the
            reference, and two corrections are made. A small reference's distant correlations are
            faded. If it holds the study's own people, r is freed of other blocks' effects.
        block_size: The most variants in a block.
        n: The study's sample size, where the statistics give none.
        rtol: A block has converged when its KKT residual is at most ``rtol * lam``.
        progress: As in `fit_path`.
    """
    refuse_if_forked()
    shape, rtol = Shape.read(penalty, gamma), as_scalar("rtol", rtol)
    grid = read_grid(lambdas, num_lambdas, lambda_min_ratio, _RATIO)
    is_path = isinstance(statistics, str | os.PathLike)
    table = (
        read_summary_statistics(statistics, n=n)
        if is_path
        else as_statistics(statistics, n, "statistics")
    )
    study = Study.of(table, reference)
    surplus, suits = study.size / study.design.matrix.shape[0], shrinkage is None
    shrinkage = _suited_shrinkage(surplus) if suits else as_scalar("shrinkage", shrinkage)
    share = Requirement("shrinkage", shrinkage, lambda s: 0 <= s <= 1, "in [0, 1]")
    enforce([above("rtol", rtol, 0), share])
    most = min(as_count("block_size", block_size, 1), max(map(len, study.chromosomes)))
    top = study.spread * np.max(np.abs(study.r) / study.factor) or 1.0
    lambdas = top * np.geomspace(1, grid.ratio, grid.size) if grid.given is None else grid.given
    size = 24.0 * len(lambdas) * len(study.r) + 200.0 * most**2
    require_memory(size, "The path", "Ask for fewer lambdas, or smaller blocks.")

    task = _Task(shape, shrinkage, suits and surplus > 1.1, lambdas / study.spread, rtol, most)
    results = _all_solved(study, task, progress)
    if suits and surplus < _LARGE and (shift := _shared_noise(study, results)).any():
        results = _all_solved(study._replace(r=study.r - shift), task, progress)
    fit = _assembled(study, shape, shrinkage, lambdas, results)
    _warn_about(fit)
    return fit


def _suited_shrinkage(surplus: float) -> float:
    """The noise in a panel's LD matters more, the more precise the statistics are."""
    return float(np.clip(0.04 * np.sqrt(surplus), 0.05, 0.5))


def _all_solved(study: Study, task: _Task, progress: bool | None) -> list[_Solved]:
    blocks, results = blocks_of(study.design, study.chromosomes, task.most), []
    with progress_bar(len(study.r), "fit_summary_path", progress, "variant") as tick:
        while some := list(itertools.islice(blocks, max(_AT_ONCE // task.most**2, cores()))):
            results += in_threads(lambda b, _: _solved(study, task, b), some, min(cores(), 8), tick)
            tick(sum(len(block.columns) for block in some))
    return results


def _shared_noise(study: Study, results: list[_Solved]) -> Float[np.ndarray, "p"]:
    """The part of each ``r`` that other blocks' effects explain, if the reference shows it.

    It does if it holds the study's own people. Their chance correlations are in the statistics too.
    """
    sizes = sum(np.count_nonzero(each.coef, axis=1) for each in results)
    gains = study.size * sum(each.gain for each in results)
    k, coef = np.argmax(gains - np.log(study.size) * sizes), np.zeros(len(study.r))
    for each in results:
        coef[each.columns] = each.coef[k]
    if len(results) == 1 or not coef.any():
        return 0 * coef
    shift = across(study.design, [each.columns for each in results], coef)
    slope = shift @ study.r / (shift @ shift)
    return min(slope, 1) * shift * (slope > _SHARED)


def _solved(study: Study, task: _Task, block: Block) -> _Solved:
    (shape, shrinkage, tapers, lambdas, rtol, most), rows = task, study.design.matrix.shape[0]
    own, size, faded = block.columns, bucket(most, per_octave=2), tapered(block, rows)
    block = faded if tapers else block
    count, r = len(own), study.r[own]
    hessian: Any = np.eye(size)
    hessian[:count, :count] = (1 - shrinkage) * block.correlations + shrinkage * np.eye(count)
    origin: Any = np.zeros(size), np.float64(0.5), padded(-r, size)
    unit = LeafPenalty(shape.penalty, padded(study.factor[own], size, 1) / shape.kink)
    tolerance = Tolerance(np.float64(rtol / study.factor.max()), None, np.float64(1))
    limits = np.int32(MAX_STEPS), np.int32(0), *np.array([np.inf, np.inf, 0])
    batch = Batch(padded(lambdas, bucket(len(lambdas))), np.int32(len(lambdas)), origin[0], *limits)
    fits, done = _core(
        True, True, Gram(hessian, Point(*origin)), unit, np.ones(size), tolerance, batch
    )

    # The path ends at a fit that fails, or that explains more than all the variance. The last sound
    # fit stands in from there on.
    sound = fits.converged[:done] & (fits.value[:done] >= 0)
    last = int(done) - (not sound[-1])
    coef = np.vstack([np.zeros(count), fits.x[:last, :count]])[
        np.minimum(np.arange(len(lambdas)) + 1, last)
    ]
    gain = 2 * coef @ r - np.sum(coef @ hessian[:count, :count] * coef, 1)
    converged = np.arange(len(lambdas)) < last
    place = suspect(faded, study.z[own], rows)
    if place is None and fits.value[done - 1] < 0:
        place = np.abs(fits.x[done - 1]).argmax()
    kkt = np.where(converged, fits.kkt[: len(lambdas)], np.inf)
    return _Solved(own, coef, gain, kkt, converged, -1 if place is None else own[place])


_core = kernel(solve_lambdas, threaded=False)


def _assembled(
    study: Study, shape: Shape, shrinkage: float, lambdas: np.ndarray, results: list[_Solved]
) -> SummaryPathFit:
    design, variants, count = study.design, study.variants, len(study.r)
    coef = np.zeros((len(lambdas), count))
    for each in results:
        coef[:, each.columns] = each.coef * study.per_allele[each.columns]
    gain, kkt, converged = (
        np.transpose([getattr(each, name) for each in results])
        for name in ("gain", "kkt", "converged")
    )
    ends = np.array(
        [(each.columns[0], each.columns[-1], len(each.columns), each.suspect) for each in results]
    )
    training = Training(
        num_observations=study.size,
        mean=design.mean,
        scale=design.scale,
        penalized=np.ones(count, bool),
        droppable_unit=np.arange(count),
        centered=True,
        has_offset=False,
        settings={},
        event_times=None,
        expected_false=None,
        log_hazards=None,
        variants=variants,
    )
    return SummaryPathFit(
        family="gaussian",
        penalty=shape.name,
        gamma=shape.gamma,
        l1_ratio=1.0,
        lambdas=lambdas,
        coef=coef,
        intercept=-coef @ design.mean,
        kkt=study.spread * kkt.max(1),
        converged=np.asarray(converged.all(1)),
        deviance=study.spread**2 * np.maximum(1 - gain.sum(1), 0),
        null_deviance=study.spread**2,
        stop_reason=None,
        feature_names=variants.names,
        classes=None,
        alleles=variants.counted,
        _training=training,
        shrinkage=shrinkage,
        match=study.report,
        _blocks=Blocks(*ends.T),
        _block_kkt=study.spread * kkt,
    )


def _warn_about(fit: SummaryPathFit) -> None:
    blocks, names = fit._blocks, np.asarray(fit.feature_names)
    if (suspects := blocks.suspect[blocks.suspect >= 0]).size:
        warnings.warn(
            f"In {len(suspects):,} of {len(blocks.size):,} blocks the statistics disagree with the "
            f"reference's LD, most of all at {listed(names[suspects])}. See fit.blocks. Check "
            "those variants' alleles and the reference's ancestry, or raise shrinkage.",
            DisagreementWarning,
            stacklevel=3,
        )
    if not fit.converged.all():
        warnings.warn(
            f"{np.isinf(fit._block_kkt).any(0).sum():,} blocks have no sound fit from lambda "
            f"{fit.lambdas[fit.converged.argmin()]:.4g} on, and keep their last. See fit.converged "
            "and fit.blocks. Raise shrinkage.",
            ConvergenceWarning,
            stacklevel=3,
        )
