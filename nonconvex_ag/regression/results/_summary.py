"""A model's coefficients and their inference, as a table, a data frame and a plot."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nonconvex_ag.core.numerics import Requirement, enforce
from nonconvex_ag.data.inputs import printable
from nonconvex_ag.host import import_extra
from nonconvex_ag.regression.plots import plot_intervals
from nonconvex_ag.regression.results._fits import Fits
from nonconvex_ag.regression.results._inference import inference_of
from nonconvex_ag.regression.results._intervals import coefficient_tests, term_tests
from nonconvex_ag.regression.results._table import Table

_DIGITS = {"z": ".2f", "mfdr": ".2g", "lower": ".4g", "upper": ".4g", "se": ".3g", "p": ".2g"}
_FORMS = _DIGITS | {"coef": ".5g", "df": ".0f", "chi2": ".4g", "F": ".4g"}
_ORDER = "se", "z", "p", "mfdr", "lower", "upper"  # as they are printed


@dataclass(frozen=True, repr=False)
class Summary(Table):
    """The selected features, with the largest standardized coefficients first.

    Print it, or leave it as a notebook cell's result.
    """

    _columns: Any = None
    _scale: Any = None
    _lacking: str | None = None
    _terms: Any = None
    _ratio: str | None = None

    @classmethod
    def _of(cls, fit: Fits, level: float, exponentiate: bool = False) -> Self:
        """From a path of one fit."""
        enforce([Requirement("level", level, lambda v: (v > 0) & (v < 1), "in (0, 1)")])
        if exponentiate and fit._kind.ratio is None and fit._training.own_family is None:
            raise ValueError(f"The {fit.family} family has no log link, so it has no ratios.")
        ratio = (fit._kind.ratio or "exp(coefficient)") if exponentiate else None
        used, width = _in_order(fit), np.size(fit.intercept[0])
        columns = {"feature": np.repeat(fit._names(used), width), "coef": fit.coef[0, used].ravel()}
        columns |= {name: np.nan * columns["coef"] for name in _DIGITS}
        try:
            found, lacking = inference_of(fit), None
            columns |= coefficient_tests(fit, found, used, level)
            terms, note = (
                term_tests(fit, found, used),
                f"lower and upper bound a {100 * level:g}% interval",
            )
            if found.robust is not None and found.robust[0]:
                note += ", from robust (sandwich) standard errors"
        except (ValueError, OSError) as error:
            terms, lacking = None, f"There are no tests or intervals. {error}"
        if fit.coef.ndim == 3:
            kind = "response" if fit._kind.shares_support else "class"
            columns[kind] = np.tile(fit.classes, len(used))  # type: ignore[arg-type]

        summary = cls(
            [], [], [], columns, np.repeat(fit._training.scale[used], width), lacking, terms, ratio
        )
        heading = [*_heading(fit), lacking or note]
        heading += ["se is that of the logarithm"] * bool(ratio and not lacking)
        several = terms is not None and (terms["df"] > 1).any()
        return dataclasses.replace(
            summary,
            _heading=heading,
            _rows=_table(fit, summary._on_its_scale(), used, ratio),
            _below=_printed(terms) if terms and several else [],
        )

    def to_frame(self) -> Any:
        """A pandas frame of ``coef``, ``z``, ``mfdr``, ``lower``, ``upper``, ``se`` and ``p``.

        A penalized feature has an ``mfdr``, the local marginal false discovery rate of its term.
        One that was not selected from the data has a ``p``. With several classes or responses,
        there is a row for each ``class`` or ``response``.
        """
        pandas = import_extra("pandas", "pandas", "frames")
        if self._lacking and "class" not in self._columns:
            warnings.warn(self._lacking, stacklevel=2)
        return pandas.DataFrame(self._on_its_scale()).set_index("feature")

    def terms(self) -> Any:
        """A pandas frame with Wald's test of each factor, group or term as a whole."""
        if self._terms is None:
            raise ValueError(self._lacking or "This fit was saved without them. Fit it again.")
        return import_extra("pandas", "pandas", "frames").DataFrame(self._terms).set_index("term")

    def plot(self, ax: Any = None, *, features: int = 25) -> Any:
        """Draw the first ``features`` with their intervals. Returns the axes.

        Coefficients are standardized, and ratios are as they are.
        """
        if self._lacking:
            raise ValueError(self._lacking)
        columns, scale = self._on_its_scale(), 1 if self._ratio else self._scale
        values = np.array([columns[name] * scale for name in ("coef", "lower", "upper")])
        names = columns["feature"].tolist()
        if (kinds := columns.get("class", columns.get("response"))) is not None:
            names = [f"{name}: {kind}" for name, kind in zip(names, kinds, strict=True)]
        return plot_intervals(names[:features], values[:, :features], ax, self._ratio)

    def _on_its_scale(self) -> dict[str, np.ndarray]:
        with np.errstate(over="ignore"):
            ratios = {
                k: np.exp(self._columns[k]) for k in ("coef", "lower", "upper") if self._ratio
            }
        return self._columns | ratios


def _in_order(fit: Fits) -> np.ndarray:
    """The selected columns, by the largest standardized coefficient of their terms."""
    used, training = np.flatnonzero(fit._active()[0]), fit._training
    size = np.abs(fit.coef[0, used]).reshape(len(used), np.size(fit.intercept[0])).max(1)
    size, term = size * training.scale[used], used if training.term is None else training.term[used]
    np.maximum.at(largest := np.zeros(len(training.scale)), term, size)
    return used[np.lexsort([term, -largest[term]])]


def _table(
    fit: Fits, columns: dict[str, Any], used: np.ndarray, ratio: str | None
) -> list[list[str]]:
    kinds = [name for name in ("class", "response") if name in columns]
    filled = [name for name in _ORDER if not np.isnan(columns[name]).all()]
    shown = {name: columns[name] for name in ("feature", *kinds, "coef", *filled)}
    width = np.size(fit.intercept[0])
    if fit.alleles is not None:
        shown["counted allele"] = np.repeat(fit.alleles[used], width)
    header, *rows = _printed(shown)
    header[1 + len(kinds)] = ratio or "coefficient"

    labels: Any = fit.classes
    fixed = []
    if fit._kind.has_intercept:
        values = np.ravel(np.exp(fit.intercept) if ratio else fit.intercept)
        fixed = [
            ["(intercept)", *(str(labels[k]) for _ in kinds), f"{v:.5g}"]
            for k, v in enumerate(values)
        ]
    elif fit.cutpoints is not None and not ratio:
        fixed = [
            [f"(cut {labels[k]}|{labels[k + 1]})", f"{v:.5g}"]
            for k, v in enumerate(fit.cutpoints[0])
        ]
    fixed = [[*map(printable, row), *[""] * (len(header) - len(row))] for row in fixed]
    return [header, *fixed, *rows]


def _printed(columns: dict[str, Any]) -> list[list[str]]:
    cells = [[name, *(_shown(value, name) for value in values)] for name, values in columns.items()]
    return [
        list(row)
        for row in zip(*(each for each in cells if any(each[1:]) or len(each) == 1), strict=True)
    ]


def _shown(value: Any, name: str) -> str:
    if name not in _FORMS:
        return printable(str(value))
    if name in ("mfdr", "p") and value < 1e-4:
        return "<0.0001"
    return "" if np.isnan(value) else format(value, _FORMS[name])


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
    title += f", relax {fit.relax:g}" * (fit.relax > 0)
    if fit.cutpoints is not None:
        title += ", for the log odds of a later class"
    elif fit.coef.ndim == 2 and fit.classes is not None:
        title += f", for the log odds of {printable(repr(fit.classes.tolist()[1]))}"
    criteria = f"AIC {fit.aic()[0]:.1f}, BIC {fit.bic()[0]:.1f}, EBIC {fit.ebic()[0]:.1f}"
    known = [criteria] if fit._null_misfit() and np.isfinite(fit.deviance[0]) else []
    return [title, ", ".join(facts), *known, *fit._dropped_note(), *fit._weights_note()]
