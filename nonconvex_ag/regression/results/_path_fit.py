"""What `fit_path` returns."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nonconvex_ag.data.inputs import as_numbers, as_scalar, as_vector, choice, in_days
from nonconvex_ag.families import mean_of, settings_of
from nonconvex_ag.regression.plots import plot_path
from nonconvex_ag.regression.results import _selection, _storage
from nonconvex_ag.regression.results._fits import Fits, map_fits
from nonconvex_ag.regression.results._inference import without_rows
from nonconvex_ag.regression.results._model import Model
from nonconvex_ag.regression.results._new_rows import NewRows
from nonconvex_ag.regression.results._summary import Summary

_LARGEST_EXPONENT = 708  # of a float64 that is neither infinite nor short of digits


@dataclass(frozen=True, eq=False, repr=False)
class PathFit(Fits):
    """A fit at each lambda. The arrays are NumPy's, in float64.

    Attributes:
        family: The family's name. For one of your own, as for a ``penalty``, that of its class.
        lambdas: The grid, decreasing. It is shorter than asked for if the path ended early.
        coef: ``(lambda, feature)``, on the scale of X; for the multinomial and multigaussian
            families, ``(lambda, feature, class)`` or ``(lambda, feature, response)``.
        intercept: ``(lambda,)``, or ``(lambda, class)``.
        kkt: Each fit's largest KKT residual, over all standardized columns and the intercept.
        converged: Whether that met the tolerance.
        deviance: The mean deviance in training; for the Gaussian family, the mean squared error.
        null_deviance: That of the intercept and the unpenalized columns alone.
        stop_reason: Why the path ended early, or None.
        feature_names: The names of X's columns, or None.
        classes: The labels of y, sorted. A binomial model gives the probability of the second.
            For several responses, their names.
        alleles: For PLINK data, the allele that each coefficient counts.
    """

    def __getstate__(self) -> dict[str, Any]:
        return vars(self._portable())

    def __repr__(self) -> str:
        shape = "" if self.gamma is None else f" (gamma {self.gamma:g})"
        lines = [
            f"{type(self).__name__}: {self.family}, {self.penalty}{shape}, "
            f"{self._training.num_observations:,.0f} observations, {self.coef.shape[1]:,} features",
            f"  {len(self.lambdas)} lambdas from {self.lambdas[0]:.4g} to {self.lambdas[-1]:.4g}, "
            f"with {self.num_active[0]} to {self.num_active[-1]} active features",
            f"  {self.converged.sum()} converged; largest KKT residual {self.kkt.max():.1e}",
        ]
        lines += [f"  relax {self.relax:g}"] * (self.relax > 0)
        lines += [f"  {note}" for note in self._dropped_note()]
        lines += [
            f"  {k} {v:.4g}" for k, v in settings_of(self._family).items() if type(v) is float
        ]
        return "\n".join(lines + [f"  ended early, {self.stop_reason}"] * bool(self.stop_reason))

    def at(self, lam: float) -> Model:
        """The model at any lambda within the grid.

        Between grid points it is interpolated linearly, as in ncvreg and glmnet, and so is not
        certified. For an exact fit, pass that lambda to `fit_path`.
        """
        lam, grid = as_scalar("lam", lam), self.lambdas
        if (equal := np.flatnonzero(np.isclose(grid, lam, rtol=1e-12, atol=0))).size:
            return self._model(int(equal[0]))
        if lam > grid[0] and not self._active()[0, self._training.penalized].any():
            return Model(dataclasses.replace(self._rows([0]), lambdas=np.array([lam])), None)
        if not grid[-1] < lam < grid[0]:
            raise ValueError(
                f"lam is {lam:.6g}, outside the fitted range [{grid[-1]:.6g}, {grid[0]:.6g}]. "
                "Fit again with lambdas= covering it."
            )
        k = np.count_nonzero(grid > lam)
        share = (grid[k - 1] - lam) / (grid[k - 1] - grid[k])

        def blend(rows: np.ndarray) -> np.ndarray:
            above, below = rows[:1], rows[1:]
            return above & below if rows.dtype == bool else above + share * (below - above)

        pair = self._rows([k - 1, k])._completed()
        return Model(dataclasses.replace(map_fits(pair, blend), kkt=np.array([np.nan])), None)

    def predict(
        self,
        X: Any,
        lam: Any = None,
        *,
        kind: str = "response",
        offset: Any = None,
        unseen: str = "raise",
    ) -> np.ndarray:
        """Predictions ``(lambda, row)``, or ``(row,)`` at one ``lam``; multinomial adds classes.

        Args:
            X: New rows, in any form that `fit_path` takes. Named columns are matched by name.
                If the fit dropped incomplete rows, one that lacks a feature in use gets NaN.
            lam: One lambda or several, as in `at`. By default, the whole grid.
            kind: ``"response"`` (a mean, a probability, or Cox's ``exp(link)``), ``"link"``,
                ``"class"``, or for Cox ``"relative_risk"``: against the training mean, as in coxph.
            offset: The new rows' offset, if the fit had one.
            unseen: What a level that the fit has not seen does, in a column that is in use:
                ``"raise"``; take the ``"mean"`` effect over the training rows; or give ``"nan"``.
        """
        choice("kind", kind, ("response", "link", "class", "relative_risk"))
        if kind == "relative_risk" and not self._kind.has_hazard:
            raise ValueError(
                f'kind is "relative_risk", which needs family="cox", not {self.family}.'
            )
        rows = self._new_rows(X, lam, unseen)
        eta = self._at_each(lam, rows.link) + rows.offset(self, offset)
        if kind == "relative_risk":
            return np.exp(
                eta - self._at_each(lam, lambda fit: (fit.coef @ fit._training.mean)[:, None])
            )
        if kind == "response" and self._kind.has_hazard and np.any(np.abs(eta) > _LARGEST_EXPONENT):
            warnings.warn(
                f"The risk exp({eta.flat[np.nanargmax(np.abs(eta))]:.4g}) is beyond float64, as "
                'some column is far from 0. Use kind="relative_risk", against the training mean.',
                stacklevel=2,
            )
            with np.errstate(over="ignore"):
                return np.exp(eta)
        if kind == "link":
            return eta
        if self.cutpoints is not None:
            eta = self._at_each(lam, lambda fit: fit.cutpoints[:, None]) - eta[..., None]
        with np.errstate(invalid="ignore"):  # a gap gives NaN
            means = mean_of(self._family, eta)
        if kind == "response":
            return means
        return (
            self._classes_of(means)
            if lam is None or np.ndim(lam)
            else self._classes_of(means[None])[0]
        )

    def survival(
        self,
        X: Any,
        times: Any,
        lam: Any = None,
        *,
        offset: Any = None,
        strata: Any = None,
        unseen: str = "raise",
    ) -> np.ndarray:
        """Survival curves ``(lambda, row, time)``, or ``(row, time)`` at one ``lam``."""
        if self._training.event_times is None:
            raise ValueError(f'Survival curves need family="cox", but this fit is {self.family}.')
        times = np.atleast_1d(as_numbers("times", in_days(times)))
        times, rows = as_vector("times", times, len(times)), self._new_rows(X, lam, unseen)
        shift, steps = rows.offset(self, offset), rows.hazard_steps(self, times, strata)

        def curves(fit: Any) -> np.ndarray:
            logs = fit._completed()._training.log_hazards
            baseline = np.insert(logs, [0, logs.shape[1]], [-np.inf, np.nan], axis=1)[:, steps]
            return np.exp(-np.exp(np.minimum((rows.link(fit) + shift)[..., None] + baseline, 9)))

        return self._at_each(lam, curves)

    def select(
        self,
        rule: str,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        offset: Any = None,
        strata: Any = None,
        level: float = 0.1,
        ebic_gamma: float = 1.0,
    ) -> Model:
        """Choose one model among the converged fits.

        Args:
            rule: With a validation set, ``"validation"`` (the least deviance), ``"1se"`` (the
                largest lambda within a standard error of it) or ``"pruned"`` (the least deviance,
                less the features that those rows do not confirm). Without one, ``"aic"``,
                ``"bic"``, ``"ebic"`` or ``"mfdr"`` (the smallest lambda within ``level``).
            X: The validation rows.
            y: Their response.
            sample_weight: Their weights.
            offset: Their offset.
            strata: Their strata.
            level: The bound on the mFDR.
            ebic_gamma: EBIC adds to BIC ``2 * ebic_gamma`` times the log of the number of models
                of the same size.
        """
        validates = choice("rule", rule, _selection.RULES) in _selection.VALIDATION_RULES
        if (X is not None, y is not None) != (validates, validates):
            needs = "needs a validation set: pass X and y" if validates else "takes no X or y"
            raise ValueError(f'The rule "{rule}" {needs}.')
        if not validates:
            return self._model(_selection.by_training(self, rule, level, ebic_gamma))
        given = {"sample_weight": sample_weight, "offset": offset, "strata": strata}
        matrix, response = self._new_rows(X).observed(self, y, **given)
        index = _selection.by_validation(self, rule, response, self._link(matrix))
        if rule == "pruned":
            return Model(
                _selection.pruned(self._rows([index])._completed(), matrix, response), None
            )
        return self._model(index)

    def summary(
        self, lam: float | None = None, *, level: float = 0.95, exponentiate: bool = False
    ) -> Summary:
        """`Model.summary` at ``lam``. By default EBIC chooses it."""
        model = self.select("ebic") if lam is None else self.at(lam)
        return model.summary(level=level, exponentiate=exponentiate)

    def plot(self, ax: Any = None, *, labels: int = 10) -> Any:
        """Draw standardized coefficients against lambda, naming the largest. Returns the axes."""
        columns = np.flatnonzero(self._active().any(0))
        coef = np.einsum("fk...,k->fk...", self.coef[:, columns], self._training.scale[columns])
        return plot_path(self.lambdas, coef, self._names(columns), ax, labels)

    def save(self, file: Any) -> None:
        """Write the fit to a path, atomically, or to a binary file object. `load` reads it."""
        _storage.write(self._portable(), file)

    def _model(self, index: int) -> Model:
        return Model(self._rows([index]), index)

    def _at_each(self, lam: Any, function: Any) -> np.ndarray:
        if lam is None:
            return function(self)
        results = np.concatenate([function(self.at(each)._fit) for each in np.ravel(lam)])
        return results if np.ndim(lam) else results[0]

    def _new_rows(self, X: Any, lam: Any = None, unseen: str = "raise") -> NewRows:
        used: Any = np.atleast_2d(self._at_each(lam, lambda fit: fit._active())).any(0)
        return NewRows.read(self, X, used, unseen)

    def _portable(self, *chosen: int) -> Self:
        """Without the training rows. See `without_rows` for the inference that replaces them."""
        if self._training.rows is None:
            return self
        several = len(self.lambdas) > 1 and self.converged.any()
        return without_rows(
            self._completed()._with_training(null_misfit=self._null_misfit()),
            [*chosen, _selection.by_training(self, "ebic", 0, 1) if several else 0],
        )


def shortened(fit: PathFit, length: int, reason: str) -> PathFit:
    """The first ``length`` fits, with the ``reason`` for ending there."""
    return dataclasses.replace(fit._rows(slice(length)), stop_reason=reason)
