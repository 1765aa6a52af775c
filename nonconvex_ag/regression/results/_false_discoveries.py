"""How many features would enter by chance alone (Breheny, 2019, Biostatistics 20:299)."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag.data.storage import Standardized
from nonconvex_ag.families import Response

_ENTRIES = 2**21  # of the predictors that may always be held at once
_COPIES = 12  # of them that are made, with a margin; together they stay smaller than X
_LARGE = 1e30  # stands for the infinite scale of a fit with no rows to spare


class Thresholds(NamedTuple):
    """A group enters when its gradient's norm passes ``lam * l1_ratio * weight``.

    Attributes:
        grouped: Whether any column shares its group.
        covered: Whether the estimate covers these groups: single columns, or a factor's levels.
        standardize: As in `fit_path`. With ``excluded``, it gives the columns that were penalized.
    """

    weight: Float[np.ndarray, "groups"]
    group: Int[np.ndarray, "p"]
    grouped: bool
    covered: bool
    standardize: bool
    excluded: np.ndarray


def by_chance(
    fit: Any, response: Response, design: Standardized, terms: Thresholds
) -> dict[str, Any]:
    """Each fit's expected false discoveries, and for survival its log hazards."""
    if response.in_units_of_y or response.width:
        return {"expected_false": _expected_false(response, terms, design, fit, None)}
    # A few fits at a time, as each takes several vectors as long as y, or as a row of X.
    rows, columns = design.matrix.shape
    step = min(max(_ENTRIES // rows, columns // _COPIES, 4), max(4 * _ENTRIES // columns, 16))
    false: list[Any] = []
    hazards: list[Any] = []
    for some in (fit._rows(slice(k, k + step)) for k in range(0, len(fit.coef), step)):
        variances, logs = response.variances_and_hazards(eta := some._link(design.matrix))
        variances = response.score_variances(eta, variances, some.num_active + 1)
        false.append(_expected_false(response, terms, design, some, variances))
        hazards.append(logs)
    parts = {"expected_false": false, "log_hazards": hazards}
    return {name: np.concatenate(part) for name, part in parts.items() if part[0] is not None}


def _expected_false(
    response: Response,
    terms: Thresholds,
    design: Standardized,
    fit: Any,
    rows: Float[np.ndarray, "fits n"] | None,
) -> Float[np.ndarray, "fits"] | None:
    """Sum, over the penalized columns, the chance that a normal score passes its threshold.

    ``rows`` holds the variances of the rows' scores, if they differ. The result is None for the
    models that the estimate does not cover.
    """
    if not terms.covered or response.correlated or (rows is None and not response.quadratic):
        return None
    weight = terms.weight[terms.group]
    used = (weight > 0) & (design.norm > 0)
    limits, n = fit.lambdas[:, None] * fit.l1_ratio, response.num_observations
    share = response.share * (1 / n if response.counted else response.share)

    if rows is None:
        freedom = n - fit.num_active - 1
        variance = np.where(freedom > 0, fit.deviance * n / np.maximum(freedom, 1), np.inf)
        if not terms.grouped:
            ratios, counts = np.unique(weight[used] / design.norm[used], return_counts=True)
            return _tails(limits * ratios, share.sum() * variance[:, None]) @ counts
        variances = np.outer(share.sum() * variance, np.where(used, design.norm**2, 1))
    else:
        variances = design.squares(np.minimum(rows, _LARGE) * share)
    if terms.grouped:
        return _level_tails(limits * terms.weight, variances, terms.group, used, design.mean)
    return _tails(limits * weight[used], variances[:, used]).sum(1)


def _level_tails(
    threshold: Float[np.ndarray, "fits groups"],
    variances: Float[np.ndarray, "fits p"],
    group: np.ndarray,
    used: np.ndarray,
    mean: np.ndarray,
) -> Float[np.ndarray, "fits"]:
    """The expected indicators in groups whose norm passes by chance, by Satterthwaite's chi-square.

    The squared correlation of two levels' indicators is the product of their odds.
    """
    from scipy.special import gammaincc

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, np.where(used, values, 0))

    size = total(used)
    several = used & (size[group] > 1)
    odds = np.where(several, mean, 0) / np.where(several, 1 - mean, 1)
    freedom = np.maximum(size, 1) ** 2 / np.maximum(size + total(odds) ** 2 - total(odds**2), 1)
    spread = np.maximum([total(row) for row in variances], 1e-150)
    return gammaincc(freedom / 2, threshold**2 * freedom / (2 * spread)) @ size


def _tails(threshold: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The chance that a centred normal exceeds ``threshold`` in magnitude."""
    scaled = threshold / np.sqrt(2 * np.maximum(variance, 1e-300))
    if scaled.size < 5000:  # not worth importing SciPy for
        return np.vectorize(math.erfc, otypes=[float])(scaled)
    from scipy.special import erfc

    return erfc(scaled)
