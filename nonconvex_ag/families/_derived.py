"""A family that is known only by its ``loss`` and its ``mean``. JAX derives the rest."""

import copy
import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from nonconvex_ag.core import losses
from nonconvex_ag.core.losses import RowwiseLoss
from nonconvex_ag.families._response import Response
from nonconvex_ag.host import kernel

_SEARCHES = 300  # enough to double a step to 1e30, and then halve it to rounding
_UNBOUNDED = -1e25  # a loss that the search takes below this has no least value
_STANDARD_ERRORS = 3  # a gap of more, between the scores' variance and the curvature, is real


class _Frozen:
    """A copy of a family, which equals any other of its class and settings."""

    def __init__(self, family: Any) -> None:
        self.family = copy.copy(family)

    def __hash__(self) -> int:
        return hash(type(self.family))

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, _Frozen) and type(other.family) is type(self.family)
        return same and bool(eqx.tree_equal(vars(self.family), vars(other.family)))  # type: ignore[attr-defined]


class _OwnLoss(RowwiseLoss):
    frozen: _Frozen = eqx.field(static=True, kw_only=True)

    def _terms(self, eta: Array) -> Array:
        # A row of no weight takes the heaviest one's place, as its own loss may not be finite.
        weight: Any = self.sample_weight
        y, eta = (jnp.where(weight > 0, v, v[jnp.argmax(weight)]) for v in (self.y, eta))
        try:
            terms = self.frozen.family.loss(y, eta)
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
            raise TypeError(
                f"{self.frozen.family.name}.loss must be written in jax.numpy, with jnp.where for "
                "any branch, so that it can be differentiated."
            ) from error
        if jnp.shape(terms) != eta.shape:
            raise ValueError(
                f"{self.frozen.family.name}.loss returned shape {jnp.shape(terms)}, but must give "
                "one value for each row."
            )
        return terms.astype(eta.dtype)


class DerivedResponse(Response):
    core = _OwnLoss

    @property
    def separable(self) -> bool:
        return bool(self._best[1][self.weight > 0].all())

    @property
    def may_run_off(self) -> bool:
        return bool(self._best[1][self.weight > 0].any())

    def check_fittable(self) -> None:
        least = np.where(self.weight > 0, self.least_terms(), 0)
        for row in np.flatnonzero(~((least > _UNBOUNDED) & (least < np.inf)))[:1]:
            fault = "is never finite" if least[row] == np.inf else "has no least value"
            raise ValueError(f"{self.family.name}.loss {fault} for y[{row}] = {self.y[row]:g}.")

    def start(self) -> np.ndarray:
        return self._searched[0]

    def scales(self, start: np.ndarray) -> tuple[float, float]:
        eta = np.full((1, len(self.y)), start)
        curvature = float(self.average(np.abs(self.variances(eta)))[0])
        size = float(np.sqrt(self.average(self._scores(eta) ** 2))[0])
        return size + curvature * abs(float(start)), curvature or 1.0

    def least_terms(self) -> np.ndarray:
        return self._best[0]

    def variances(self, eta: np.ndarray) -> np.ndarray:
        """The observed second derivatives, as the expected ones cannot be derived."""
        return self.each_fit(_curvatures, eta) / np.where(self.weight > 0, self.share, 1)

    def score_variances(self, eta: np.ndarray, variances: np.ndarray, sizes: Any) -> np.ndarray:
        return np.where(self.is_likelihood(eta)[:, None], variances, self._scores(eta) ** 2)

    def is_likelihood(self, eta: np.ndarray) -> np.ndarray:
        """Under a likelihood, a score's variance is the curvature. Other losses soon show a gap."""
        curvature = self.variances(eta)
        gap = self._scores(eta) ** 2 - curvature
        mean = self.average(gap)
        error = np.sqrt(self.average((gap - mean[:, None]) ** 2) / self.num_observations)
        convex = np.all((curvature >= 0) | (self.weight == 0), 1)
        return self.counted & convex & (np.abs(mean) <= _STANDARD_ERRORS * error)

    def information(self, columns: np.ndarray, eta: np.ndarray) -> np.ndarray:
        hessian = (columns * self.row_curvature(eta[None])) @ columns.T
        values = np.linalg.eigvalsh(hessian)
        if not values[0] > -1e-9 * values[-1]:
            raise ValueError(f"{self.family.name}.loss does not curve upward at this fit.")
        return hessian

    def log_likelihood(self, eta: np.ndarray, size: int) -> float:
        raise ValueError(
            f"{self.family.name}.loss may leave out a constant of the log-likelihood. See the "
            "fit's deviance."
        )

    def total_misfit(self, deviance: float) -> float:
        return 0.0

    def kinds(self) -> np.ndarray:
        return self.y if self.separable else super().kinds()

    def _scores(self, eta: np.ndarray) -> np.ndarray:
        return self.slopes(eta) / np.where(self.weight > 0, self.share, 1)

    @cached_property
    def _best(self) -> list[np.ndarray]:
        """Each row's least loss, and whether that is only approached, toward infinity."""
        return [values[: len(self.y)] for values in self._searched[1:]]

    @cached_property
    def _searched(self) -> tuple[np.ndarray, ...]:
        return _search(self.loss())

    def _with_defaults(self) -> Self:
        return dataclasses.replace(self, family=copy.copy(self.family))  # theirs may yet change

    def _options(self) -> dict[str, Any]:
        return {"frozen": _Frozen(self.family)}


def _least(function: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """Each entry's minimizer and least value, by steps that double while they gain, or else halve.

    It needs only values, so it is safe wherever they overflow.
    """

    def value(x: Array) -> Array:
        return jnp.where(jnp.isfinite(found := function(x)), found, jnp.inf)

    def search(_: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, best, step = carry
        up, down = value(x + step), value(x - step)
        gains = jnp.minimum(up, down) < best
        x = jnp.where(gains, jnp.where(up < down, x + step, x - step), x)
        step = jnp.where(gains | (best == jnp.inf), jnp.minimum(2 * step, 1e30), step / 2)
        return x, jnp.minimum(best, jnp.minimum(up, down)), step

    return jax.lax.fori_loop(0, _SEARCHES, search, (start, value(start), jnp.ones_like(start)))[:2]


@kernel
def _search(loss: _OwnLoss) -> tuple[Array, Float[Array, "n"], Array]:
    """The best intercept; each row's least loss; and whether that does not rise further out."""
    zeros, whole = jnp.zeros_like(loss.y), losses.of_predictor(loss)
    start, _ = _least(lambda level: whole(zeros + level), jnp.zeros(()))
    eta, least = _least(loss._terms, zeros)
    further = loss._terms(2 * eta + jnp.sign(eta))
    return start, least, (eta != 0) & ~(further > least + 1e-9 * (1 + jnp.abs(least)))


@kernel
def _curvatures(loss: _OwnLoss, eta: Float[Array, "fits n"]) -> Float[Array, "fits n"]:
    gradient = jax.grad(losses.of_predictor(loss))
    return jax.vmap(lambda row: jax.jvp(gradient, (row,), (jnp.ones_like(row),))[1])(eta)
