"""A solve's history, and a penalty's curve."""

from typing import Any

import jax
import numpy as np

from nonconvex_ag.core import penalties
from nonconvex_ag.core.penalties import Composite, Penalty
from nonconvex_ag.core.problem import Solution
from nonconvex_ag.regression.plots._axes import axes_or_new, with_legend


def plot_convergence(solution: Solution, ax: Any = None, *, label: str | None = None) -> Any:
    """Draw the gradient mapping against the step, for ``ag_solve(..., history=True)``.

    Call it again with the axes that it returns to compare methods. A batch gives a line each.
    """
    if solution.history is None:
        raise ValueError("The solution has no history. Solve with history=True.")
    ax, residual = axes_or_new(ax), np.asarray(solution.history.residual)
    residual = residual.reshape(-1, residual.shape[-1])[:, : int(np.max(solution.num_steps))]
    lines = ax.plot(np.arange(1, residual.shape[1] + 1), np.where(residual > 0, residual, np.nan).T)
    ax.set(xlabel="step", ylabel="gradient mapping (max-norm)", yscale="log")
    return with_legend(ax, lines[0], label)


def plot_penalty(
    penalty: Penalty, ax: Any = None, *, limit: float | None = None, label: str | None = None
) -> Any:
    """Draw a penalty on one coefficient from ``-limit`` to ``limit``, by default 5 lambdas.

    Call it again with the axes that it returns to compare penalties.
    """
    ax, limit = axes_or_new(ax), (5 * float(penalty.lam) or 1.0) if limit is None else limit
    if isinstance(penalty, Composite):
        raise TypeError(f"A {type(penalty).__name__} has no one curve. Draw the penalties in it.")
    x = np.linspace(-limit, limit, 401)
    (line,) = ax.plot(x, jax.vmap(penalties.replace(penalty, weights=None, groups=None))(x))
    ax.set(xlabel="coefficient", ylabel="penalty")
    return with_legend(ax, line, type(penalty).__name__ if label is None else label)
