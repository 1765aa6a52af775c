"""The X of a built-in loss: dense, sparse, or either one standardized without a copy."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from nonconvex_ag.core.numerics import reduce_together, tree
from nonconvex_ag.core.numerics.tree import like

# A GPU rounds float32 products to TF32 by default, which is too coarse for a KKT certificate.
EXACT = jax.lax.Precision.HIGHEST
CONSTANT_ROUNDINGS = 4  # a column that varies by no more than this many roundings is constant


class ScaledColumns(NamedTuple):
    """The matrix ``(raw - center) / scale``, which is never formed."""

    raw: Float[Any, "n p"]
    center: Float[Array, "p"]
    scale: Float[Array, "p"]

    @classmethod
    def of(cls, X: Any, share: Float[Array, "n"], centered: bool) -> "ScaledColumns":
        """With mean square 1, under row weights that sum to 1. A constant column is not scaled."""
        mean, variance, unit = _moments(X, share)
        eps = max(tree.epsilon(share), tree.epsilon(jnp.zeros((), tree.scalar_dtype(X))))
        variance = jnp.where(variance <= (CONSTANT_ROUNDINGS * eps * mean / unit) ** 2, 0, variance)
        square = variance if centered else variance + (mean / unit) ** 2
        center = mean if centered else jnp.zeros_like(mean)
        return cls(
            X, center, jnp.sqrt(jnp.where(square == 0, 1, square)) * jnp.where(square == 0, 1, unit)
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.raw.shape

    def by_column(self, values: Float[Array, "p"], coef: Float[Array, "p *classes"]) -> Array:
        """``values`` in the shape and the dtype of ``coef``."""
        return jnp.broadcast_to(like(values, coef), coef.shape[::-1]).T

    def shift(self, coef: Float[Array, "p *classes"]) -> Float[Array, "*classes"]:
        """What centring takes from the predictor, for coefficients on the scale of ``raw``."""
        return jnp.matmul(like(self.center, coef), coef, precision=EXACT)


def is_jax_sparse(value: Any) -> bool:
    # Told by its module, as importing jax.experimental.sparse is slow.
    return type(value).__module__.startswith("jax.experimental.sparse")


def is_dense(X: Any) -> bool:
    return not is_jax_sparse(X.raw if isinstance(X, ScaledColumns) else X)


def product(X: Any, coef: Float[Array, "p *classes"]) -> Float[Array, "n *classes"]:
    if isinstance(X, ScaledColumns):
        coef = coef / X.by_column(X.scale, coef)
        return product(X.raw, coef) - X.shift(coef)[None]
    return X @ coef if is_jax_sparse(X) else jnp.matmul(like(X, coef), coef, precision=EXACT)


def correlations(X: Any, vectors: Float[Array, "k n"]) -> Float[Array, "k p"]:
    """``vectors @ X``, as the transpose of `product`, which knows how X is sharded."""
    blank = jnp.zeros((len(vectors), X.shape[1]), vectors.dtype)
    image, pull_back = jax.vjp(jax.vmap(lambda coef: product(X, coef)), blank)
    return pull_back(jnp.zeros_like(image) + vectors)[0]


def columns(X: Any, index: Int[Array, "k"] | slice, dtype: Any) -> Float[Array, "k n"]:
    """Some columns of a dense X, one in each row."""
    if isinstance(X, ScaledColumns):
        center, scale = (tree.take(v, index).astype(dtype)[:, None] for v in X[1:])
        return (columns(X.raw, index, dtype) - center) * (1 / scale)
    return tree.take(X, index, 1).T.astype(dtype)


def _moments(X: Any, share: Float[Array, "n"]) -> tuple[Array, Array, Array]:
    """The mean, the variance, and the unit in which that cannot underflow: the largest entry.

    XLA fuses these sums, so that a vmap of ``share`` holds no copy of X.
    """
    mean = correlations(X, share[None])[0]
    least = jnp.full_like(mean, jnp.finfo(mean.dtype).tiny)
    if is_jax_sparse(X):
        X = X.to_bcoo() if hasattr(X, "to_bcoo") else X
        X = X.sum_duplicates(nse=X.nse)
        (row, column), empty, data = X.indices.T, jnp.zeros_like(mean), like(X.data, mean)
        unit = least.at[column].max(jnp.abs(jax.lax.stop_gradient(data)))
        weight = share.at[row].get(mode="fill", fill_value=0)
        stored = empty.at[column].add(weight * ((data - mean[column]) / unit[column]) ** 2)
        rest = 1 - empty.at[column].add(weight)
        rest = jnp.where(rest > 64 * tree.epsilon(rest), rest, 0)
        return mean, stored + rest * (mean / unit) ** 2, unit
    unit = jnp.maximum(jnp.abs(jax.lax.stop_gradient(like(X, mean))).max(0), least)
    apart = (like(X, mean) - mean[None]) / unit[None]
    error, square = reduce_together([share[:, None] * power for power in (apart, apart * apart)])
    return mean + error * unit, square - error**2, unit
