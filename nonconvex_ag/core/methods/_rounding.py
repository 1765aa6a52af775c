"""The certificate for a loss whose curvature is not known, so that its rounding is measured."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree, Scalar

from nonconvex_ag.core import penalties
from nonconvex_ag.core.losses import Loss
from nonconvex_ag.core.numerics import tree
from nonconvex_ag.core.penalties import Penalty
from nonconvex_ag.core.problem import Certificate, Tolerance

_NUDGE = 6  # x moves by this many roundings, and the gradient's response counts as many times
_SHORTEST = 100  # a step may be this many times shorter than the curvature calls for
_ACCURACY = 1e-4  # the relative error in x that one entry's rounding may excuse in another
_LONGEST = 1e6  # the most by which the step that certifies may be longer than the method's
_PROBES = 3  # so that no entry's response is small by chance
_SCRAMBLE = np.uint32(2654435761)  # the golden ratio's share of 2**32, which deals signs evenly


def measured_certificate(
    loss: Loss,
    penalty: Penalty,
    tolerance: Tolerance,
    lam: Scalar,
    x: PyTree,
    x0: PyTree,
    omega: Scalar,
) -> tuple[Scalar, Certificate]:
    """The loss at ``x``, which is NaN unless its gradient is finite, and the certificate."""
    value, gradient = jax.value_and_grad(loss)(x)
    value = jnp.where(tree.max_norm(gradient) < jnp.inf, tree.like(value, omega), jnp.nan)
    rounding = _rounding(loss, x, gradient, x0) if tolerance.atol is None else tree.scale(0, x)
    if not penalties.traits(penalty).of_magnitudes:
        return value, _of_operator(penalty, tolerance, lam, x, gradient, rounding, omega)
    allowed = penalties.map_leaves(
        penalty, lambda on, r: tolerance.allowed(lam, on.lam, r), rounding
    )
    residual = penalties.map_leaves(
        penalty, lambda on, *each: Certificate.of(on, *each).residual, x, gradient, allowed
    )
    return value, Certificate(residual, allowed)


def _of_operator(
    penalty: Penalty,
    tolerance: Tolerance,
    lam: Scalar,
    x: PyTree,
    gradient: PyTree,
    rounding: PyTree,
    omega: Scalar,
) -> Certificate:
    """An operator mixes the entries, so one's rounding blurs the residuals of the others.

    But beside a large column that blur would excuse anything in the small ones. So it counts only
    as far as the flattest entry can bear it.
    """
    eps, size = tree.epsilon(x), tree.max_norm(x)
    own = penalties.map_leaves(penalty, lambda on, r: tolerance.allowed(lam, on.lam, r), rounding)
    wanted = penalties.map_leaves(penalty, lambda on, x: tolerance.allowed(lam, on.lam, 0 * x), x)
    shared, blur = tree.max_norm(wanted), _NUDGE * eps * size / omega
    if tolerance.atol is None:
        excused = eps**0.5 * tree.max_norm(gradient) + _SHORTEST * tree.max_norm(rounding)
        bearable = shared + _ACCURACY * size * _least_curvature(rounding, x)
        shared = jnp.fmin(tree.max_norm(own) + jnp.minimum(blur, excused), bearable)
    if penalties.traits(penalty).own_kkt:
        return Certificate(tree.max_norm(penalty.kkt(x, gradient)), shared)

    # A step too short to move x would show no residual at all.
    longer = jnp.clip(jnp.where(blur > 0, blur / shared, 1), 1, _LONGEST)
    mapping = penalties.gradient_mapping(penalty, x, gradient, longer * omega)
    unseen = jnp.where(longer < _LONGEST, 0, blur / _LONGEST)
    return Certificate(
        jax.tree.map(lambda leaf: jnp.maximum(jnp.abs(leaf), tree.like(unseen, leaf)), mapping),
        jax.tree.map(lambda leaf: jnp.maximum(leaf, tree.like(shared, leaf)), own),
    )


def _least_curvature(rounding: PyTree, x: PyTree) -> Scalar:
    """The least response of an entry's gradient, over the nudge that the entry was given."""
    unit, dtype = _NUDGE**2 * tree.epsilon(x), tree.scalar_dtype(x)

    def least(response: Array, leaf: Array) -> Scalar:
        known = (response > 0) & (leaf != 0)
        rate = response / jnp.where(known, unit * jnp.abs(leaf), 1)
        return jnp.min(jnp.where(known, rate, jnp.inf), initial=jnp.inf).astype(dtype)

    return functools.reduce(jnp.minimum, jax.tree.leaves(jax.tree.map(least, rounding, x)))


def _rounding(loss: Loss, x: PyTree, gradient: PyTree, x0: PyTree) -> PyTree:
    """How far a few dozen roundings of ``x`` would move each entry of the gradient.

    It is measured at ``x`` itself, so a wild start cannot inflate it. A trace of ``x0`` keeps it
    positive when the solution is zero. Patterns of signs keep the entries' effects from cancelling.
    """
    eps = tree.epsilon(x)
    size = jax.tree.map(lambda a, b: _NUDGE * eps * (jnp.abs(a) + eps**0.5 * jnp.abs(b)), x, x0)

    def nudged(leaf: Array, size: Array, pattern: Array) -> Array:
        position = jnp.arange(leaf.size, dtype=jnp.uint32).reshape(leaf.shape)
        return leaf + jnp.where((position * _SCRAMBLE * pattern) >> 31 == 0, size, -size)

    def probe(pattern: Array, most: PyTree) -> PyTree:
        near = jax.grad(loss)(jax.tree.map(lambda a, s: nudged(a, s, pattern), x, size))
        return jax.tree.map(lambda m, a, b: jnp.fmax(m, jnp.abs(a - b)), most, near, gradient)

    most = jax.lax.fori_loop(jnp.uint32(0), jnp.uint32(_PROBES), probe, tree.scale(0, gradient))
    return jax.tree.map(lambda m: jnp.where(jnp.isfinite(m), _NUDGE * m, 0), most)
