"""One model of a path."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Int

from nonconvex_ag.data.inputs import choice, printable
from nonconvex_ag.data.storage import Matrix
from nonconvex_ag.families import Response
from nonconvex_ag.regression.results._summary import Summary
from nonconvex_ag.regression.results._variants import draw_variants, save_scores


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """One model, from `PathFit.at` or `PathFit.select`.

    Attributes:
        index: Its place in the path, or None if it is not one of the path's fits.
    """

    _fit: Any  # a `PathFit` of one lambda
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

    def survival(self, X: Any, times: Any, *, offset: Any = None, strata: Any = None) -> np.ndarray:
        """Cox's survival curves, ``(row, time)``."""
        return self._fit.survival(X, times, self.lam, offset=offset, strata=strata)

    def summary(self, *, level: float = 0.95) -> Summary:
        """The selected features, with z, the local mFDR and a confidence interval at ``level``."""
        return Summary._of(self._fit._completed(), level)

    def residuals(
        self, X: Any = None, y: Any = None, *, kind: str = "response", **given: Any
    ) -> np.ndarray:
        """One for each row of X, or of the training data; NaN for a row that was dropped.

        Args:
            X: Rows to use instead, as a fit that was saved must.
            y: Their response.
            kind: ``"response"`` is y less its mean, and for Cox the martingale residual.
                ``"deviance"`` is the signed root of the row's weighted deviance.
            **given: Their ``sample_weight``, ``offset`` and ``strata``.
        """
        plain = choice("kind", kind, ("response", "deviance")) == "response"
        matrix, response = self._observed(X, y, **given)
        eta = self._fit._link(matrix)[0]
        values = response.residuals(eta) if plain else response.deviance_residuals(eta)
        if matrix.labels.kept is None:
            return values
        result = np.full((len(matrix.labels.kept), *values.shape[1:]), np.nan)
        result[matrix.labels.kept] = values
        return result

    def log_likelihood(self, X: Any = None, y: Any = None, **given: Any) -> float:
        """The total over the training rows, or over others, given as to `residuals`.

        Cox's is the partial one. A Gaussian or gamma scale is estimated from the same rows.
        """
        matrix, response = self._observed(X, y, **given)
        size = len(self.active) + self._fit._training.centered
        return response.log_likelihood(self._fit._link(matrix)[0], size)

    def save_scores(self, file: Any) -> None:
        """Write each variant's ID, counted allele and weight, under a header.

        ``plink2 --score FILE header cols=+scoresums`` then gives the linear predictor, less the
        intercept and the covariates. A multinomial model has a column of weights for each class.
        """
        save_scores(self._fit, file)

    def plot_variants(self, ax: Any = None, *, labels: int = 5) -> Any:
        """Draw the selected variants along the genome, naming the largest. Returns the axes."""
        return draw_variants(self._fit, ax, labels)

    def _observed(
        self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None
    ) -> tuple[Matrix, Response]:
        given = {"sample_weight": sample_weight, "offset": offset, "strata": strata}
        if X is not None and y is not None:
            return self._fit._new_rows(X).observed(self._fit, y, **given)
        rows = self._fit._training.rows
        if rows is None or any(value is not None for value in (X, y, *given.values())):
            raise ValueError("Pass both X and y. Only a fit that was never saved can do without.")
        return rows.matrix(), rows.response
