"""A model's coefficients as a table, in text and in HTML."""

import html
from dataclasses import dataclass
from typing import Self

import numpy as np

from nonconvex_ag.inputs import printable
from nonconvex_ag.results._fits import Fits


@dataclass(frozen=True, repr=False)
class Summary:
    """Print it, or leave it as a notebook cell's result."""

    _heading: list[str]
    _rows: list[list[str]]

    @classmethod
    def of(cls, fit: Fits) -> Self:
        """The table of a path of one fit, with the largest standardized coefficients first."""
        columns = np.flatnonzero(fit._active()[0])
        coef = fit.coef[0].reshape(fit.coef.shape[1], -1)
        size = np.abs(coef[columns]).max(1) * fit._training.scale[columns]
        columns = columns[np.argsort(-size, kind="stable")]

        labels = fit.classes if fit.classes is not None and fit.coef.ndim == 3 else ["coefficient"]
        rows = [["feature", *map(str, labels)]]
        named = [("(intercept)", np.ravel(fit.intercept))] * (fit.family != "cox")
        named += zip(fit._names(columns), coef[columns], strict=True)
        rows += [[name, *(f"{value:.5g}" for value in values)] for name, values in named]
        if fit.alleles is not None:
            alleles = ["counted allele", *[""] * (fit.family != "cox"), *fit.alleles[columns]]
            rows = [[*row, str(allele)] for row, allele in zip(rows, alleles, strict=True)]
        return cls(_heading(fit), [[printable(cell) for cell in row] for row in rows])

    def __repr__(self) -> str:
        first, *rest = (max(map(len, column)) for column in zip(*self._rows, strict=True))
        table = [
            "  ".join([name.ljust(first), *map(str.rjust, cells, rest)]).rstrip()
            for name, *cells in self._rows
        ]
        return "\n".join([*self._heading, "", *table])

    def _repr_html_(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            return "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)

        body = "".join(f"<tr>{line(row, 'td')}</tr>" for row in self._rows[1:])
        table = f"<table><tr>{line(self._rows[0], 'th')}</tr>{body}</table>"
        # The classes keep a notebook from typesetting names that hold dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{line(self._heading, "p")}{table}</div>'


def _heading(fit: Fits) -> list[str]:
    facts = [f"{fit.num_active[0]:,} of {fit.coef.shape[1]:,} features"]
    if fit.null_deviance > 0 and np.isfinite(fit.deviance[0]):
        facts.append(f"{1 - fit.deviance[0] / fit.null_deviance:.1%} of the deviance explained")
    if not fit.converged[0]:
        facts.append("NOT CONVERGED")
    if np.isnan(fit.kkt[0]):
        facts.append("derived from the path, and not itself a certified fit")
    else:
        facts.append(f"KKT residual {fit.kkt[0]:.1e}")
        if fit._training.expected_false is not None:
            facts.append(f"mFDR {fit.mfdr()[0]:.3f}")
    title = f"{fit.family} model, {fit.penalty} penalty, lambda {fit.lambdas[0]:.4g}"
    if fit.family == "binomial" and fit.classes is not None:
        title += f", for the log odds of {printable(repr(fit.classes.tolist()[1]))}"
    return [title, ", ".join(facts)]
