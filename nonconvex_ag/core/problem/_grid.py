"""The lambdas of a path, and ``lambda_max``, where it starts."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from nonconvex_ag.core import losses, penalties
from nonconvex_ag.core.losses import Loss
from nonconvex_ag.core.numerics import Requirement, tree
from nonconvex_ag.core.penalties import Penalty
from nonconvex_ag.core.problem._certificate import finite
from nonconvex_ag.core.problem._implicit import known

TALL_RATIO, WIDE_RATIO = 0.001, 0.05  # where a default grid ends, as in ncvreg
_UNKNOWN_RATIO = 0.01  # for a loss whose rows cannot be counted
LEAST_BRIDGE = 1e-4  # of lambda_max; from there down, a warm start gains nothing by more steps
_BELOW = 1e-3  # this share below lambda_max, only the first entries to enter have moved


class Grid(NamedTuple):
    """``derived`` lambdas that fall geometrically from ``lambda_max``, and then the ``given`` ones.

    The first kind end at ``ratio`` times ``lambda_max``. With no ``ratio`` they lead to the second.
    """

    given: Float[Any, "given"]
    derived: int = 0
    ratio: Any = None

    @property
    def size(self) -> int:
        return self.derived + len(self.given)

    def lambdas(self, top: Scalar) -> Float[Array, "rows"]:
        """For this ``lambda_max``. Row 0 is infinite: it is the fit of the free entries alone."""
        given = jnp.asarray(self.given).astype(top.dtype)
        top = jnp.where((top > 0) & (top < jnp.inf), top, 1)
        place = jnp.arange(self.derived, dtype=top.dtype)
        if not self.derived:
            derived = place
        elif self.ratio is not None:
            derived = top * tree.like(self.ratio, top) ** (place / max(self.derived - 1, 1))
        else:
            ratio = jnp.clip(given[0] / top, LEAST_BRIDGE, 1)
            derived = jnp.maximum(top * ratio ** (place / self.derived), given[0])
        return jnp.concatenate([jnp.full(1, jnp.inf, top.dtype), derived, given])


def ratio_requirement(ratio: Any) -> Requirement:
    return Requirement("lambda_min_ratio", ratio, lambda v: (v > 0) & (v < 1), "in (0, 1)")


def default_ratio(loss: Any) -> Any:
    """By whether rows outnumber columns. Whole-number weights count rows, as in `fit_path`."""
    if not losses.is_built_in(loss):
        return _UNKNOWN_RATIO
    rows: Any = len(loss.y)
    if loss.sample_weight is not None:
        weight = jnp.asarray(loss.sample_weight, float)
        rows = jnp.sum(jnp.where(jnp.all(weight % 1 == 0), weight, jnp.sign(weight)))
    return jnp.where(rows > loss.X.shape[1], TALL_RATIO, WIDE_RATIO)


def least_lambda(penalty: Penalty, x: PyTree, gradient: PyTree) -> Scalar:
    """The least lambda at which a proximal step from the null fit ``x`` gains no penalty.

    Bisection needs only the prox, so it serves groups, bounds, sums and operators alike.
    """
    dtype, unit = tree.scalar_dtype(x), penalties.replace(penalty, lam=1.0)
    high = finite(jnp.full((), jnp.inf, dtype))
    floor = penalties.total(unit, _stepped(penalty, high, x, gradient))

    def halve(_: int, bracket: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        low, high = bracket
        lam = jnp.sqrt(low) * jnp.sqrt(high)
        moves = penalties.total(unit, _stepped(penalty, lam, x, gradient)) > floor
        return jnp.where(moves, lam, low), jnp.where(moves, high, lam)

    low, top = jax.lax.fori_loop(0, jnp.finfo(dtype).nmant + 10, halve, (1 / high, high))
    top = jnp.where(top > high / 2, jnp.inf, jnp.where(low > 1 / high, top, 0))
    return jnp.where(tree.max_norm(gradient) < jnp.inf, top, jnp.nan)


def differentiable_top(top: Scalar, loss: Loss, penalty: Penalty, x: PyTree) -> Scalar:
    """``top``, with its derivatives: it is the loss's slope over the penalty's, as x sets off."""
    gradient = jax.grad(loss)(x)
    fixed = jax.lax.stop_gradient((penalty, top, x, gradient))
    before, after = (_stepped(fixed[0], share * fixed[1], *fixed[2:]) for share in (2, 1 - _BELOW))
    way = jax.lax.stop_gradient(tree.subtract(after, before))
    way = tree.scale(tree.epsilon(x) ** 0.5 / jnp.maximum(tree.max_norm(way), 1e-30), way)
    unit = penalties.replace(penalty, lam=1.0)
    slope = penalties.total(unit, tree.add(before, way)) - penalties.total(unit, before)
    return known(top, -tree.dot(gradient, way) / jnp.where(slope > 0, slope, jnp.inf))


def _stepped(penalty: Penalty, lam: Scalar, x: PyTree, gradient: PyTree) -> PyTree:
    return penalties.replace(penalty, lam=lam).prox(tree.subtract(x, gradient), 1.0)
