"""How large a KKT residual each entry may have, for the answer to count as stationary."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree, Scalar

from nonconvex_ag import penalties
from nonconvex_ag.numerics import tree
from nonconvex_ag.penalties import Penalty

# In a narrow dtype rounding can rival lambda itself, and would then excuse any fit. So it may
# excuse only this share of an entry's lambda.
_MOST_EXCUSED = 0.01


class Tolerance(NamedTuple):
    """``rtol`` times the entry's own lambda, plus ``atol``, or else what rounding can cause.

    Attributes:
        unpenalized: The weight whose lambda an unpenalized entry borrows.
    """

    rtol: Any
    atol: Any
    unpenalized: Any

    def allowed(self, lam: Any, strength: Array, rounding: Any, typical: Any = jnp.inf) -> Array:
        """The limit for entries whose own lambdas are ``strength``.

        ``typical`` is the size of each entry's gradient in a poor fit, if that is known.
        """
        rtol, lam = (jnp.asarray(value).astype(strength.dtype) for value in (self.rtol, lam))
        borrowed = lam * jnp.asarray(self.unpenalized).astype(strength.dtype)
        own = jnp.where(strength > 0, jnp.minimum(strength, lam), jnp.minimum(borrowed, typical))
        if self.atol is not None:
            return rtol * own + jnp.asarray(self.atol).astype(strength.dtype)
        if strength.dtype != jnp.float64:
            capped = jnp.minimum(rounding, _MOST_EXCUSED * strength)
            rounding = jnp.where(strength > 0, capped, rounding)
        return rtol * own + rounding


def worst(residual: PyTree, allowed: PyTree) -> tuple[Scalar, Scalar]:
    """The largest residual (NaN if any is not finite), and a limit that tells if all are allowed.

    That is the least limit that an entry exceeds; if there is none, the largest limit.
    """
    kkt = tree.max_norm(residual)
    failed = jax.tree.map(
        lambda r, a: jnp.where(r > a, tree.like(a, kkt), jnp.inf), residual, allowed
    )
    least = functools.reduce(
        jnp.minimum, [jnp.min(leaf, initial=jnp.inf) for leaf in jax.tree.leaves(failed)]
    )
    limit = jnp.where(least < jnp.inf, least, tree.max_norm(allowed))
    return jnp.where(kkt < jnp.inf, kkt, jnp.nan), limit


def for_penalty(penalty: Penalty, x: PyTree, rtol: Any, atol: Any) -> Tolerance:
    """The tolerance in which unpenalized entries borrow the least weight, or else 1."""
    weights = [on.lam for on in penalties.on_leaves(penalties.replace(penalty, lam=1.0), x)]
    least = [jnp.min(jnp.where(w > 0, w, 1), initial=1).astype(float) for w in weights]
    return Tolerance(rtol, atol, functools.reduce(jnp.minimum, least))
