"""Finding the columns that add nothing: those that repeat another up to sign and scale.

AG moves duplicates alike, which under a concave penalty ends at a saddle. So one of each kind
represents the rest, which stay at zero. Each of those has a multiple of its gradient, and so passes
the certificate; one that does not, as under a ridge term or a bound, is let in.

A column's *fingerprint* is its products with a few random vectors. `representatives` takes NumPy's
arrays as well as JAX's, so that the host's loop can call it without compiling.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from nonconvex_ag.core import losses, penalties
from nonconvex_ag.core.losses import LinearLoss
from nonconvex_ag.core.numerics import tree
from nonconvex_ag.core.penalties import Penalty

TIE = 1e-3  # the relative gap within which rounding may have ordered two scores
_PROBES = 7  # the length of a fingerprint
_SORTS = 3  # a stranger may fall between two duplicates in one order, but hardly in all


def representatives(
    prints: Float[Any, "probes k"], score: Float[Any, "k"], gap: float
) -> Bool[Any, "k"]:
    """Which columns have the best ``score`` of their kind, and are the first of those that tie.

    Two are of a kind if their fingerprints, scaled to sum to 1, differ by less than ``gap``.
    """
    xp, count = prints.__array_namespace__(), len(score)
    prints = xp.abs(prints) / xp.maximum(xp.abs(prints).sum(0), xp.finfo(prints.dtype).tiny)[None]
    order = xp.argsort(prints[:_SORTS], axis=1).astype(xp.int32).ravel()
    neighbours = prints[:, order]
    apart = xp.abs(neighbours - xp.roll(neighbours, 1, axis=1)).max(0) >= gap
    kind = xp.cumsum(apart, dtype=xp.int32)
    tied = score[order] >= _greatest(score[order], kind, len(order) + 1)[kind] * (1 - TIE / 2)
    first = count - _greatest(xp.where(tied, count - order, 0), kind, len(order) + 1)[kind]
    return _greatest((order != first).astype(xp.int32), order, count) == 0


def _greatest(values: Any, labels: Any, count: int) -> Any:
    """The greatest of the nonnegative ``values`` that have each label."""
    if isinstance(values, jax.Array):
        return jnp.zeros(count, values.dtype).at[labels].max(values, **tree.IN_BOUNDS)
    result = np.zeros(count, values.dtype)
    np.maximum.at(result, labels, values)
    return result


def redundant_entries(loss: LinearLoss, penalty: Penalty, x: PyTree) -> PyTree:
    """For each entry of ``x``, whether its column repeats another, or the intercept's."""
    coef, *intercept = jax.tree.leaves(x)
    on, eps = next(penalties.on_leaves(penalties.replace(penalty, lam=1.0), x)), tree.epsilon(coef)
    X, scale = losses.unscaled(loss)
    share, centered = losses.row_shares(loss, coef.dtype), losses.is_centered(loss, x)
    probes = _noise((_PROBES, len(share)), coef.dtype) * share[None]
    if centered:  # then a shift of a column changes nothing either
        probes -= probes.sum(1, keepdims=True) * share[None]
    products = losses.correlations(X, jnp.concatenate([probes, share[None]]))
    prints, mean = products[:-1], products[-1]

    size = jnp.abs(prints).sum(0)
    constant = size <= tree.rounding(size) * jnp.abs(mean) * jnp.sqrt(share @ share)
    weight = on.lam.reshape(len(coef), -1).max(1)
    score = size / tree.like(scale, size) / jnp.maximum(weight, eps**2)
    column = constant | ~representatives(prints, score, eps**0.5)
    needed = ~jnp.broadcast_to(column, coef.shape[::-1]).T | (on.clip(0 * coef) != 0)
    masks = [
        on.size(needed.astype(coef.dtype)) == 0,
        *(jnp.zeros(b.shape, bool) for b in intercept),
    ]
    return jax.tree.unflatten(jax.tree.structure(x), masks)


def still_redundant(redundant: PyTree, violated: PyTree) -> PyTree:
    """Less those that fail the certificate, once they alone do."""
    others = jax.tree.map(lambda out, fails: jnp.any(fails & ~out), redundant, violated)
    waiting = jnp.any(jnp.stack(jax.tree.leaves(others)))
    return jax.tree.map(lambda out, fails: out & (waiting | ~fails), redundant, violated)


def _noise(shape: tuple[int, int], dtype: Any) -> Float[Array, "probes n"]:
    """Uniform about 0, by MurmurHash3's last mix. JAX's generator takes far longer to compile."""
    bits = jnp.arange(1, shape[0] * shape[1] + 1, dtype=jnp.uint32).reshape(shape)
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 0x85EBCA6B)):
        bits = (bits ^ (bits >> shift)) * np.uint32(factor)
    return bits.astype(dtype) * 2.0**-32 - 0.5
