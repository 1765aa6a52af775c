"""A coefficient path, and a cross-validated score."""

from typing import Any

import numpy as np
from jaxtyping import Float

from nonconvex_ag.plots._axes import axes_or_new, lambda_axis, plain


def plot_path(
    lambdas: Float[np.ndarray, "fits"],
    coef: Float[np.ndarray, "fits k *classes"],
    names: list[str],
    ax: Any,
    labels: int,
) -> Any:
    """Draw standardized coefficients, and name the ``labels`` largest."""
    ax, size = axes_or_new(ax), np.linalg.norm(coef, axis=2) if coef.ndim == 3 else coef
    lines = ax.plot(lambdas, size, lw=1.2, marker="o" if len(size) == 1 else "") if names else []
    ax.axhline(0, color="0.6", lw=0.8)
    ax.set_ylabel("standardized coefficient" + (" (norm over classes)" if coef.ndim == 3 else ""))
    lambda_axis(ax, lambdas)

    # Names go in the margin, in the order of their lines and at least a line of text apart.
    named = np.argsort(-np.abs(size[-1]))[:labels]
    named = named[np.argsort(size[-1, named])]
    (low, high), gaps = ax.get_ylim(), min(0.05, 1 / max(labels, 1)) * np.arange(len(named))
    heights = np.maximum.accumulate((size[-1, named] - low) / (high - low) - gaps)
    heights = np.minimum(heights, 1 - gaps.max(initial=0)) + gaps
    for k, height in zip(named, heights, strict=True):
        style = {"color": lines[k].get_color(), "fontsize": "small", "va": "center"}
        ax.text(
            1.01,
            height,
            plain(names[k]),
            transform=ax.transAxes,
            parse_math=False,
            usetex=False,
            **style,
        )
    return ax


def plot_cv(
    lambdas: np.ndarray,
    mean: np.ndarray,
    se: np.ndarray,
    metric: str,
    marks: dict[str, float],
    ax: Any,
) -> Any:
    """Draw a score within its standard error, and a labelled line at each of the ``marks``."""
    ax = axes_or_new(ax)
    ax.fill_between(lambdas, mean - se, mean + se, alpha=0.2, lw=0)
    ax.plot(lambdas, mean, marker=".", markersize=4)
    for (label, lam), dashes in zip(marks.items(), ("--", ":"), strict=True):
        ax.axvline(lam, color="0.3", linestyle=dashes, lw=1, label=label)
    # One separated fold can send the score so high that the minimum would be a flat line.
    if metric == "deviance":
        best, band = int(np.nanargmin(mean)), np.nan_to_num(se)
        low = mean[best] - band[best]
        high = max(1.5 * mean[0] - mean[best] / 2, *(mean + 3 * band)[[0, best]])
        if not np.all(mean + band <= high) and low < high < np.inf:
            ax.set_ylim(low - (high - low) / 20, high)
    ax.set_ylabel(f"cross-validated {metric}")
    lambda_axis(ax, lambdas)
    ax.legend()
    return ax
