"""What cross-validation returns."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag.data.inputs import choice
from nonconvex_ag.families import METRICS
from nonconvex_ag.regression.plots import plot_cv, plot_surface
from nonconvex_ag.regression.results import _storage
from nonconvex_ag.regression.results._model import Model
from nonconvex_ag.regression.results._path_fit import PathFit
from nonconvex_ag.regression.results._selection import least, within
from nonconvex_ag.regression.results._table import Table

_MATERIAL = 0.01  # a gain of this share of the score is worth a longer grid


@dataclass(frozen=True, eq=False)
class Curve:
    """The scores of one setting of a search."""

    gamma: float | None
    l1_ratio: float
    lambdas: Float[np.ndarray, "fits"]
    mean: Float[np.ndarray, "fits"]
    relax: float = 0.0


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
    _explained: Float[np.ndarray, "fits"] | None = None
    _error_rate: Float[np.ndarray, "fits"] | None = None
    _curves: tuple[Curve, ...] = ()
    _held_out: tuple[np.ndarray, ...] = ()  # predictors, then predictions; for "min", then "1se"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self._portable())

    def __repr__(self) -> str:
        lines = ["CVResult: " + "\n  ".join(self._heading())]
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

    @property
    def gamma(self) -> float | None:
        """The penalty's concavity: the best, if several were tried."""
        return self.path.gamma

    @property
    def l1_ratio(self) -> float:
        """The penalty's share of lambda: the best, if several were tried."""
        return self.path.l1_ratio

    @property
    def relax(self) -> float:
        """The blend toward the unpenalized refit: the best, if several were tried."""
        return self.path.relax

    @property
    def num_dropped(self) -> int:
        """The number of rows that were left out for their gaps."""
        return self.path.num_dropped

    def predict(self, X: Any, rule: str = "min", **options: Any) -> np.ndarray:
        """The predictions of ``select(rule)``. The options are those of `PathFit.predict`."""
        return self.select(rule).predict(X, **options)

    def out_of_fold(self, rule: str = "min", *, kind: str = "response") -> np.ndarray:
        """Each row's prediction by the fold that left it out, at the lambda of this ``rule``.

        ``kind`` is ``"response"``, ``"link"`` or ``"class"``. A row that no fold tested gets NaN,
        and one that several tested gets their mean.
        """
        k = ("min", "1se").index(choice("rule", rule, ("min", "1se")))
        choice("kind", kind, ("response", "link", "class"))
        if not self._held_out:
            raise ValueError("This result holds no such predictions. Run cv_path again.")
        values = self._held_out[kind != "link"][k]
        return self.path._classes_of(values[None])[0] if kind == "class" else values.copy()

    def summary(self) -> Table:
        """For each rule: its lambda, its size, and how well it predicted the held-out rows."""
        chosen = [self._index("min"), self._index("1se")]
        explained = self.path._kind.explained
        lines = [
            ("lambda", self.lambdas, ".4g"),
            ("features", self.path.num_active, ","),
            (self.metric, self.mean, ".4g"),
            ("its standard error", self.se, ".2g"),
            (explained, self._explained, ".3f"),
            ("error rate", self._error_rate, ".3f"),
        ]
        rows = [
            [name, *(format(v, form) for v in values[chosen])]
            for name, values, form in lines
            if values is not None
        ]
        first, *rest = self._heading()
        title = f"{self.path.family} model, {self.path.penalty} penalty, {first}"
        if not self.path._training.penalized.all():
            rest.append("the baseline is the intercept alone, without the unpenalized features")
        return Table([title, *rest], [["rule", "min", "1se"], *rows])

    def save(self, file: Any) -> None:
        """Write the scores and the path, as `PathFit.save` does. `load` reads them."""
        _storage.write(self._portable(), file)

    def select(self, rule: str = "min") -> Model:
        """The model at `lambda_min` (``"min"``) or at `lambda_1se` (``"1se"``)."""
        return self.path._model(self._index(choice("rule", rule, ("min", "1se"))))

    def plot(self, ax: Any = None) -> Any:
        """Draw the score and its standard error against lambda. Returns the axes."""
        models = {rule: self.select(rule) for rule in ("min", "1se")}
        marks = {f"lambda_{rule}: {len(m.active)} features": m.lam for rule, m in models.items()}
        return plot_cv(self.lambdas, self.mean, self.se, self.metric, marks, ax)

    def plot_surface(self, ax: Any = None) -> Any:
        """Draw the score over lambda and every setting that was tried. Returns the axes."""
        curves = curves_of(self)
        names = [_setting(curve) for curve in curves]
        best = names.index(_setting(self)), self.lambda_min
        scores = [(curve.lambdas, curve.mean) for curve in curves]
        return plot_surface(names, scores, best, self.metric, METRICS[self.metric], ax)

    def _heading(self) -> list[str]:
        lines = [f"{self.folds.max() + 1} folds, scored by {self.metric}"]
        lines += [f"best of {len(self._curves)}: {_setting(self)}"] * (len(self._curves) > 1)
        return lines + self.path._dropped_note() + self.path._weights_note() + self._grid_note()

    def _grid_note(self) -> list[str]:
        """Whether the best lambda is in the grid's last halving, which gained a good deal."""
        lambdas, loss = self.lambdas, losses_of(self)
        best = int(np.argmin(loss))
        before = max(int(np.sum(lambdas >= 2 * lambdas[-1])) - 1, 0)
        if self.path.stop_reason or lambdas[-1] == 0 or best <= before:
            return []
        scale = max(abs(loss[-1]), _MATERIAL * abs(loss[0]))
        if not loss[before] - loss[-1] > _MATERIAL * scale:
            return []
        where = "the grid's last" if best == len(loss) - 1 else "near the grid's last"
        return [
            f"the best lambda is {where}, {lambdas[-1]:.4g}, and the {self.metric} was still "
            "improving there"
        ]

    def _portable(self) -> "CVResult":
        chosen = map(self._index, ("min", "1se")) if self.path.converged.any() else ()
        return dataclasses.replace(self, path=self.path._portable(*chosen))

    def _index(self, rule: str) -> int:
        loss, usable = losses_of(self), self.path.converged
        best = least(loss, usable)
        if rule == "1se" and np.isnan(self.se).all():
            return best
        return (
            best if rule == "min" else min(best, within(loss, usable, loss[best] + self.se[best]))
        )


def curves_of(cv: CVResult) -> tuple[Curve, ...]:
    return cv._curves or (Curve(cv.gamma, cv.l1_ratio, cv.lambdas, cv.mean, cv.relax),)


def losses_of(cv: CVResult) -> Float[np.ndarray, "fits"]:
    """The scores, signed so that less is better."""
    return -cv.mean if METRICS[cv.metric] else cv.mean


def _setting(of: Curve | CVResult) -> str:
    ratio = [f"l1_ratio {of.l1_ratio:g}"] * (of.l1_ratio < 1 or of.gamma is None)
    ratio += [f"relax {of.relax:g}"] * (of.relax > 0)
    return ", ".join(ratio if of.gamma is None else [f"gamma {of.gamma:.4g}", *ratio])
