"""The paper's baseline: Breheny and Huang's (2011) coordinate descent, compiled."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

from nonconvex_ag import prox
from nonconvex_ag.core.numerics import Params
from nonconvex_ag.core.numerics.tree import like
from nonconvex_ag.core.penalties import L1, MCP, SCAD
from nonconvex_ag.data.inputs import choice


class CoordinateFit(NamedTuple):
    """The last iterate, the sweeps taken, and whether the last one moved less than ``tol``."""

    x: Params
    num_sweeps: Int[Array, ""]
    converged: Bool[Array, ""]


def coordinate_descent(
    X: Float[Array, "n p"],
    y: Float[Array, "n"],
    penalty: L1 | MCP | SCAD,
    *,
    model: str = "linear",
    x0: Params | None = None,
    tol: float = 1e-4,
    max_sweeps: int = 10_000,
) -> CoordinateFit:
    """Sweep over the intercept and the columns until no coefficient moves by ``tol``.

    As in ncvreg, columns are taken to be standardized, and the logistic model reweights the rows
    before each sweep and rescales each coordinate by its curvature. That makes SCAD and MCP less
    concave, so its logistic fits minimize the stated objective only for the lasso.
    """
    choice("model", model, ("linear", "logistic"))
    names = "weights", "ridge", "groups", "lower", "upper"
    if type(penalty) not in (L1, MCP, SCAD) or any(getattr(penalty, n) is not None for n in names):
        raise ValueError(
            "penalty must be L1, MCP or SCAD, with no weights, ridge, groups or bounds."
        )
    X = jnp.asarray(X, jnp.result_type(X, float))
    if X.ndim != 2 or jnp.shape(y) != X.shape[:1]:
        raise ValueError(
            f"X has shape {X.shape} and y {jnp.shape(y)}; they must be (n, p) and (n,)."
        )
    x0 = Params(jnp.zeros(X.shape[1]), jnp.zeros(())) if x0 is None else x0
    y, penalty, x0 = jax.tree.map(lambda leaf: like(leaf, X), (jnp.asarray(y), penalty, x0))
    return _descend(X, y, penalty, x0, tol, max_sweeps, model)


@functools.partial(jax.jit, static_argnames="model")
def _descend(
    X: Array, y: Array, penalty: Any, x0: Params, tol: Any, max_sweeps: Any, model: str
) -> CoordinateFit:
    columns = X.T

    def threshold(z: Scalar, step: Any) -> Scalar:
        if isinstance(penalty, L1):
            return prox.l1(z, penalty.lam, step)
        operator = prox.mcp if isinstance(penalty, MCP) else prox.scad
        return operator(z, penalty.lam, penalty.gamma, step)

    def sweep(carry: tuple[CoordinateFit, Array]) -> tuple[CoordinateFit, Array]:
        ((coef, intercept), count, _), eta = carry
        mean = eta if model == "linear" else jax.nn.sigmoid(eta)
        weight = jnp.ones_like(eta) if model == "linear" else jnp.maximum(mean * (1 - mean), 1e-4)

        def update(residual: Array, inputs: tuple[Array, Scalar]) -> tuple[Array, Scalar]:
            column, old = inputs
            curvature = jnp.maximum(jnp.mean(weight * column**2), 1e-30)
            z = jnp.mean(column * residual) + curvature * old
            new = (
                threshold(z / curvature, 1 / curvature)
                if model == "linear"
                else threshold(z, 1) / curvature
            )
            return residual - (new - old) * weight * column, new

        shift = jnp.sum(y - mean) / jnp.sum(weight)
        residual, new = jax.lax.scan(update, y - mean - shift * weight, (columns, coef))
        settled = jnp.all(jnp.abs(new - coef) < tol) & (jnp.abs(shift) < tol)
        fit = CoordinateFit(Params(new, intercept + shift), count + 1, settled)
        return fit, eta + (y - mean - residual) / weight

    def unfinished(carry: tuple[CoordinateFit, Array]) -> Bool[Array, ""]:
        return ~carry[0].converged & (carry[0].num_sweeps < max_sweeps)

    start = CoordinateFit(x0, jnp.int32(0), jnp.array(False)), X @ x0.coef + x0.intercept
    return jax.lax.while_loop(unfinished, sweep, start)[0]
