"""Coefficients along the genome."""

from typing import Any

import numpy as np
from jaxtyping import Float

from nonconvex_ag.regression.plots._axes import axes_or_new, plain


def plot_variants(
    chromosome: np.ndarray,
    position: np.ndarray,
    size: Float[np.ndarray, "p"],
    names: np.ndarray,
    ax: Any,
    labels: int,
) -> Any:
    """Draw each ``size`` that is not 0, with the chromosomes end to end."""
    ax, x, start, middles = axes_or_new(ax), np.zeros(len(size)), 0.0, []
    order = sorted(np.unique(chromosome).tolist(), key=lambda c: (not c.isdigit(), len(c), c))
    for k, name in enumerate(order):
        own = chromosome == name
        places = position[own] if position[own].any() else np.arange(own.sum())
        x[own] = start + places - (places.min() if len(order) > 1 else 0)
        end = x[own].max() + 1
        if k % 2:
            ax.axvspan(start, end, color="0.94", lw=0)
        middles.append((start + end) / 2)
        start = end

    used = np.flatnonzero(size)
    ax.axhline(0, color="0.6", lw=0.8)
    ax.vlines(x[used], 0, size[used], lw=0.8)
    ax.plot(x[used], size[used], "o", markersize=4)
    text = {"parse_math": False, "usetex": False}
    for j in used[np.argsort(-np.abs(size[used]))[:labels]]:
        offset = {"xytext": (0, 5 if size[j] > 0 else -11), "textcoords": "offset points"}
        ax.annotate(plain(names[j]), (x[j], size[j]), ha="center", size="small", **offset, **text)
    if len(order) > 1:
        ax.set_xticks(middles, list(map(plain, order)), **text)
    ax.set_xlabel(
        "chromosome" if len(order) > 1 else f"position on chromosome {plain(order[0])}", **text
    )
    ax.set_ylabel("standardized coefficient")
    ax.margins(y=0.1)
    return ax
