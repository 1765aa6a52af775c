"""The kinship matrix K, held whole, as a low-rank factor, or as group labels."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from nonconvex_ag.core.numerics import lanczos
from nonconvex_ag.data.inputs import (
    as_array,
    as_labels,
    as_numbers,
    as_vector,
    is_frame,
    keys_of,
    only_counts,
    with_labelled_columns,
)
from nonconvex_ag.data.storage import Matrix
from nonconvex_ag.host import kernel, padded, require_memory

_NEGATIVE = 0.25  # how far an eigenvalue may be below 0, as a share of their mean
_EXACT_ROWS = 3000  # up to here, all of a matrix's eigenvalues are computed


class Kinship(eqx.Module):
    """``K = loadings @ effects(.)``, where the loadings of new rows are what prediction takes."""

    def times(self, vector: Float[Array, "n"]) -> Float[Array, "n"]:
        raise NotImplementedError

    def effects(self, vectors: Float[np.ndarray, "fits n"]) -> np.ndarray:
        raise NotImplementedError

    def spectrum(self) -> tuple[np.ndarray, Any]:
        """Eigenvalues and how many times each stands. Those left out are 0."""
        raise NotImplementedError


class Whole(Kinship):
    values: Float[Any, "n n"]

    def times(self, vector: Array) -> Array:
        return self.values @ vector

    def effects(self, vectors: np.ndarray) -> np.ndarray:
        return vectors

    def spectrum(self) -> tuple[np.ndarray, Any]:
        """Exact when small; otherwise by stochastic Lanczos quadrature, which costs O(n**2)."""
        rows = len(self.values)
        if rows <= _EXACT_ROWS:
            return np.linalg.eigvalsh(self.values), 1.0
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (32, rows))
        nodes, vectors = np.linalg.eigh(_tridiagonals(self, probes))
        return nodes.ravel(), rows * vectors[:, 0].ravel() ** 2 / len(probes)


class Factor(Kinship):
    values: Float[Any, "n rank"]

    def times(self, vector: Array) -> Array:
        return self.values @ (vector @ self.values)

    def effects(self, vectors: np.ndarray) -> np.ndarray:
        return vectors @ self.values

    def spectrum(self) -> tuple[np.ndarray, Any]:
        return np.linalg.svd(self.values, compute_uv=False) ** 2, 1.0


class Groups(Kinship):
    group: Int[Any, "n"]

    def times(self, vector: Array) -> Array:
        return jax.ops.segment_sum(vector, self.group, len(vector))[self.group]

    def effects(self, vectors: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(self.group, vector) for vector in vectors])

    def spectrum(self) -> tuple[np.ndarray, Any]:
        return np.unique(np.bincount(self.group), return_counts=True)


def in_row_order(matrix: Matrix, kinship: Any) -> tuple[Any, np.ndarray | None]:
    """What the caller gave, aligned; K itself on both its axes, and then with its rows' labels."""
    if hasattr(kinship, "toarray"):
        require_memory(8.0 * np.prod(kinship.shape), "A dense kinship", "Pass labels or a factor.")
        kinship = kinship.toarray()
    if is_frame(kinship) and not hasattr(kinship, "iloc"):
        kinship = as_numbers("kinship", kinship)
    if not hasattr(kinship, "iloc") and not isinstance(kinship, Mapping):
        kinship = as_array("kinship", kinship)
    kinship = with_labelled_columns(kinship)
    rows, shape = matrix.labels.aligned("kinship", kinship), np.shape(kinship)
    labelled = len(shape) == 2 and hasattr(rows, "iloc")
    by_label = labelled and not only_counts(rows.columns) and rows.index.isin(rows.columns).all()
    if not by_label and not (len(shape) == 2 and shape[0] == shape[1]):
        return rows, None
    samples = matrix.labels.samples()
    if samples is None and labelled and not only_counts(rows.index):
        samples = keys_of(rows.index)
    if by_label and rows.index.is_unique:
        return rows.loc[:, rows.index], samples
    if labelled and set(keys_of(rows.columns)[:, -1]).isdisjoint(_ids(samples)):
        rows = rows.set_axis(kinship.index, axis=1)  # its columns are named for no sample
    return matrix.labels.aligned("kinship", rows.T), samples


def _ids(samples: np.ndarray | None) -> Any:
    return () if samples is None else samples[:, -1]


def as_kinship(kinship: Any, rows: int) -> tuple[Kinship, np.ndarray | None]:
    """A vector is group labels, a square matrix K, and any other a factor. Also the labels."""
    shape = as_array("kinship", kinship).shape
    if len(shape) not in (1, 2) or shape[0] != rows or 0 in shape:
        raise ValueError(
            f"kinship has shape {shape}, but X has {rows} rows, so it must be a matrix "
            f"({rows}, {rows}), a factor ({rows}, rank) or {rows} group labels."
        )
    if len(shape) == 1:
        labels, group = np.unique(as_labels("kinship", kinship, rows), return_inverse=True)
        return Groups(group), labels
    require_memory(24.0 * np.prod(shape), "Checking the kinship", "Pass labels or a factor.")
    values = padded(as_vector("kinship", as_numbers("kinship", kinship), rows, shape[1:]), rows)
    if shape[1] != rows:
        return Factor(values), None
    gap = np.abs(values - values.T)
    i, j = np.unravel_index(gap.argmax(), shape)
    if gap[i, j] > 1e-6 * np.abs(values.diagonal()).max():
        raise ValueError(
            f"kinship is not symmetric: [{i}, {j}] is {values[i, j]:.6g}, but [{j}, {i}] is "
            f"{values[j, i]:.6g}."
        )
    np.add(values, values.T, out=gap)
    np.multiply(gap, 0.5, out=values)
    return Whole(values), None


def largest_eta(eigenvalues: np.ndarray, counts: Any, rows: int) -> float:
    """Below it, V is positive definite.

    Missing genotypes give a relationship matrix small negative eigenvalues, which are allowed.
    """
    if (least := eigenvalues.min()) < -_NEGATIVE * np.sum(counts * eigenvalues) / rows:
        raise ValueError(
            f"kinship is not positive semidefinite: it has an eigenvalue of {least:.3g} or less. "
            "Clip its negative eigenvalues, or add that much to its diagonal."
        )
    return 1 / (1 - min(least, 0)) if least < -1e-6 * eigenvalues.max() else 1.0


@kernel
def _tridiagonals(kinship: Kinship, probes: Float[Array, "k n"]) -> Float[Array, "k steps steps"]:
    return jax.vmap(lambda probe: lanczos(kinship.times, jnp.asarray(probe), 64))(probes)
