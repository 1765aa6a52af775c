"""The KKT certificate: how far each entry is from stationary, and how far it may be."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.numerics import tree
from nonconvex_ag.core.penalties import LeafPenalty, Penalty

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

    @classmethod
    def of(cls, penalty: Penalty, x: PyTree, rtol: Any, atol: Any) -> "Tolerance":
        """The one in which unpenalized entries borrow the least weight, or else 1."""
        weights = [on.lam for on in penalties.on_leaves(penalties.replace(penalty, lam=1.0), x)]
        least = [jnp.min(jnp.where(w > 0, w, 1), initial=1).astype(float) for w in weights]
        return cls(rtol, atol, functools.reduce(jnp.minimum, least))

    def allowed(self, lam: Any, strength: Any, rounding: Any, typical: Any = jnp.inf) -> Any:
        """The limit for entries whose own lambdas are ``strength``, in NumPy or in JAX.

        ``typical`` is the size of each entry's gradient in a poor fit, if that is known. The fit of
        the free entries alone has an infinite ``lam``, and is held to rounding.
        """
        xp, dtype = strength.__array_namespace__(), strength.dtype
        rtol, lam, share = (xp.asarray(v).astype(dtype) for v in (self.rtol, lam, self.unpenalized))
        lam = xp.where(lam < xp.inf, lam, 0)
        own = xp.where(strength > 0, xp.minimum(strength, lam), xp.minimum(lam * share, typical))
        if self.atol is not None:
            return rtol * own + xp.asarray(self.atol).astype(dtype)
        if dtype != xp.float64:
            capped = xp.minimum(rounding, _MOST_EXCUSED * strength)
            rounding = xp.where(strength > 0, capped, rounding)
        return rtol * own + rounding


class Certificate(NamedTuple):
    """Each entry's KKT residual, and its limit. Both are arrays, or pytrees of them."""

    residual: PyTree
    allowed: PyTree

    @classmethod
    def of(cls, penalty: LeafPenalty, x: Array, gradient: Array, allowed: Array) -> "Certificate":
        """At ``x``, where the loss has this ``gradient``."""
        return cls(jnp.abs(penalty.residual(x, gradient)), allowed)

    @property
    def violated(self) -> PyTree:
        return jax.tree.map(jnp.greater, *self)

    def worst(self) -> tuple[Scalar, Scalar]:
        """The largest residual (NaN if any is not finite), and a limit that tells if all pass.

        That is the least limit that an entry exceeds; if there is none, the largest limit.
        """
        kkt = tree.max_norm(self.residual)
        missed = [
            jnp.min(jnp.where(violated, tree.like(allowed, kkt), jnp.inf), initial=jnp.inf)
            for violated, allowed in zip(
                *map(jax.tree.leaves, (self.violated, self.allowed)), strict=True
            )
        ]
        least = functools.reduce(jnp.minimum, missed)
        limit = jnp.where(least < jnp.inf, least, tree.max_norm(self.allowed))
        return jnp.where(kkt < jnp.inf, kkt, jnp.nan), limit


def finite(lam: Scalar) -> Scalar:
    """For an infinite lambda, one that holds every penalized entry but whose square is a number."""
    return jnp.minimum(lam, float(jnp.finfo(lam.dtype).max) ** 0.4)
