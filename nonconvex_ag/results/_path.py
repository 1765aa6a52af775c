"""What a fit returns: the path, and one model from it."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Int

from nonconvex_ag.design import Matrix, as_matrix
from nonconvex_ag.families import FAMILIES, Response
from nonconvex_ag.inputs import as_numbers, as_scalar, as_vector, by_class, choice, printable
from nonconvex_ag.plots import plot_path
from nonconvex_ag.results import _selection, _storage
from nonconvex_ag.results._fits import Fits, Training, map_fits
from nonconvex_ag.results._summary import Summary

_LARGEST_EXPONENT = 708  # of a float64 that is neither infinite nor short of digits


@dataclass(frozen=True, eq=False, repr=False)
class PathFit(Fits):
    """A fit at each lambda. The arrays are NumPy's, in float64.

    Attributes:
        lambdas: The grid, decreasing. It is shorter than asked for if the path ended early.
        coef: ``(lambda, feature)``, on the scale of X; ``(lambda, feature, class)`` if multinomial.
        intercept: ``(lambda,)``, or ``(lambda, class)``.
        kkt: Each fit's largest KKT residual, over all standardized columns and the intercept.
        converged: Whether that met the tolerance.
        deviance: The mean deviance in training; for the Gaussian family, the mean squared error.
        null_deviance: That of the intercept and the unpenalized columns alone.
        stop_reason: Why the path ended early, or None.
        feature_names: The names of X's columns, or None.
        classes: The labels of y, sorted. A binomial model gives the probability of the second.
        alleles: For PLINK data, the allele that each coefficient counts.
    """

    _kinds: ClassVar[dict[str, type]] = {"Training": Training}  # what a saved file may hold

    def __init_subclass__(cls) -> None:
        cls._kinds[cls.__name__] = cls

    def __repr__(self) -> str:
        shape = "" if self.gamma is None else f" (gamma {self.gamma:g})"
        lines = [
            f"{type(self).__name__}: {self.family}, {self.penalty}{shape}, "
            f"{self._training.num_observations:,.0f} observations, {self.coef.shape[1]:,} features",
            f"  {len(self.lambdas)} lambdas from {self.lambdas[0]:.4g} to {self.lambdas[-1]:.4g}, "
            f"with {self.num_active[0]} to {self.num_active[-1]} active features",
            f"  {self.converged.sum()} converged; largest KKT residual {self.kkt.max():.1e}",
        ]
        return "\n".join(lines + [f"  ended early, {self.stop_reason}"] * bool(self.stop_reason))

    def at(self, lam: float) -> "Model":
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
            above, below = rows[k - 1 : k], rows[k : k + 1]
            return above & below if rows.dtype == bool else above + share * (below - above)

        return Model(dataclasses.replace(map_fits(self, blend), kkt=np.array([np.nan])), None)

    def predict(
        self, X: Any, lam: Any = None, *, kind: str = "response", offset: Any = None
    ) -> np.ndarray:
        """Predictions ``(lambda, row)``, or ``(row,)`` at one ``lam``; multinomial adds classes.

        Args:
            X: New rows, in any form that `fit_path` takes. Named columns are matched by name.
            lam: One lambda or several, as in `at`. By default, the whole grid.
            kind: ``"response"`` (a mean, a probability, or Cox's ``exp(link)``), ``"link"``,
                ``"class"``, or for Cox ``"relative_risk"``: against the training mean, as in coxph.
            offset: The new rows' offset, if the fit had one.
        """
        choice("kind", kind, ("response", "link", "class", "relative_risk"))
        if kind == "relative_risk" and self.family != "cox":
            raise ValueError(
                f'kind is "relative_risk", which needs family="cox", not {self.family}.'
            )
        if kind == "class" and self.classes is None:
            raise ValueError(f'kind is "class", but the {self.family} family has no classes.')
        matrix = self._checked(X)
        shift = self._offset(matrix, offset)
        eta = self._at_each(lam, lambda fit: fit._link(matrix)) + shift
        if kind == "relative_risk":
            return np.exp(
                eta - self._at_each(lam, lambda fit: (fit.coef @ fit._training.mean)[:, None])
            )
        if kind == "response" and self.family == "cox" and np.abs(eta).max() > _LARGEST_EXPONENT:
            warnings.warn(
                f"The risk exp({eta.flat[np.abs(eta).argmax()]:.4g}) is beyond float64, "
                "as some column is "
                'far from 0. Use kind="relative_risk", which is against the training mean.',
                stacklevel=2,
            )
            with np.errstate(over="ignore"):
                return np.exp(eta)
        if kind == "class" and self.classes is not None:
            return self.classes[eta.argmax(-1) if self.coef.ndim == 3 else (eta > 0).astype(int)]
        return eta if kind == "link" else FAMILIES[self.family].mean(eta)

    def survival(self, X: Any, times: Any, lam: Any = None, *, offset: Any = None) -> np.ndarray:
        """Cox's survival curves ``(lambda, row, time)``, or ``(row, time)`` at one ``lam``."""
        if self._training.event_times is None:
            raise ValueError(f'Survival curves need family="cox", but this fit is {self.family}.')
        times = np.atleast_1d(as_numbers("times", times))
        steps = np.searchsorted(
            self._training.event_times, as_vector("times", times, len(times)), "right"
        )
        matrix = self._checked(X)
        shift = self._offset(matrix, offset)

        def curves(fit: Any) -> np.ndarray:
            baseline = np.insert(fit._training.log_hazards, 0, -np.inf, axis=1)[:, None, steps]
            return np.exp(-np.exp(np.minimum((fit._link(matrix) + shift)[..., None] + baseline, 9)))

        return self._at_each(lam, curves)

    def select(
        self,
        rule: str,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        offset: Any = None,
        level: float = 0.1,
        ebic_gamma: float = 1.0,
    ) -> "Model":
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
        matrix = self._checked(X)
        self._offset(matrix, offset)
        response = self._response(matrix, y, sample_weight, offset)
        index = _selection.by_validation(self, rule, response, self._link(matrix))
        if rule == "pruned":
            return Model(_selection.pruned(self._rows([index]), matrix, response), None)
        return self._model(index)

    def summary(self, lam: float | None = None) -> Summary:
        """A table of the nonzero coefficients at ``lam``, by name. By default EBIC chooses it."""
        return (self.select("ebic") if lam is None else self.at(lam)).summary()

    def plot(self, ax: Any = None, *, labels: int = 10) -> Any:
        """Draw standardized coefficients against lambda, naming the largest. Returns the axes."""
        columns = np.flatnonzero(self._active().any(0))
        coef = (self.coef[:, columns].swapaxes(1, -1) * self._training.scale[columns]).swapaxes(
            1, -1
        )
        return plot_path(self.lambdas, coef, self._names(columns), ax, labels)

    def save(self, file: Any) -> None:
        """Write the fit to a path, atomically, or to a binary file object. `load` reads it."""
        _storage.write(self, file)

    def _model(self, index: int) -> "Model":
        return Model(self._rows([index]), index)

    def _at_each(self, lam: Any, function: Any) -> np.ndarray:
        if lam is None:
            return function(self)
        results = np.concatenate([function(self.at(each)._fit) for each in np.ravel(lam)])
        return results if np.ndim(lam) else results[0]

    def _offset(self, matrix: Matrix, offset: Any) -> Any:
        if offset is not None:
            offset = by_class(matrix.aligned("offset", offset), self.classes)
            return as_vector("offset", offset, matrix.shape[0], self.coef.shape[2:])
        if self._training.has_offset:
            raise ValueError("The fit had an offset, so new rows need one too: pass offset=.")
        return 0.0

    def _response(self, matrix: Matrix, y: Any, weight: Any, offset: Any) -> Response:
        settings = {"ties": self._training.ties, "delta": self._training.huber_delta}
        return FAMILIES[self.family].read(
            matrix, y, weight, offset, classes=self.classes, **settings
        )

    def _checked(self, X: Any) -> Matrix:
        """New rows, whose columns are those of the fit."""
        matrix, columns = as_matrix(X, vector_is_row=self.coef.shape[1] > 1), self.coef.shape[1]
        if matrix.shape[1] != columns:
            raise ValueError(f"X has {matrix.shape[1]} columns, but the fit has {columns}.")
        if matrix.names is not None and self.feature_names is not None:
            matrix = matrix.in_order(self.feature_names)
        pairs = (
            ("is named", matrix.names, self.feature_names),
            ("counts", matrix.alleles, self.alleles),
        )
        for verb, found, fitted in pairs:
            if found is not None and fitted is not None:
                for j in np.flatnonzero(found != fitted)[:1]:
                    raise ValueError(
                        f"Column {j} of X {verb} {str(found[j])!r}, but in the fit it {verb} "
                        f"{str(fitted[j])!r}. Give the same columns."
                    )
        return matrix.filled_with(self._training.mean)


PathFit._kinds["PathFit"] = PathFit


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """One model, from `PathFit.at` or `PathFit.select`.

    Attributes:
        index: Its place in the path, or None if it is not one of the path's fits.
    """

    _fit: PathFit
    index: int | None

    def __repr__(self) -> str:
        names = self.active_names
        shown = printable(", ".join(names[:8] + ["..."] * (len(names) > 8)))
        return f"Model at lambda {self.lam:.4g}, with {len(names)} features: {shown}"

    @property
    def lam(self) -> float:
        """Its lambda."""
        return float(self._fit.lambdas[0])

    @property
    def coef(self) -> np.ndarray:
        """The coefficients, on the scale of X."""
        return self._fit.coef[0]

    @property
    def intercept(self) -> Any:
        """The intercept; one a class if multinomial."""
        return self._fit.intercept[0]

    @property
    def active(self) -> Int[np.ndarray, "k"]:
        """The columns that it uses."""
        return np.flatnonzero(self._fit._active()[0])

    @property
    def active_names(self) -> list[str]:
        """Their names; ``x0``, ``x1`` and so on if X had none."""
        return self._fit._names(self.active)

    def predict(self, X: Any, **options: Any) -> np.ndarray:
        """One prediction a row. The options are those of the path's ``predict``."""
        return self._fit.predict(X, self.lam, **options)

    def survival(self, X: Any, times: Any, *, offset: Any = None) -> np.ndarray:
        """Cox's survival curves, ``(row, time)``."""
        return self._fit.survival(X, times, self.lam, offset=offset)

    def summary(self) -> Summary:
        """A table of the nonzero coefficients, by name."""
        return Summary.of(self._fit)


def load(file: Any) -> PathFit:
    """Read what `PathFit.save` wrote. The file holds no pickle, so reading it runs no code."""
    return _storage.read(file, PathFit._kinds)


def shortened(fit: PathFit, length: int, reason: str) -> PathFit:
    """The first ``length`` fits, with the ``reason`` for ending there."""
    return dataclasses.replace(fit._rows(slice(length)), stop_reason=reason)
