"""A model's coefficients and their inference, as a table, a data frame and a plot."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nonconvex_ag.core.numerics import Requirement, enforce
from nonconvex_ag.data.inputs import printable
from nonconvex_ag.host import import_extra
from nonconvex_ag.regression.plots import plot_intervals
from nonconvex_ag.regression.results._fits import Fits, Inference
from nonconvex_ag.regression.results._inference import inference_of
from nonconvex_ag.regression.results._table import Table

_DIGITS = {"z": ".2f", "mfdr": ".2g", "lower": ".4g", "upper": ".4g"}


@dataclass(frozen=True, repr=False)
class Summary(Table):
    """The selected features, with the largest standardized coefficients first.

    Print it, or leave it as a notebook cell's result.
    """

    _columns: Any = None
    _scale: Any = None
    _lacking: str | None = None

    @classmethod
    def _of(cls, fit: Fits, level: float) -> Self:
        """From a path of one fit."""
        enforce([Requirement("level", level, lambda v: (v > 0) & (v < 1), "in (0, 1)")])
        used, scale = np.flatnonzero(fit._active()[0]), fit._training.scale
        coef = fit.coef[0].reshape(len(scale), -1)
        used = used[np.argsort(-np.abs(coef[used]).max(1) * scale[used], kind="stable")]
        try:
            found, lacking = inference_of(fit), None
            statistics = _statistics(fit, found, used, level)
            note = f"lower and upper bound a {100 * level:g}% interval"
            if found.robust is not None and found.robust[0]:
                note += ", from robust (sandwich) standard errors"
        except (ValueError, OSError) as error:
            statistics, lacking = {}, f"There are no tests or intervals. {error}"

        labels = fit.classes if fit.classes is not None and fit.coef.ndim == 3 else ["coefficient"]
        cells = [["feature", *fit._names(used)]]
        cells += [
            [str(name), *(f"{v:.5g}" for v in coef[used, k])] for k, name in enumerate(labels)
        ]
        cells += [[name, *(_shown(v, name) for v in values)] for name, values in statistics.items()]
        if fit.alleles is not None:
            cells.append(["counted allele", *fit.alleles[used].tolist()])
        rows = [list(row) for row in zip(*cells, strict=True)]
        if fit._kind.has_intercept:
            first = ["(intercept)", *(f"{value:.5g}" for value in np.ravel(fit.intercept))]
            rows.insert(1, first + [""] * (len(cells) - len(first)))

        columns = {"feature": np.repeat(fit._names(used), len(labels)), "coef": coef[used].ravel()}
        columns |= {name: statistics.get(name, np.nan * columns["coef"]) for name in _DIGITS}
        if fit.coef.ndim == 3:
            columns["class"] = np.tile(labels, len(used))
        heading = [*_heading(fit), lacking or note]
        shown = [list(map(printable, row)) for row in rows]
        return cls(heading, shown, columns, np.repeat(scale[used], len(labels)), lacking)

    def to_frame(self) -> Any:
        """A pandas frame, indexed by feature: ``coef``, ``z``, ``mfdr``, ``lower`` and ``upper``.

        ``mfdr`` is the local marginal false discovery rate, which an unpenalized feature lacks. A
        multinomial model has a row for each ``class``, and only coefficients.
        """
        pandas = import_extra("pandas", "pandas", "frames")
        if self._lacking and "class" not in self._columns:
            warnings.warn(self._lacking, stacklevel=2)
        return pandas.DataFrame(self._columns).set_index("feature")

    def plot(self, ax: Any = None, *, features: int = 25) -> Any:
        """Draw the first ``features`` with their intervals, standardized. Returns the axes."""
        if self._lacking:
            raise ValueError(self._lacking)
        values = [(self._columns[k] * self._scale)[:features] for k in ("coef", "lower", "upper")]
        return plot_intervals(self._columns["feature"][:features].tolist(), np.array(values), ax)


def _statistics(
    fit: Fits, found: Inference, used: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    """The penalized coefficient errs toward 0, and selection sends the debiased one too far out.

    So an interval reaches beyond both.
    """
    from scipy.special import ndtri, stdtrit

    tail = (1 + level) / 2
    place, coef = np.searchsorted(found.columns, used), fit.coef[0, used]
    freedom = max(fit._training.num_observations - len(used) - fit._training.centered, 1)
    reach = stdtrit(freedom, tail) if fit._kind.estimates_scale else ndtri(tail)
    center, half = found.debiased[0, place], reach * found.se[0, place]
    return {
        "z": found.z[0, place],
        "mfdr": found.mfdr[0, place],
        "lower": np.minimum(center, coef) - half,
        "upper": np.maximum(center, coef) + half,
    }


def _shown(value: float, name: str) -> str:
    if name == "mfdr" and value < 1e-4:
        return "<0.0001"
    return "" if np.isnan(value) else format(value, _DIGITS[name])


def _heading(fit: Fits) -> list[str]:
    facts = [f"{fit.num_active[0]:,} of {fit.coef.shape[1]:,} features"]
    if fit.null_deviance > 0 and np.isfinite(fit.deviance[0]):
        beyond = "" if fit._training.penalized.all() else " beyond the unpenalized features"
        explained = 1 - fit.deviance[0] / fit.null_deviance
        facts.append(f"{explained:.1%} of the deviance explained{beyond}")
    if not fit.converged[0]:
        facts.append("NOT CONVERGED")
    if np.isnan(fit.kkt[0]):
        facts.append("derived from the path, and not itself a certified fit")
    else:
        facts.append(f"KKT residual {fit.kkt[0]:.1e}")
        if fit._training.expected_false is not None:
            chance = fit._training.expected_false[0]
            facts += [f"noise alone would select up to {chance:.3g}"] * (not fit._saturated()[0])
    title = f"{fit.family} model, {fit.penalty} penalty, lambda {fit.lambdas[0]:.4g}"
    if fit.coef.ndim == 2 and fit.classes is not None:
        title += f", for the log odds of {printable(repr(fit.classes.tolist()[1]))}"
    rows, copies = fit._training.num_rows, fit._training.num_observations
    counted = f"weights count copies, so {rows or 0:,} rows stand for {copies:,.0f} observations"
    notes = [counted] if rows and copies > rows + 0.5 else []
    return [title, ", ".join(facts), *fit._dropped_note(), *notes]
