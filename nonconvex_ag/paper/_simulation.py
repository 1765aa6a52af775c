"""The paper's simulated regressions."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from nonconvex_ag.core.losses import EXACT
from nonconvex_ag.core.numerics import Requirement, above, enforce
from nonconvex_ag.data.inputs import choice

# The means and standard deviations of the five blocks, and the four signals of one replicate.
_BLOCKS = {
    "linear": ([0.5, 5, 10, 20, 50], [1, 2, 3, 4, 5]),
    "logistic": ([0.5, 0.5, -0.5, -0.5, 1], [1, 1, 1, 1, 1]),
}
_SINGLE = {"linear": [2, -2, 8, -8], "logistic": [0.5, -0.5, 0.8, -0.8]}


class Simulation(NamedTuple):
    """A data set, with the true coefficients and the noise's standard deviation."""

    X: Float[Array, "n p"]
    y: Float[Array, "n"]
    coef: Float[Array, "p"]
    sigma: Scalar


def simulate(
    key: PRNGKeyArray,
    n: int,
    *,
    model: str = "linear",
    design: str = "blocks",
    p: int | None = None,
    tau: Any = 0.5,
    snr: Any = 5.0,
    intercept: Any = 0.0,
) -> Simulation:
    """Draw one data set. The function is pure: vmap it over keys for replicates.

    Rows are normal with ``Sigma[i, j] = tau**|i - j|``, drawn by a recursion that never forms
    Sigma. Columns are then standardized. Normal noise is added to the linear predictor, in the
    logistic model too, before the draw of y.

    Args:
        key: A PRNG key.
        n: The number of rows.
        model: ``"linear"`` or ``"logistic"``.
        design: ``"blocks"``: five evenly spaced blocks of ten random signals. ``"single"``: four
            fixed signals in the first columns, as in the single-replicate figures.
        p: The number of columns; by default the paper's 2,050 or 2,004.
        tau: The correlation of neighbouring columns.
        snr: ``coef @ Sigma @ coef / sigma**2``, a ratio of variances.
        intercept: The true intercept.
    """
    choice("model", model, _BLOCKS)
    default, least = (
        (2050, 50) if choice("design", design, ("blocks", "single")) == "blocks" else (2004, 4)
    )
    p = default if p is None else p
    correlation = Requirement("tau", tau, lambda tau: abs(tau) < 1, "in (-1, 1)")
    enforce([correlation, above("snr", snr, 0), above("n", n, 1), above("p", p, least - 1)])
    return _simulate(key, n, p, model, design, tau, snr, intercept)


@functools.partial(jax.jit, static_argnums=(1, 2, 3, 4))
def _simulate(
    key: PRNGKeyArray, n: int, p: int, model: str, design: str, tau: Any, snr: Any, intercept: Any
) -> Simulation:
    for_X, for_coef, for_noise, for_y = jax.random.split(key, 4)
    if design == "blocks":
        support = (np.linspace(0, p - 10, 5).astype(int)[:, None] + np.arange(10)).ravel()
        mean, sd = jnp.repeat(jnp.array(_BLOCKS[model], float), 10, axis=1)
        signal = mean + sd * jax.random.normal(for_coef, (50,))
    else:
        support, signal = np.arange(4), jnp.array(_SINGLE[model], float)
    tau = jnp.asarray(tau, float)

    def next_column(last: Array, fresh: Array) -> tuple[Array, Array]:
        column = tau * last + jnp.sqrt(1 - tau**2) * fresh
        return column, (column - column.mean()) / column.std()

    fresh = jax.random.normal(for_X, (p + 1, n))
    columns = jax.lax.scan(next_column, fresh[0], fresh[1:])[1]
    covariance = tau ** jnp.array(np.abs(support[:, None] - support), float)
    sigma = jnp.sqrt(jnp.sum(jnp.outer(signal, signal) * covariance) / snr)
    y = intercept + jnp.matmul(signal, columns[support], precision=EXACT)
    y += sigma * jax.random.normal(for_noise, (n,))
    if model == "logistic":
        y = jax.random.bernoulli(for_y, jax.nn.sigmoid(y)).astype(y.dtype)
    return Simulation(columns.T, y, jnp.zeros(p).at[support].set(signal), sigma)
