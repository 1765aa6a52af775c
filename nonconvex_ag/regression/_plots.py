"""Plots, each drawn on the caller's matplotlib axes, or on new ones."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from nonconvex_ag import penalties
from nonconvex_ag._host import import_extra
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.solver import Solution

if TYPE_CHECKING:
    from nonconvex_ag.regression._cv import CVResult
    from nonconvex_ag.regression._result import PathFit


def plot_convergence(solution: Solution, ax: Any = None, *, label: str | None = None) -> Any:
    """Draw the gradient mapping against the step, for ``ag_solve(..., history=True)``.

    Call it again with the axes that it returns to compare methods. A batch gives a line each.
    """
    if solution.history is None:
        raise ValueError("The solution has no history. Solve with history=True.")
    ax, residual = _axes(ax), np.asarray(solution.history.residual)
    residual = residual.reshape(-1, residual.shape[-1])[:, : int(np.max(solution.num_steps))]
    lines = ax.plot(np.arange(1, residual.shape[1] + 1), np.where(residual > 0, residual, np.nan).T)
    ax.set(xlabel="step", ylabel="gradient mapping (max-norm)", yscale="log")
    return _with_legend(ax, lines[0], label)


def plot_penalty(
    penalty: Penalty, ax: Any = None, *, limit: float | None = None, label: str | None = None
) -> Any:
    """Draw a penalty on one coefficient from ``-limit`` to ``limit``, by default 5 lambdas.

    Call it again with the axes that it returns to compare penalties.
    """
    ax, limit = _axes(ax), (5 * float(penalty.lam) or 1.0) if limit is None else limit
    x = np.linspace(-limit, limit, 401)
    (line,) = ax.plot(x, jax.vmap(penalties.replace(penalty, weights=None, groups=None))(x))
    ax.set(xlabel="coefficient", ylabel="penalty")
    return _with_legend(ax, line, type(penalty).__name__ if label is None else label)


def plot_path(fit: "PathFit", ax: Any, labels: int) -> Any:
    ax, columns = _axes(ax), np.flatnonzero(fit._active().any(0))
    coef = fit.coef[:, columns]
    size = (np.linalg.norm(coef, axis=2) if coef.ndim == 3 else coef) * fit._training.scale[columns]
    lines = (
        ax.plot(fit.lambdas, size, lw=1.2, marker="o" if len(size) == 1 else "")
        if columns.size
        else []
    )
    ax.axhline(0, color="0.6", lw=0.8)
    ax.set_ylabel("standardized coefficient" + (" (norm over classes)" if coef.ndim == 3 else ""))
    _lambda_axis(ax, fit.lambdas)

    # Names go in the margin, in the order of their lines and at least a line of text apart.
    named = np.argsort(-np.abs(size[-1]))[:labels]
    named = named[np.argsort(size[-1, named])]
    (low, high), gaps = ax.get_ylim(), min(0.05, 1 / max(labels, 1)) * np.arange(len(named))
    heights = np.maximum.accumulate((size[-1, named] - low) / (high - low) - gaps)
    heights = np.minimum(heights, 1 - gaps.max(initial=0)) + gaps
    for k, name, height in zip(named, fit._names(columns[named]), heights, strict=True):
        style = {"color": lines[k].get_color(), "fontsize": "small", "va": "center"}
        ax.text(1.01, height, name, transform=ax.transAxes, parse_math=False, usetex=False, **style)
    return ax


def plot_cv(cv: "CVResult", ax: Any) -> Any:
    ax = _axes(ax)
    ax.fill_between(cv.lambdas, cv.mean - cv.se, cv.mean + cv.se, alpha=0.2, lw=0)
    ax.plot(cv.lambdas, cv.mean, marker=".", markersize=4)
    for rule, dashes in (("min", "--"), ("1se", ":")):
        model = cv.select(rule)
        label = f"lambda_{rule}: {len(model.active)} features"
        ax.axvline(model.lam, color="0.3", linestyle=dashes, lw=1, label=label)
    ax.set_ylabel(f"cross-validated {cv.metric}")
    _lambda_axis(ax, cv.lambdas)
    ax.legend()
    return ax


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "matplotlib", "plot").subplots(layout="constrained")[1]


def _lambda_axis(ax: Any, lambdas: np.ndarray) -> None:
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


def _with_legend(ax: Any, line: Any, label: str | None) -> Any:
    """Add ``line`` to the legend. Its label stays text, even with a $ or a leading underscore."""
    if label is None:
        return ax
    line.set_label(label)
    named = [each for each in ax.get_lines() if not each.get_label().startswith("_child")]
    legend = ax.legend(named, ["label"] * len(named))
    for text, each in zip(legend.get_texts(), named, strict=True):
        text.set(text=each.get_label(), parse_math=False, usetex=False)
    return ax
