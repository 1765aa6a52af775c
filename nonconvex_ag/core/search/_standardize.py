"""``standardize=True``: the problem on standardized columns, and its answer on X's own scale."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from nonconvex_ag.core import losses, penalties
from nonconvex_ag.core.losses import LinearLoss, ScaledColumns
from nonconvex_ag.core.numerics import Params, tree
from nonconvex_ag.core.penalties import LeafPenalty, Penalty
from nonconvex_ag.core.problem import known


def standardized(loss: LinearLoss, penalty: Penalty, x: PyTree) -> tuple[Any, Penalty, PyTree]:
    """The loss, the penalty with its bounds, and ``x``, all for the standardized columns."""
    coef, _ = _parts(x)
    losses.predictor_shape(loss, x)  # refuses coefficients of the wrong shape
    X = ScaledColumns.of(loss.X, losses.row_shares(loss, coef.dtype), losses.is_centered(loss, x))
    scale = X.by_column(X.scale, coef)
    start = _like(x, coef * scale, X.shift(coef))
    return eqx.tree_at(lambda each: each.X, loss, X), penalties.rescaled(penalty, scale), start


def on_scale_of_x(X: ScaledColumns, penalty: Penalty, x: PyTree) -> PyTree:
    """The inverse of what `standardized` does to ``x``. ``penalty`` is the caller's."""
    scaled, _ = _parts(x)
    scale = X.by_column(X.scale, scaled)
    on: LeafPenalty = next(penalties.on_leaves(penalty, x))
    coef = exact = scaled / scale
    for bound in (on.lower, on.upper):  # dividing must not round a coefficient off its bound
        exact = exact if bound is None else jnp.where(bound * scale == scaled, bound, exact)
    coef = known(jax.lax.stop_gradient(on.clip(exact)), coef)
    return _like(x, coef, -X.shift(coef))


def _parts(x: PyTree) -> tuple[Array, Array | None]:
    return x if isinstance(x, Params) else (x, None)


def _like(x: PyTree, coef: Array, shift: Array) -> PyTree:
    if not isinstance(x, Params):
        return coef
    # One intercept for all classes changes nothing, so it takes no shift.
    return Params(coef, tree.add(x.intercept, shift) if shift.shape == x.intercept.shape else x[1])
