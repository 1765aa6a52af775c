"""Rows to predict or to validate on, read as the fit's own were."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from nonconvex_ag.data.inputs import (
    as_labels,
    as_vector,
    by_class,
    choice,
    has_missing,
    read_new_features,
)
from nonconvex_ag.data.plink import PlinkMatrix
from nonconvex_ag.data.storage import Matrix, as_matrix, complete_rows, is_dask, matrix_of
from nonconvex_ag.families import Response
from nonconvex_ag.regression.results._fits import Fits
from nonconvex_ag.regression.results._variants import variants_of

UNSEEN = "raise", "mean", "nan"


class NewRows(NamedTuple):
    """X, with means in its gaps, and the places of the gaps that leave a row no prediction."""

    matrix: Matrix
    missing: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def read(
        cls, fit: Fits, X: Any, used: Bool[np.ndarray, "p"], unseen: str = "raise"
    ) -> "NewRows":
        """Only the ``used`` columns need known levels; of genotypes, only they need be there."""
        training, columns = fit._training, fit.coef.shape[1]
        choice("unseen", unseen, UNSEEN)
        if isinstance(X, PlinkMatrix) and fit.feature_names is not None:
            first, variants = variants_of(fit, X.num_covariates)
            X = X.matched(
                fit.feature_names[:first], training.covariate_encoding, variants, used[first:]
            )
        elif is_dask(X):
            X = as_matrix(
                X[fit.feature_names.tolist()]
                if hasattr(X, "columns") and fit.feature_names is not None
                else X
            )
        elif not isinstance(X, Matrix):
            X = matrix_of(read_new_features(X, fit.feature_names, training.encoding, columns > 1))
        if X.shape[1] != columns:
            raise ValueError(f"X has {X.shape[1]} columns, but the fit has {columns}.")
        strict = training.missing == "raise" and not X.labels.unseen
        if strict or not len((missing := X.missing_entries())[0]):
            return cls(X.filled_with(training.mean))

        new = np.zeros(len(missing[0]), bool)
        for levels in X.labels.unseen:
            if unseen == "raise" and used[levels.features].any():
                raise ValueError(levels.message)
            new |= np.isin(missing[0], levels.rows) & np.isin(missing[1], levels.features)
        means = np.where(new | (training.missing != "raise"), training.mean[missing[1]], np.nan)
        lost = np.where(new, unseen == "nan", training.missing == "drop")
        matrix = X.with_entries(missing, means).filled_with(training.mean)
        return cls(matrix, (missing[0][lost], missing[1][lost]))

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

    def hazard_steps(self, fit: Fits, times: np.ndarray, strata: Any) -> Int[np.ndarray, "n t"]:
        """The place of the last event in each row's stratum up to each time, from 1.

        It is 0 before any, and -1 for a row without a stratum.
        """
        training: Any = fit._training
        _check_strata(fit, strata)
        if strata is None:
            return np.searchsorted(training.event_times, times, "right")[None]
        given = self.matrix.labels.strata(strata)
        known = ~has_missing("strata", given) | (training.missing == "raise")
        labels, stratum = np.unique(as_labels("strata", given[known]), return_inverse=True)
        trained = training.event_strata if training.strata is None else training.strata
        if new := set(labels.tolist()) - set(trained.tolist()):
            raise ValueError(f"Stratum {min(new)!r} had no event in training, so it has no hazard.")
        events = [np.flatnonzero(training.event_strata == label) for label in labels]
        steps = [
            np.r_[0, own + 1][np.searchsorted(training.event_times[own], times, "right")]
            for own in events
        ]
        result = np.full((len(known), len(times)), -1)
        result[known] = np.reshape(steps, (-1, len(times)))[stratum]
        return result

    def observed(self, fit: Fits, y: Any, **given: Any) -> tuple[Matrix, Response]:
        """The rows that the fit's ``missing`` keeps, with their response."""
        matrix, training = self.matrix, fit._training
        matrix.labels.adopt_index(y, *given.values())
        if given["offset"] is None:
            self.offset(fit, None)
        if given["strata"] is None:
            _check_strata(fit, None)
        if training.missing != "raise":
            kept = complete_rows(matrix, False, y=y, **given)
            kept[[] if self.missing is None else self.missing[0]] = False
            matrix = matrix if kept.all() else matrix.on_rows(kept)
        by_row = given["sample_weight"], given["offset"], given["strata"]
        response = fit._kind.read(
            fit._family, matrix.labels, y, *by_row, training.weights_are_counts, fit.classes
        )
        return matrix, response.holding(training.cutpoints)


def _check_strata(fit: Fits, strata: Any) -> None:
    if (fit._training.event_strata is None) != (strata is None):
        raise ValueError("Pass strata= for new rows if, and only if, the fit had them.")
