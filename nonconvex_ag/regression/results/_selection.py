"""Rules that choose one model from a path."""

import dataclasses
import warnings
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float

from nonconvex_ag.core.numerics import Requirement, enforce, nonnegative
from nonconvex_ag.data.storage import Matrix
from nonconvex_ag.families import Response
from nonconvex_ag.regression.results._fits import Fits

Path = TypeVar("Path", bound=Fits)

VALIDATION_RULES = ("validation", "1se", "pruned")
RULES = (*VALIDATION_RULES, "aic", "bic", "ebic", "mfdr")

_SMALL = 0.1  # a model of up to this share of the rows is too small for its misfit to collapse
_SEPARATING = 0.5  # this share of the rows, in chosen features, separates any outcomes
_MANY = 0.25  # with more features than this share of the rows, AIC and BIC let noise in
_EXCESS = 1.5  # a model this many times the trusted size is doubted
_CLEARLY_FALSE = 0.3  # an mFDR from which a later fall is the variance's collapse
_COLLAPSED = 0.7  # a share of the trusted fit's deviance


def least(scores: Float[np.ndarray, "fits"], usable: Any) -> int:
    """The usable fit of least score. Of those equal to rounding, the one of largest lambda."""
    scores = np.where(usable & ~np.isnan(scores), scores, np.inf)
    if not scores.min() < np.inf:
        raise ValueError("No fit both converged and has a finite score, so none can be chosen.")
    return within(scores, usable, scores.min() + 1e-10 * abs(scores.min()))


def within(scores: Float[np.ndarray, "fits"], usable: Any, limit: float) -> int:
    """The usable fit of largest lambda whose score is at most ``limit``."""
    return int(np.argmax(usable & (scores <= limit)))


def by_validation(fit: Fits, rule: str, response: Response, eta: np.ndarray) -> int:
    if response.has_hazard:
        response.check_fittable()
    deviances = response.deviances(eta)
    mean = response.average(deviances)
    best = least(mean, fit.converged)
    if rule != "1se":
        return best
    limit = mean[best] + _standard_error(response, deviances[best])
    return min(best, within(mean, fit.converged, limit))


def by_training(fit: Fits, rule: str, level: float, ebic_gamma: float) -> int:
    """The fit that a criterion or the mFDR chooses, with a warning if chance may explain it."""
    share = Requirement("level", level, lambda v: (v >= 0) & (v <= 1), "in [0, 1]")
    enforce([share, nonnegative("ebic_gamma", ebic_gamma)])
    n, penalized = fit._training.num_observations, fit._training.penalized
    p, chosen = int(penalized.sum()), np.count_nonzero(fit._active() & penalized, axis=1)
    size, search, misfit = fit._sizes(), fit._search(), fit._misfit()
    # A saturated fit's likelihood has no maximum to score, so it is chosen only as a last resort.
    finite = fit.converged & ~fit._saturated()
    usable = finite if finite.any() else fit.converged

    # As a model nears the number of rows, its training misfit collapses with or without signal.
    # Counting only the rows left to judge it by undoes that, and gives a size that can be trusted.
    left = np.maximum(
        1 - (fit.num_active if fit._kind.shares_support else size) / _informative_rows(fit), 0
    )
    trusted = least(n * left * misfit + np.log(n) * size + search, usable)
    limit = max(chosen[trusted], _SMALL * _informative_rows(fit))
    if rule == "mfdr":
        index = _by_mfdr(fit, level, trusted)
    else:
        scores = n * misfit + (2 if rule == "aic" else np.log(n)) * size
        if rule == "ebic":
            scores, usable = scores + ebic_gamma * search, usable & (chosen <= limit)
        index = least(scores, usable)
    many = p > _MANY * n or chosen[index] > limit
    strict = rule == "ebic" and ebic_gamma >= 1
    if (
        many
        and not strict
        and chosen[index] > _EXCESS * chosen[trusted] + 2
        and (rule != "mfdr" or chosen[trusted] == 0 or _collapsed(fit, index, trusted))
    ):
        warnings.warn(
            f'The rule "{rule}" chose {chosen[index]} of {p:,} features on '
            f"{n:,.0f} observations, where "
            f"a search of so many supports only {chosen[trusted]}. The rest may be noise. Use "
            'select("ebic"), a validation set or cv_path.',
            stacklevel=3,
        )
    return index


def _informative_rows(fit: Fits) -> float:
    """About how many coefficients would fit any response perfectly."""
    rows = fit._training.num_observations
    return (
        rows * _SEPARATING if fit._separable or "misclassification" in fit._kind.metrics else rows
    )


def _by_mfdr(fit: Fits, level: float, trusted: int) -> int:
    """The last fit within ``level``, short of where the rate falls again as the fits saturate."""
    rates = fit.mfdr()
    beyond = (np.arange(len(rates)) > trusted) & (rates > max(_CLEARLY_FALSE, level))
    allowed = np.flatnonzero(fit.converged & (rates <= level) & (np.cumsum(beyond) == 0))
    if allowed.size == 0:
        raise ValueError(f"No fit has an mFDR of at most {level}. Fit larger lambdas.")
    return int(allowed[-1])


def _collapsed(fit: Fits, index: int, trusted: int) -> bool:
    """Whether the variances that the mFDR rests on are far below those of the trusted fit."""
    return bool(fit.deviance[index] < _COLLAPSED * fit.deviance[trusted])


def pruned(fit: Path, matrix: Matrix, response: Response) -> Path:
    """A path of one fit, less the groups that the validation rows do not confirm.

    With a group left out, moving back toward its fitted effect must lower the validation deviance
    by more than two standard errors. That is a score test on rows that played no part in
    fitting it, so a feature that is independent of the rest survives about 2% of the time.
    """
    training, eta = fit._training, fit._link(matrix)[0]
    response = response.holding(training.cutpoints)
    active = np.flatnonzero(fit._active()[0] & (training.droppable_unit >= 0))
    groups, coef = training.droppable_unit[active], fit.coef.copy()
    center = training.mean * training.centered
    for part in matrix.chunks(np.unique(groups)):
        members = [active[groups == group] for group in part]
        effects = np.array([(matrix.columns(j).T - center[j]) @ coef[0, j] for j in members])
        gains = response.deviances(eta - effects) - response.deviances(eta - 0.999 * effects)
        doubtful = response.average(gains) <= 2 * _standard_error(response, gains)
        coef[0, active[np.isin(groups, part[doubtful])]] = 0
    shift = np.tensordot(fit.coef - coef, center, (1, 0))
    unknown = np.array([np.nan])
    fit = dataclasses.replace(fit, coef=coef, kkt=unknown, deviance=unknown)
    fit = fit._with_training(inference=None)
    if training.cutpoints is not None:
        return fit._with_training(cutpoints=training.cutpoints - shift)
    if training.log_hazards is None:
        return dataclasses.replace(fit, intercept=fit.intercept + shift)
    return fit._with_training(log_hazards=training.log_hazards + shift)


def _standard_error(response: Response, values: Float[np.ndarray, "*fits n"]) -> np.ndarray:
    """That of the weighted mean over rows."""
    variance = response.average((values - response.average(values)[..., None]) ** 2)
    return np.sqrt(variance / max(response.num_observations - 1, 1))
