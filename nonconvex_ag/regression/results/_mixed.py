"""What `fit_mixed_path` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float

from nonconvex_ag.data.inputs import (
    as_labels,
    as_vector,
    by_index,
    find_samples,
    index_of,
    keys_of,
    only_counts,
    with_labelled_columns,
)
from nonconvex_ag.data.storage import Matrix
from nonconvex_ag.regression.results._fits import PER_FIT
from nonconvex_ag.regression.results._path_fit import PathFit


@dataclass(frozen=True, eq=False, repr=False)
class MixedPathFit(PathFit):
    """A `PathFit` that can also predict the random effect.

    Its ``deviance`` is the generalized mean squared residual, which estimates ``sigma**2``.

    Attributes:
        eta: The random effect's share of the variance, as given or as estimated.
    """

    eta: float
    _labels: np.ndarray | None
    _effects: Float[np.ndarray, "fits loadings"] = field(metadata=PER_FIT)
    _samples: np.ndarray | None = None  # the labels of K's rows, if it was given whole

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n  eta {self.eta:.3f}"

    def predict(
        self,
        X: Any,
        lam: Any = None,
        *,
        kind: str = "response",
        offset: Any = None,
        unseen: str = "raise",
        kinship: Any = None,
    ) -> np.ndarray:
        """As `PathFit.predict`; with ``kinship``, plus the predicted random effect.

        ``kinship`` takes the form that it had in training: the new rows' kinship to the training
        rows, their rows of the factor, or their labels. A group not seen before gets 0. A frame
        is matched by label on both axes, so it may hold other samples too.
        """
        fixed = super().predict(X, lam, kind=kind, offset=offset, unseen=unseen)
        if kinship is None:
            return fixed
        rows, effects = fixed.shape[-1], self._at_each(lam, lambda fit: fit._effects)
        kinship = self._by_training_row(kinship)
        kinship = (
            X.labels.aligned("kinship", kinship)
            if isinstance(X, Matrix)
            else by_index("kinship", kinship, index_of(X))
        )
        if self._labels is None:
            return fixed + effects @ as_vector("kinship", kinship, rows, effects.shape[-1:]).T
        labels = as_labels("kinship", kinship, rows)
        if (labels.dtype.kind in "UT") != (self._labels.dtype.kind in "UT"):
            raise ValueError("kinship must hold labels like those of training: text, or numbers.")
        place = np.minimum(np.searchsorted(self._labels, labels), len(self._labels) - 1)
        return fixed + effects[..., place] * (self._labels[place] == labels)

    def _by_training_row(self, kinship: Any) -> Any:
        if self._samples is None or not hasattr(kinship, "iloc") or kinship.ndim != 2:
            return kinship
        if kinship.shape[1] != len(self._samples):
            kinship = with_labelled_columns(kinship)
        columns = keys_of(kinship.columns)
        if only_counts(kinship.columns) and not np.isin(self._samples[:, -1], columns).all():
            return kinship
        return kinship.iloc[:, find_samples(self._samples, columns, "kinship's columns")]
