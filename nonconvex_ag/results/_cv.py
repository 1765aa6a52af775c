"""What cross-validation returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag.families import METRICS
from nonconvex_ag.inputs import choice
from nonconvex_ag.plots import plot_cv
from nonconvex_ag.results._path import Model, PathFit
from nonconvex_ag.results._selection import least, within


@dataclass(frozen=True, eq=False, repr=False)
class CVResult:
    """A path with each fit's cross-validated score.

    Attributes:
        path: The fit to all rows, as far as every fold went.
        metric: What was scored.
        mean: The mean score over folds, each weighted by its held-out rows.
        se: The standard error of that mean, from the spread between folds. With one split it is
            NaN, and `lambda_1se` is `lambda_min`.
        folds: The fold that held out each row, from 0; -1 if none did.
    """

    path: PathFit
    metric: str
    mean: Float[np.ndarray, "fits"]
    se: Float[np.ndarray, "fits"]
    folds: Int[np.ndarray, "n"]

    def __repr__(self) -> str:
        lines = [f"CVResult: {self.folds.max() + 1} folds, scored by {self.metric}"]
        for rule in ("min", "1se"):
            k = self._index(rule)
            lines.append(
                f"  lambda_{rule} {self.lambdas[k]:.4g}: {self.mean[k]:.4g} (se {self.se[k]:.2g}), "
                f"with {self.path.num_active[k]} features"
            )
        return "\n".join(lines)

    @property
    def lambdas(self) -> Float[np.ndarray, "fits"]:
        """The grid."""
        return self.path.lambdas

    @property
    def lambda_min(self) -> float:
        """The lambda of the best score."""
        return float(self.lambdas[self._index("min")])

    @property
    def lambda_1se(self) -> float:
        """The largest lambda whose score is within one standard error of the best."""
        return float(self.lambdas[self._index("1se")])

    def select(self, rule: str = "min") -> Model:
        """The model at `lambda_min` (``"min"``) or at `lambda_1se` (``"1se"``)."""
        return self.path._model(self._index(choice("rule", rule, ("min", "1se"))))

    def plot(self, ax: Any = None) -> Any:
        """Draw the score and its standard error against lambda. Returns the axes."""
        models = {rule: self.select(rule) for rule in ("min", "1se")}
        marks = {f"lambda_{rule}: {len(m.active)} features": m.lam for rule, m in models.items()}
        return plot_cv(self.lambdas, self.mean, self.se, self.metric, marks, ax)

    def _index(self, rule: str) -> int:
        loss, usable = (-self.mean if METRICS[self.metric] else self.mean), self.path.converged
        best = least(loss, usable)
        if rule == "1se" and np.isnan(self.se).all():
            return best
        return (
            best if rule == "min" else min(best, within(loss, usable, loss[best] + self.se[best]))
        )
