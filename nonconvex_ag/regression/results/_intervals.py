"""The intervals and p-values of one model."""

import numpy as np

from nonconvex_ag.regression.results._fits import Fits, Inference


def coefficient_tests(
    fit: Fits, found: Inference, used: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    """The penalized coefficient errs toward 0, and selection sends the debiased one too far out.

    So an interval reaches beyond both.
    """
    from scipy.special import stdtr, stdtrit

    place, coef, width = (
        np.searchsorted(found.columns, used),
        fit.coef[0, used].ravel(),
        np.size(fit.intercept[0]),
    )
    z, center, se = (each[0, place].ravel() for each in (found.z, found.debiased, found.se))
    half = stdtrit(_freedom(fit), (1 + level) / 2) * se
    with np.errstate(divide="ignore", invalid="ignore"):
        p = 2 * stdtr(_freedom(fit), -np.abs(center / se))
    return {
        "z": z,
        "mfdr": np.repeat(found.mfdr[0, place], width),
        "lower": np.minimum(center, coef) - half,
        "upper": np.maximum(center, coef) + half,
        "se": se,
        "p": np.where(np.repeat(_unselected(fit, used), width), p, np.nan),
    }


def term_tests(fit: Fits, found: Inference, used: np.ndarray) -> dict[str, np.ndarray] | None:
    """One row a term. The statistic is F where a scale was estimated."""
    from scipy.special import chdtrc, fdtrc

    if found.chi2 is None or found.df is None:
        return None
    training = fit._training
    term = used if training.term is None else training.term[used]
    first = np.sort(np.unique(term, return_index=True)[1])
    known = [] if training.term_names is None else training.term_names.tolist()
    pairs = zip(term[first], fit._names(used[first]), strict=True)
    place = np.searchsorted(found.columns, used[first])
    chi2, df = found.chi2[0, place], found.df[0, place]
    if fit._kind.estimates_scale:
        test = {"F": chi2 / np.maximum(df, 1)}
        p = fdtrc(df, _freedom(fit), test["F"])
    else:
        test, p = {"chi2": chi2}, chdtrc(df, chi2)
    return {
        "term": np.array([known[k] if k < len(known) else name for k, name in pairs], object),
        "df": df,
        **test,
        "p": np.where(_unselected(fit, used[first]), p, np.nan),
        "mfdr": found.mfdr[0, place],
    }


def _freedom(fit: Fits) -> float:
    """Student's, which is the normal unless a scale was estimated."""
    left = fit._training.num_observations - fit.num_active[0] - fit._training.centered
    return max(left, 1) if fit._kind.estimates_scale else np.inf


def _unselected(fit: Fits, columns: np.ndarray) -> np.ndarray:
    """Which are in the model whatever the data, so that a p-value means what it says."""
    return ~fit._training.penalized[columns] | (fit.lambdas[0] == 0)
