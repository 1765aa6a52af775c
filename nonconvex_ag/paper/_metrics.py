"""How the paper scores a fit, and summarizes replicates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray, Scalar


class Recovery(NamedTuple):
    """How well an estimate recovers the true coefficients.

    Attributes:
        scaled_error: The squared norm of the error, over that of the truth.
        ppv: The share of the selected variables that are signals; NaN if none is selected.
        npv: The share of the others that are not signals.
        active_size: The number selected.
    """

    scaled_error: Array
    ppv: Array
    npv: Array
    active_size: Array


def recovery(estimate: ArrayLike, truth: ArrayLike, *, count_intercept: bool = False) -> Recovery:
    """Score ``estimate`` along its last axis, so that a whole path can be scored at once.

    The paper's tables count the intercept as one false selection; ``count_intercept`` does too.
    """
    estimate, truth = jnp.broadcast_arrays(jnp.asarray(estimate, float), jnp.asarray(truth, float))
    chosen, signal = estimate != 0, truth != 0
    size = chosen.sum(-1) + int(count_intercept)
    error = jnp.sum((estimate - truth) ** 2, -1) / jnp.sum(truth**2, -1)
    ppv = jnp.sum(chosen & signal, -1, float) / size.astype(float)
    return Recovery(
        error, ppv, jnp.sum(~chosen & ~signal, -1, float) / jnp.sum(~chosen, -1, float), size
    )


def median_interval(
    key: PRNGKeyArray, values: ArrayLike, *, level: float = 0.95, resamples: int = 1000
) -> tuple[Scalar, Scalar, Scalar]:
    """The median of a vector, and the ends of its percentile bootstrap interval."""
    values = jnp.asarray(values, float)
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"values has shape {values.shape}, but must be a vector, not empty.")
    medians = jnp.median(jax.random.choice(key, values, (resamples, len(values))), axis=1)
    low, high = jnp.quantile(medians, jnp.array([1 - level, 1 + level]) / 2)
    return jnp.median(values), low, high
