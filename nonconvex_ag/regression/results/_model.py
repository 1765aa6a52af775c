"""One model of a path."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Int

from nonconvex_ag.data.inputs import choice, printable
from nonconvex_ag.data.storage import Matrix
from nonconvex_ag.families import Response
from nonconvex_ag.regression.results import _storage
from nonconvex_ag.regression.results._summary import Summary
from nonconvex_ag.regression.results._variants import draw_variants, matched, save_scores, scores_of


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
    def cutpoints(self) -> np.ndarray | None:
        """Those of an ordinal model."""
        return None if self._fit.cutpoints is None else self._fit.cutpoints[0]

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

    def survival(
        self, X: Any, times: Any, *, offset: Any = None, strata: Any = None, unseen: str = "raise"
    ) -> np.ndarray:
        """Survival curves, ``(row, time)``."""
        return self._fit.survival(X, times, self.lam, offset=offset, strata=strata, unseen=unseen)

    def summary(self, *, level: float = 0.95, exponentiate: bool = False) -> Summary:
        """The selected features, with tests and confidence intervals at ``level``.

        ``exponentiate`` shows odds, hazard or rate ratios in place of coefficients.
        """
        return Summary._of(self._fit._completed(), level, exponentiate)

    def aic(self) -> float:
        """See `PathFit.aic`."""
        return float(self._fit.aic()[0])

    def bic(self) -> float:
        """See `PathFit.bic`."""
        return float(self._fit.bic()[0])

    def ebic(self, gamma: float = 1.0) -> float:
        """See `PathFit.ebic`."""
        return float(self._fit.ebic(gamma)[0])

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

    def save(self, file: Any) -> None:
        """Write it by itself, as `PathFit.save` does. `load` reads it."""
        _storage.write(dataclasses.replace(self, _fit=self._fit._portable()), file)

    def score(self, genotypes: Any) -> np.ndarray:
        """The variants' part of the predictor, for what `open_plink` returned.

        It needs no covariates. It warns of absent variants, and of A/T and C/G ones if others are
        on the other strand. `match` gives the whole report.
        """
        return scores_of(self._fit, genotypes)[0]

    def match(self, genotypes: Any) -> str:
        """How many of its variants another cohort has: swapped, flipped, or of unknown strand."""
        return str(matched(self._fit, genotypes)[1])

    def save_scores(self, file: Any) -> None:
        """Write each variant's ID, counted allele and weight, and then where it lies.

        ``plink2 --score FILE header cols=+scoresums`` then gives the linear predictor, less the
        intercept and the covariates. A model of K classes or responses has K columns of weights,
        and needs ``--score-col-nums 3-N`` too, where N is K + 2. PLINK counts one copy on Y and MT
        where the files hold two, so the weights there are doubled.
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
