"""Ordered classes, by proportional odds: ``P(y <= k) = sigmoid(cutpoint[k] - eta)``.

The cutpoints are profiled out, so the solver sees a convex loss of one predictor, as for Cox.
"""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from nonconvex_ag.core.losses import LinearLoss, row_shares, weighted_gram
from nonconvex_ag.core.numerics import softplus
from nonconvex_ag.data.inputs import as_classes, listed, order_of
from nonconvex_ag.families._binomial import Binomial
from nonconvex_ag.families._family import BuiltIn, namespace
from nonconvex_ag.families._multinomial import MultinomialResponse
from nonconvex_ag.families._response import Predictor
from nonconvex_ag.host import kernel

_MOST_STEPS = 100
_NEAR = 1e-8  # a Newton decrement from which full steps are safe, and their gain is rounding


class OrdinalLoss(LinearLoss):
    classes: int = eqx.field(default=2, static=True)
    _saturates, _ignores_shifts = True, True

    def _of_link(self, eta: Array) -> Scalar:
        """At the best cutpoints. One more step, left to JAX, carries their derivatives."""
        cuts, inverse = self.best(jax.lax.stop_gradient(eta))
        value, slope = jax.value_and_grad(self._at)(cuts, eta)
        return value - slope @ inverse @ slope / 2

    def _hessian(self, columns: Array, eta: Array, rough: bool) -> Array:
        if not isinstance(columns, jax.Array):
            return super()._hessian(columns, eta, rough)
        cuts, inverse = self.best(eta)
        cross = jax.jacfwd(jax.grad(self._at, 1))(cuts, eta)  # a row's curvature, by cutpoint
        own, moved = jnp.sqrt(jnp.abs(cross.sum(1))), columns @ cross
        return weighted_gram(columns, own[None], False) - moved @ inverse @ moved.T

    def best(self, eta: Array) -> tuple[Float[Array, "k"], Float[Array, "k k"]]:
        """The cutpoints, by damped Newton steps, and the inverse of the Hessian in them."""
        share = row_shares(self, eta.dtype)
        below, center = jnp.cumsum(self._frequencies(eta.dtype))[:-1], share @ eta
        stretch = jnp.sqrt(1 + 0.35 * share @ (eta - center) ** 2)

        def step(state: tuple) -> tuple:
            cuts, value, move, inverse, decrement, count = state
            trial, slope = jax.value_and_grad(self._at)(cuts - move, eta)
            new = jnp.linalg.inv(self._curvature(cuts - move, eta))
            found = cuts - move, trial, new @ slope, new, slope @ new @ slope
            better = (trial < value) | ((decrement < _NEAR) & jnp.isfinite(trial))
            kept = cuts, value, move / 2, inverse, decrement
            return *(jnp.where(better, *pair) for pair in zip(found, kept, strict=True)), count + 1

        def going(state: tuple) -> Array:
            return (state[4] > 10 * jnp.finfo(eta.dtype).eps) & (state[5] < _MOST_STEPS)

        start, far = center + stretch * jnp.log(below / (1 - below)), jnp.inf + 0 * center
        state = start, far, 0 * start, jnp.diag(0 * start), far, 0
        cuts, _, _, inverse, *_ = jax.lax.while_loop(going, step, state)
        return cuts, inverse

    def _at(self, cuts: Array, eta: Array) -> Scalar:
        return self._tails(cuts, eta) + self._gaps(cuts)

    def _tails(self, cuts: Array, eta: Array) -> Scalar:
        """A class's chance is that of being under its top, times over its bottom, times a gap's."""
        y = jnp.asarray(self.y).astype(int)
        ends = jnp.pad(cuts, 1)
        over = jnp.where(y < len(cuts), softplus(eta - ends[y + 1]), 0)
        return self._mean(over + jnp.where(y > 0, softplus(ends[y] - eta), 0))

    def _gaps(self, cuts: Array) -> Scalar:
        return -self._frequencies(cuts.dtype)[1:-1] @ jnp.log(-jnp.expm1(-jnp.diff(cuts)))

    def _curvature(self, cuts: Array, eta: Array) -> Array:
        own = jax.jvp(lambda cuts: jax.grad(self._tails)(cuts, eta), (cuts,), (1 + 0 * cuts,))[1]
        return jnp.diag(own + jnp.finfo(own.dtype).eps ** 2) + jax.hessian(self._gaps)(cuts)

    def _frequencies(self, dtype: Any) -> Array:
        y = jnp.asarray(self.y).astype(int)
        return jnp.zeros(self.classes, dtype).at[y].add(row_shares(self, dtype))


@dataclasses.dataclass(frozen=True)
class OrdinalResponse(MultinomialResponse):
    core, has_intercept, has_cutpoints = OrdinalLoss, False, True
    classes: Any = None
    held: np.ndarray | None = None

    @property
    def width(self) -> tuple[int, ...]:
        return ()

    def start(self) -> np.ndarray:
        return np.zeros(())

    def cutpoints(self, eta: np.ndarray) -> np.ndarray:
        if self.held is not None:
            return self.held
        return self.each_fit(_cutpoints, eta + self.shift)

    def holding(self, cutpoints: np.ndarray | None) -> Self:
        return dataclasses.replace(self, held=cutpoints)

    def trained_on(self, train: Self, predict: Predictor) -> Self:
        return self.holding(train.cutpoints(predict(np.arange(len(self.y)))))

    def means(self, eta: np.ndarray) -> np.ndarray:
        return self.family.mean(self.held[:, None] - eta[..., None])  # type: ignore[index]

    def deviances(self, eta: np.ndarray) -> np.ndarray:
        low, high = self._margins(eta)
        return 2 * (np.logaddexp(0, low) + np.logaddexp(0, -high) - np.log(-np.expm1(low - high)))

    def variances(self, eta: np.ndarray) -> np.ndarray:
        """The observed ones, with the cutpoints held."""
        chances = Binomial().mean(np.array(self._margins(eta)))
        return np.sum(chances * (1 - chances), 0)

    def information(self, columns: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return self._observed_information(columns, eta)

    def residuals(self, eta: np.ndarray) -> np.ndarray:
        """Li and Shepherd's: the chance of a lower class, less that of a higher one."""
        return Binomial().mean(np.array(self._margins(eta[None]))).sum(0)[0] - 1

    def _margins(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cutpoints around each row's class, less its predictor."""
        ends = np.pad(self.cutpoints(eta), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        y = self.y.astype(int)
        return ends[:, y] - eta - self.shift, ends[:, y + 1] - eta - self.shift

    def _with_y(self, y: Any) -> Self:
        codes, classes = as_classes(y, self.weight > 0, self.classes, fractions=True)
        if self.classes is None and classes.dtype.kind in "UT" and not order_of(y):
            raise ValueError(
                f"y holds text in no order ({listed(classes)}), but an ordinal model needs one. "
                "Pass pandas.Categorical(y, categories, ordered=True), or numbers."
            )
        return dataclasses.replace(self, y=codes, classes=classes)

    def _options(self) -> dict[str, Any]:
        return {"classes": len(self.classes)}


@dataclasses.dataclass(frozen=True)
class Ordinal(BuiltIn):
    """Classes in the order of y's categories or values. A positive effect favours the later ones.

    Its `loss` and its `mean` take a row's cutpoints less its predictor.
    """

    name, _response = "ordinal", OrdinalResponse

    def loss(self, y: Any, eta: Any) -> Array:
        chances = self.mean(jnp.asarray(eta))
        return -jnp.log(jnp.take_along_axis(chances, jnp.asarray(y, int)[:, None], 1)[:, 0])

    def mean(self, eta: Any) -> Any:
        ends = namespace(eta).zeros_like(eta[..., :1])
        return namespace(eta).diff(Binomial().mean(eta), prepend=ends, append=ends + 1)


@kernel
def _cutpoints(loss: OrdinalLoss, eta: Float[Array, "fits n"]) -> Float[Array, "fits k"]:
    return jax.lax.map(lambda row: loss.best(row)[0], eta)
