"""Rows to predict or to validate on, read as the fit's own were."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from nonconvex_ag.data.inputs import as_labels, as_vector, by_class, read_new_features
from nonconvex_ag.data.plink import PlinkMatrix
from nonconvex_ag.data.storage import Matrix, complete_rows, matrix_of
from nonconvex_ag.families import Response
from nonconvex_ag.regression.results._fits import Fits
from nonconvex_ag.regression.results._variants import variants_of


class NewRows(NamedTuple):
    """X, and which rows are incomplete, if the fit dropped such rows. Means fill their gaps."""

    matrix: Matrix
    missing: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def read(cls, fit: Fits, X: Any, used: Bool[np.ndarray, "p"]) -> "NewRows":
        """Only the ``used`` columns need known levels; of genotypes, only they need be there."""
        training, columns = fit._training, fit.coef.shape[1]
        if isinstance(X, PlinkMatrix) and fit.feature_names is not None:
            first, variants = variants_of(fit, X.num_covariates)
            X = X.matched(
                fit.feature_names[:first], training.covariate_encoding, variants, used[first:]
            )
        elif not isinstance(X, Matrix):
            known = fit.feature_names, training.encoding
            X = matrix_of(read_new_features(X, *known, columns > 1, used))
        if X.shape[1] != columns:
            raise ValueError(f"X has {X.shape[1]} columns, but the fit has {columns}.")
        if training.missing == "raise" or not len((missing := X.missing_entries())[0]):
            return cls(X.filled_with(training.mean))
        matrix = X.with_entries(missing, training.mean[missing[1]]).filled_with(training.mean)
        return cls(matrix, missing if training.missing == "drop" else None)

    def link(self, fit: Fits) -> np.ndarray:
        """Each fit's predictor; NaN for a row with a gap in a column that it uses."""
        eta = fit._link(self.matrix)
        if self.missing is not None:
            fits, gap = np.nonzero(fit._active()[:, self.missing[1]])
            eta[fits, self.missing[0][gap]] = np.nan
        return eta

    def offset(self, fit: Fits, offset: Any) -> Any:
        if offset is not None:
            offset = by_class(self.matrix.labels.aligned("offset", offset), fit.classes)
            return as_vector("offset", offset, self.matrix.shape[0], fit.coef.shape[2:])
        if fit._training.has_offset:
            raise ValueError("The fit had an offset, so new rows need one too: pass offset=.")
        return 0.0

    def stratum(self, fit: Fits, strata: Any) -> np.ndarray | None:
        """Each row's label, which must be one that had an event in training."""
        if (known := fit._training.event_strata) is None or strata is None:
            if known is not None or strata is not None:
                raise ValueError("Pass strata= for new rows if, and only if, the fit had them.")
            return None
        labels = as_labels(
            "strata", self.matrix.labels.aligned("strata", strata), self.matrix.shape[0]
        )
        if new := set(labels.tolist()) - set(known.tolist()):
            raise ValueError(f"Stratum {min(new)!r} had no event in training, so it has no hazard.")
        return labels

    def observed(self, fit: Fits, y: Any, **given: Any) -> tuple[Matrix, Response]:
        """The rows that the fit's ``missing`` keeps, with their response."""
        matrix, training = self.matrix, fit._training
        matrix.labels.adopt_index(y, *given.values())
        if given["offset"] is None:
            self.offset(fit, None)
        if given["strata"] is None:
            self.stratum(fit, None)
        if training.missing != "raise":
            kept = complete_rows(matrix, False, y=y, **given)
            kept[[] if self.missing is None else self.missing[0]] = False
            matrix = matrix if kept.all() else matrix.on_rows(kept)
        by_row = given["sample_weight"], given["offset"], given["strata"]
        return matrix, fit._kind.read(
            fit._family, matrix.labels, y, *by_row, training.weights_are_counts, fit.classes
        )
