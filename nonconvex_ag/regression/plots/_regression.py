"""A coefficient path, cross-validated scores, and intervals."""

from typing import Any

import numpy as np
from jaxtyping import Float

from nonconvex_ag.regression.plots._axes import axes_or_new, lambda_axis, plain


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
            low + height * (high - low),
            plain(names[k]),
            transform=ax.get_yaxis_transform(),  # so that they follow a change of the limits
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


def plot_surface(
    names: list[str],
    curves: list[tuple[np.ndarray, np.ndarray]],
    best: tuple[int, float],
    metric: str,
    more_is_better: bool,
    ax: Any,
) -> Any:
    """Draw each setting's scores over its lambdas as a band of colour, and mark the ``best``."""
    ax, scores = axes_or_new(ax), np.concatenate([mean for _, mean in curves])
    scores = scores[np.isfinite(scores)]
    # The worst scores would take up all the colours, and hide the differences near the best.
    low, high = np.quantile(scores, (0.3, 1) if more_is_better else (0, 0.7))
    style = {"vmin": low, "vmax": high, "cmap": "viridis" if more_is_better else "viridis_r"}
    for row, (lambdas, mean) in enumerate(curves):
        edges = np.r_[lambdas[0], (lambdas[1:] + lambdas[:-1]) / 2, lambdas[-1]]
        mesh = ax.pcolormesh(edges, [row - 0.5, row + 0.5], mean[None], **style)
    ax.plot(best[1], best[0], "*", color="red", markersize=12, clip_on=False)
    ax.set_yticks(range(len(names)), names)
    lambda_axis(ax, np.sort(np.concatenate([lambdas for lambdas, _ in curves]))[::-1])
    extend = "min" if more_is_better else "max"
    ax.figure.colorbar(mesh, ax=ax, label=f"cross-validated {metric}", extend=extend)
    return ax


def plot_intervals(
    names: list[str], values: Float[np.ndarray, "3 k"], ax: Any, ratio: str | None
) -> Any:
    """Draw coefficients, or a ``ratio`` for each, between their limits. The first is at the top."""
    ax, rows = axes_or_new(ax), np.arange(len(names))
    with np.errstate(divide="ignore"):
        linear = np.log(values) if ratio else values
    finite = np.append(linear[np.isfinite(linear)], 0)
    margin = np.ptp(finite) / 20 or 1
    ends = np.array([finite.min() - margin, finite.max() + margin])
    if ratio:
        ends = np.exp(np.clip(ends, -300, 300))
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("{x:g}" if ends[1] < 8 * ends[0] else "")
    ax.axvline(1 if ratio else 0, color="0.6", lw=0.8)
    ax.hlines(rows, *np.clip(values[1:], *ends))
    ax.plot(values[0], rows, "o")
    ax.set_yticks(rows, list(map(plain, names)), parse_math=False, usetex=False)
    ax.set(
        xlim=ends, ylim=(max(len(names), 1) - 0.5, -0.5), xlabel=ratio or "standardized coefficient"
    )
    return ax


def plot_frequencies(names: list[str], frequency: np.ndarray, threshold: float, ax: Any) -> Any:
    """Draw a bar for each, the first at the top, and in grey below the ``threshold``."""
    ax, rows = axes_or_new(ax), np.arange(len(names))
    ax.barh(rows, frequency, color=np.where(frequency >= threshold, "C0", "0.7").tolist())
    ax.axvline(threshold, color="0.3", linestyle="--", lw=1, label=f"threshold {threshold:.2f}")
    ax.set_yticks(rows, list(map(plain, names)), parse_math=False, usetex=False)
    ax.set(
        xlim=(0, 1), ylim=(len(names) - 0.5, -0.5), xlabel="share of half samples that select it"
    )
    ax.legend(loc="lower right")
    return ax
