"""What `fit_summary_path` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag.data.inputs import as_vector, choice
from nonconvex_ag.data.storage import complete_rows
from nonconvex_ag.host import import_extra
from nonconvex_ag.regression.results._fits import PER_FIT
from nonconvex_ag.regression.results._model import Model
from nonconvex_ag.regression.results._path_fit import PathFit
from nonconvex_ag.regression.results._selection import least
from nonconvex_ag.regression.results._variants import scores_of


@dataclass(frozen=True, eq=False)
class Blocks:
    """Each block's first and last column, its size, and its suspect column or -1."""

    first: Int[np.ndarray, "blocks"]
    last: Int[np.ndarray, "blocks"]
    size: Int[np.ndarray, "blocks"]
    suspect: Int[np.ndarray, "blocks"]


@dataclass(frozen=True, eq=False, repr=False)
class SummaryPathFit(PathFit):
    """A `PathFit` from summary statistics. Its predictions have mean 0 in the reference.

    Attributes:
        shrinkage: How far the LD was moved toward the identity.
        match: How the statistics were matched to the reference's variants.
    """

    shrinkage: float
    match: str
    _blocks: Blocks
    _block_kkt: Float[np.ndarray, "fits blocks"] = field(metadata=PER_FIT)

    def __repr__(self) -> str:
        blocks = self._blocks
        return (
            f"{super().__repr__()}\n  {len(blocks.size):,} blocks, of which "
            f"{np.sum(blocks.suspect >= 0):,} disagree with the LD; shrinkage {self.shrinkage:.2g}"
        )

    @property
    def blocks(self) -> Any:
        """A pandas frame of the LD blocks, each with its largest KKT residual along the path.

        Where the statistics disagree with the LD, ``suspect`` names the variant most at odds.
        """
        blocks, variants = self._blocks, self._training.variants
        assert variants is not None
        columns = {
            "chromosome": variants.chromosome[blocks.first],
            "start": variants.position[blocks.first],
            "end": variants.position[blocks.last],
            "variants": blocks.size,
            "kkt": self._block_kkt.max(0),
            "converged": np.isfinite(self._block_kkt).all(0),
            "disagrees": blocks.suspect >= 0,
            "suspect": np.where(blocks.suspect >= 0, variants.names[blocks.suspect], ""),
        }
        return import_extra("pandas", "pandas", "genetics").DataFrame(columns)

    def correlations(self, X: Any, y: Any) -> Float[np.ndarray, "fits"]:
        """Of each fit's scores with ``y`` in a cohort, given the covariates of X.

        Samples that lack y or a covariate are left out. A fit of no variants gets 0.
        """
        scores, kept = scores_of(self, X), complete_rows(X, True, y=y)
        X = X.on_rows(kept)
        y = as_vector("y", X.labels.aligned("y", y), X.shape[0])
        both, fixed = np.vstack([y, scores[:, kept]]).T, X.columns(np.arange(X.num_covariates)).T
        both, fixed = both - both.mean(0), fixed - fixed.mean(0)
        both -= fixed @ np.linalg.lstsq(fixed, both)[0]
        sizes = np.linalg.norm(both, axis=0)
        if not sizes[0] > 1e-12 * np.linalg.norm(y):
            raise ValueError("y does not vary in the validation cohort, so it chooses nothing.")
        return both[:, 0] @ both[:, 1:] / np.where(sizes[1:] > 0, sizes[0] * sizes[1:], np.inf)

    def select(self, rule: str, X: Any = None, y: Any = None, **options: Any) -> Model:  # type: ignore[override]
        """By ``"validation"``, the best of the `correlations`; or by a criterion, as usual."""
        if choice("rule", rule, ("validation", "aic", "bic", "ebic")) != "validation":
            return super().select(rule, X, y, **options)
        if X is None or y is None or options:
            raise ValueError('The rule "validation" takes a cohort\'s X and y, and nothing else.')
        return self._model(least(-self.correlations(X, y), self.converged))

    def _misfit(self) -> np.ndarray:
        """A marginal statistic has the trait's whole variance as its noise, whatever the fit."""
        return self.deviance / self.null_deviance - 1
