"""Safeguarded Newton steps on a support, for where collinear columns stall any gradient method."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from nonconvex_ag._kernel import kernel
from nonconvex_ag.penalties import Penalty
from nonconvex_ag.penalties._leaf import LeafPenalty
from nonconvex_ag.regression._descent import on_array, scaled
from nonconvex_ag.regression._models import Model

# Step lengths to try. The long ones cross concave stretches, where the model is a majorizer.
_LENGTHS = np.array([1, 64, 8, 2, 1 / 2, 1 / 4, 1 / 16, 1 / 256, 1e-4])
_BY_FIRST_KINK = np.array([1 + 1e-9, 4, 1 / 4, 1e-3])


@kernel
def polish(model: Model, penalty: Penalty, lam: Scalar, x: Array, goal: Any, limit: Any) -> Array:
    """Lower the objective until the free entries' gradient is within ``goal``.

    Entries that reach zero or a bound stay there. Freeing entries is left to AG.
    """
    penalty = scaled(penalty, lam)
    leaf = on_array(penalty, x)

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, count, _ = carry
        free = leaf.free(x)
        gradient = jax.grad(model.value)(x) + leaf.convex_gradient(x) + leaf.smooth_gradient(x)
        gradient = jnp.where(free, gradient, 0)
        convex = model.hessian(x) + jax.jacfwd(leaf.convex_gradient)(x)
        direction = _direction(convex, jax.jacfwd(leaf.smooth_gradient)(x), gradient, free)

        lengths = jnp.concatenate([_LENGTHS, _first_kink(leaf, x, direction) * _BY_FIRST_KINK])
        trials = jax.vmap(lambda t: _project(leaf, x, x + t * direction))(lengths)
        trials = jnp.concatenate([x[None], trials])
        values = jax.vmap(lambda t: model.value_beside(x, t) + penalty._value(t))(trials)
        values = jnp.where(jnp.isfinite(values), values, jnp.inf)
        # Where rounding hides the gains, the full step is right, or else the one to the first kink.
        kink = 1 + len(_LENGTHS)
        noise = 1e-13 * (jnp.abs(values[0]) + penalty._value(x))
        tied = values <= jnp.min(values) + noise
        best = jnp.where(tied[1], 1, jnp.where(tied[kink], kink, jnp.argmin(values)))
        dropped = jnp.sum(leaf.free(trials[best])) < jnp.sum(free)
        idle = (values[best] > values[0] - noise) & ~dropped
        done = (best == 0) | (jnp.max(jnp.abs(gradient)) <= goal)
        return trials[best], count + jnp.where(idle, 1 + limit // 4, 1), done

    start = x, jnp.zeros_like(limit), jnp.array(False)
    return jax.lax.while_loop(lambda carry: (carry[1] < limit) & ~carry[2], step, start)[0]


def flattened(model: Model, x: np.ndarray) -> np.ndarray:
    """The direction whose curvature at ``x`` is least, beside that at 0, if it has vanished."""
    here, first = (_hessian(model, point).reshape(x.size, x.size) for point in (x, 0 * x))
    unit = 1 / np.sqrt(np.where(first.diagonal() > 0, first.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(first * np.outer(unit, unit))
    basis = unit[:, None] * vectors[:, values > 1e-6] / np.sqrt(values[values > 1e-6])
    values, vectors = np.linalg.eigh(basis.T @ np.nan_to_num(here) @ basis)
    return (basis @ vectors[:, :1] @ (values[:1] < 1e-8)).reshape(x.shape)


@kernel
def _hessian(model: Model, x: Array) -> Array:
    return model.hessian(x)


def _direction(convex: Array, concave: Array, gradient: Array, free: Bool[Array, "..."]) -> Array:
    """Newton's direction; where the Hessian is indefinite, that of its convex part."""
    size = gradient.size
    convex, concave = convex.reshape(size, size), concave.reshape(size, size)
    diagonal = jnp.diag(convex)
    unit = jnp.where(free.ravel() & (diagonal > 0), jax.lax.rsqrt(diagonal), 0)

    def factor(hessian: Float[Array, "k k"]) -> Float[Array, "k k"]:
        # The small ridge turns a singular direction into a long step, which ends at a kink.
        ridge = jnp.diag(jnp.where(unit > 0, 1e-13, 1))
        return jnp.linalg.cholesky(hessian * jnp.outer(unit, unit) + ridge)

    lower = factor(convex + concave)
    lower = jax.lax.cond(jnp.isfinite(lower).all(), lambda: lower, lambda: factor(convex))
    solution = jax.scipy.linalg.cho_solve((lower, True), unit * gradient.ravel())
    return -(unit * solution).reshape(gradient.shape)


def _first_kink(leaf: LeafPenalty, x: Array, direction: Array) -> Scalar:
    """The step length at which an entry first meets zero or a bound."""
    lengths = [jnp.where(leaf.lam > 0, -leaf.inner(x, x) / leaf.inner(x, direction), 0)]
    lengths += [(bound - x) / direction for bound in (leaf.lower, leaf.upper) if bound is not None]
    stacked = jnp.stack(lengths)
    return jnp.min(jnp.where(stacked > 0, stacked, jnp.inf), initial=1e4)


def _project(leaf: LeafPenalty, x: Array, trial: Array) -> Array:
    """``trial``, stopped at any zero or bound that lies between it and ``x``."""
    return leaf.clip(jnp.where((leaf.lam > 0) & (leaf.inner(x, trial) <= 0), 0, trial))
