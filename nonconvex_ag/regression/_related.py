"""A Gaussian response whose rows have the covariance ``V = eta * K + (1 - eta) * I``."""

from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array, Float

from nonconvex_ag.core.numerics import solve_or_nan
from nonconvex_ag.families import GaussianResponse
from nonconvex_ag.host import kernel, padded
from nonconvex_ag.regression._kinship import Kinship


@dataclass(frozen=True)
class Related(GaussianResponse):
    """Each weight is 0 or 1. ``labels`` are those of K's groups, and ``samples`` of its rows."""

    kinship: Any = None
    eta: float = 0.0
    labels: np.ndarray | None = None
    samples: np.ndarray | None = None

    correlated = True

    def on_rows(self, copies: np.ndarray) -> Self:
        if copies.max() > 1:
            raise ValueError("folds lists a row twice, which a kinship does not allow.")
        return super().on_rows(copies)

    def weighted(self, vectors: np.ndarray) -> np.ndarray:
        return self.solve(vectors) / self.weight.sum()

    def information(self, columns: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return self.weighted(columns) @ columns.T

    def held_out(self, predict: Any, train: Self) -> np.ndarray:
        """The best linear unbiased predictor."""
        eta = predict(np.arange(len(self.y)))
        effects = self.eta * _in_batches(_times, train.solve(self.residuals(eta)), self.kinship)
        return (eta + effects)[:, self.weight > 0]

    def log_likelihood(self, eta: np.ndarray, size: int) -> float:
        raise ValueError("A mixed model's likelihood is not computed. See the fit's deviance.")

    def total_misfit(self, deviance: float) -> float:
        return 0.0

    def solve(self, vectors: Float[np.ndarray, "k n"]) -> Float[np.ndarray, "k n"]:
        """Each vector times the inverse of V on the rows that have weight; 0 on the others."""
        result = _in_batches(_solve, vectors, self.kinship, np.float64(self.eta), self.weight)
        if not np.isfinite(result).all():
            raise ValueError(
                f"Conjugate gradients did not converge on eta * K + (1 - eta) * I at eta "
                f"{self.eta:.6g}: it is nearly singular, or indefinite. Lower eta, or scale K to a "
                "mean diagonal of 1."
            )
        return result

    def _pearson(self, eta: np.ndarray) -> np.ndarray:
        return -np.sum(self.residuals(eta) * self.slopes(eta), 1)


def _in_batches(function: Any, vectors: Float[np.ndarray, "k n"], *rest: Any) -> np.ndarray:
    size = 2 if len(vectors) <= 2 else 16  # so that only two shapes compile
    parts = [padded(vectors[k : k + size], size) for k in range(0, len(vectors), size)]
    return np.concatenate([function(part, *rest) for part in parts])[: len(vectors)]


@kernel
def _times(vectors: Float[Array, "k n"], kinship: Kinship) -> Float[Array, "k n"]:
    return jax.vmap(kinship.times)(vectors)


@kernel
def _solve(vectors: Float[Array, "k n"], kinship: Kinship, eta: Array, kept: Array) -> Array:
    def covariance(vector: Array) -> Array:
        return eta * kept * kinship.times(kept * vector) + (1 - eta) * vector

    limit = _limit(len(kept))
    return jax.vmap(lambda vector: solve_or_nan(covariance, kept * vector, limit))(vectors)


def _limit(rows: int) -> int:
    return min(20 * rows, 5000)
