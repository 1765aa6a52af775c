"""A penalty on singular values."""

from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree, Scalar

from nonconvex_ag.core.numerics import full_precision
from nonconvex_ag.core.numerics.tree import like
from nonconvex_ag.core.operators._base import OnEachLeaf, on
from nonconvex_ag.core.penalties import Penalty

Curve = Callable[[PyTree, Array], Array]


class Spectral(OnEachLeaf):
    """``penalty`` on the singular values of each matrix in ``x``.

    With `L1` it is the nuclear norm. With `MCP` or `SCAD` it gives low rank, and leaves the large
    singular values unshrunk. A leaf with more than two axes is a stack of matrices. ``penalty`` may
    have a ``ridge``, and no other option.

    Examples:
        >>> import jax.numpy as jnp, nonconvex_ag as ncag
        >>> float(Spectral(ncag.L1(0.5))(jnp.diag(jnp.array([1.0, -3.0]))))
        2.0
    """

    _options: ClassVar[tuple[str, ...]] = ("ridge",)

    def __init__(self, penalty: Penalty) -> None:
        super().__init__(penalty)
        if any(map(jnp.ndim, jax.tree.leaves(penalty.ridge))):
            raise ValueError("Spectral needs one ridge for all singular values, but got several.")

    def _derived(self, leaf: Array) -> list[Array]:
        return [jnp.linalg.svd(_matrix(leaf), compute_uv=False)]

    def _leaf_prox(self, leaf: Array, step: Any) -> Array:
        return _mapped((_matrix(leaf), (self._inner, jnp.asarray(step, float))), _shrunk)

    def _leaf_gradient(self, leaf: Array) -> Array:
        return _mapped((_matrix(leaf), self._inner), _slope)


def _shrunk(settings: tuple[Penalty, Scalar], values: Array) -> Array:
    return on(settings[0], values).prox(values, settings[1])


def _slope(penalty: Penalty, values: Array) -> Array:
    return on(penalty, values).smooth_gradient(values)


def _matrix(leaf: Array) -> Array:
    if leaf.ndim < 2:
        raise ValueError(
            f"Spectral needs matrices, but x has a leaf of shape {leaf.shape}. Leave it free with "
            'a prefix of penalties, such as {"w": Spectral(...), "b": None}.'
        )
    return leaf if leaf.itemsize >= 4 else leaf.astype(jnp.float32)


@eqx.filter_custom_jvp
@full_precision
def _mapped(inputs: tuple[Array, PyTree], curve: Curve) -> Array:
    """The matrix with ``curve`` applied to each singular value."""
    left, values, right = jnp.linalg.svd(inputs[0], full_matrices=False)
    return _scaled(left, curve(inputs[1], values)) @ right


@_mapped.def_jvp
@full_precision
def _mapped_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """By divided differences (Lewis and Sendov, 2005). They stay finite at repeated singular
    values, such as a low-rank matrix's zeros, where the derivative of the SVD itself does not.
    """
    ((matrix, settings), curve), ((move, changes), _) = primals, tangents
    left, values, right = jnp.linalg.svd(matrix, full_matrices=False)
    new, slope = jax.jvp(lambda s: curve(settings, s), (values,), (jnp.ones_like(values),))
    result = jnp.zeros_like(matrix)
    if jax.tree.leaves(changes):
        change = eqx.filter_jvp(lambda s: curve(s, values), (settings,), (changes,))[1]
        result += 0 if change is None else _scaled(left, change) @ right
    if move is not None:
        tiny = float(jnp.finfo(values.dtype).eps) ** 0.5 * values[..., :1]

        def divided(rise: Array, run: Array, limit: Array, least: Array) -> Array:
            apart = jnp.abs(run) > least
            return like(jnp.where(apart, rise / jnp.where(apart, run, 1), limit), matrix)

        def across(sign: int) -> Array:
            rise, run = (v[..., None] + sign * v[..., None, :] for v in (new, values))
            limit = (slope[..., None] + slope[..., None, :]) / 2
            return divided(rise, run, limit, tiny[..., None])

        to_left, to_right = _adjoint(left) @ move, move @ _adjoint(right)
        core, ratio = to_left @ _adjoint(right), divided(new, values, slope, tiny)
        inner = (across(-1) * (core + _adjoint(core)) + across(1) * (core - _adjoint(core))) / 2
        result += (left @ inner + _scaled(to_right - left @ core, ratio)) @ right
        result += _scaled(left, ratio) @ (to_left - core @ right)
    return _scaled(left, new) @ right, result


def _scaled(columns: Array, factors: Array) -> Array:
    return columns * like(factors, columns)[..., None, :]


def _adjoint(matrix: Array) -> Array:
    return jnp.conj(matrix.mT)
