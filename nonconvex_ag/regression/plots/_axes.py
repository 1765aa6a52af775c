"""Axes, legends and labels that the plots share."""

from typing import Any

import numpy as np

from nonconvex_ag.data.inputs import printable
from nonconvex_ag.host import import_extra


def axes_or_new(ax: Any) -> Any:
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "matplotlib", "plot").subplots(layout="constrained")[1]


def lambda_axis(ax: Any, lambdas: np.ndarray) -> None:
    """A log axis that decreases to the right, with room for a lambda of 0."""
    if lambdas[-1] > 0:
        from matplotlib import ticker

        # Matplotlib's own labels collide when a log axis spans only a decade or two.
        ax.set_xscale("log")
        decades = np.log10(lambdas[0] / lambdas[-1])
        marks = ticker.LogLocator(subs=(1, 2, 5) if decades < 2.2 else (1,))
        ax.xaxis.set_major_locator(marks if decades > 0.7 else ticker.MaxNLocator(4))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    elif lambdas[0] > 0:
        ax.set_xscale("symlog", linthresh=lambdas[lambdas > 0][-1])
    if lambdas[0] > lambdas[-1]:
        ax.set_xlim(lambdas[0], lambdas[-1])
    ax.set_xlabel("lambda")


def with_legend(ax: Any, line: Any, label: str | None) -> Any:
    """Add ``line`` to the legend. Its label stays text, even with a $ or a leading underscore."""
    if label is None:
        return ax
    line.set_label(label)
    named = [each for each in ax.get_lines() if not each.get_label().startswith("_child")]
    legend = ax.legend(named, ["label"] * len(named))
    for text, each in zip(legend.get_texts(), named, strict=True):
        text.set(text=plain(each.get_label()), parse_math=False, usetex=False)
    return ax


def plain(text: str) -> str:
    """``text`` with its line breaks, but no other control character, which would break an SVG."""
    return "\n".join(map(printable, text.split("\n")))
