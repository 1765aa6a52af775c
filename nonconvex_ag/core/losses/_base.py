"""What every loss of a linear predictor shares."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from nonconvex_ag.core.losses._columns import ScaledColumns, is_jax_sparse, product
from nonconvex_ag.core.numerics import (
    Params,
    Requirement,
    enforce,
    nonnegative,
    refuse_if_forked,
    tree,
)
from nonconvex_ag.core.numerics.tree import like

Loss = Callable[..., Scalar]


def as_data(value: Any) -> Any:
    """Put data on the device once. It is a copy, as a CPU could share the caller's array."""
    if value is None or is_jax_sparse(value) or isinstance(value, jax.Array):
        return value
    refuse_if_forked()
    value = as_rows(value) if hasattr(value, "to_numpy") else value
    return value if getattr(value, "dtype", None) == np.dtype(object) else jnp.array(value)


def as_rows(value: Any) -> Any:
    """Keep a copy of a vector on the host, so that it is checked even inside jit."""
    if value is None or isinstance(value, jax.Array):
        return value
    array = np.array(value)
    with contextlib.suppress(TypeError, ValueError):  # if it fails, the loss names the argument
        array = array.astype(float) if array.dtype == object else array
    return array


class _MatchesRows(type(eqx.Module)):  # type: ignore[misc]
    """A loss reads rows by position, so it refuses pandas objects whose indexes differ."""

    def __call__(cls, *args: Any, **options: Any) -> Any:
        indexes = [each.index for each in (*args, *options.values()) if hasattr(each, "iloc")]
        for index in indexes[1:]:
            if (
                not index.equals(indexes[0])
                and len(index) == len(indexes[0])
                and index.isin(indexes[0]).all()
            ):
                raise ValueError(
                    f"The data given to {cls.__name__} have their rows in different orders. "
                    "Align them first, as in y.loc[X.index]."
                )
        return super().__call__(*args, **options)


class LinearLoss(eqx.Module, metaclass=_MatchesRows):
    """A loss that sees its parameters only through ``X @ coef + intercept + offset``.

    The regression engine forms that predictor itself: it passes None for X, and calls
    `of_predictor`.
    """

    X: Float[Any, "n p"] = eqx.field(converter=as_data)
    y: Any = eqx.field(converter=as_rows)
    sample_weight: Array | None = eqx.field(default=None, kw_only=True, converter=as_rows)
    offset: Array | None = eqx.field(default=None, kw_only=True, converter=as_rows)

    _quadratic: ClassVar[bool] = False
    _saturates: ClassVar[bool] = False  # whether its least value may be reached only at infinity
    _ignores_shifts: ClassVar[bool] = False  # whether a constant in the predictor changes nothing

    def __check_init__(self) -> None:
        if self.X is not None and self.X.ndim != 2:
            raise ValueError(f"X has shape {self.X.shape}, but must be a matrix (rows, features).")
        rows = len(self.y) if self.X is None else self.X.shape[0]
        for name, shapes in self._allowed_shapes(rows).items():
            value = getattr(self, name)
            if value is not None and value.shape not in shapes:
                raise ValueError(
                    f"{name} has shape {value.shape}, but X has {rows} rows, so "
                    f"{type(self).__name__} needs {shapes[0]}."
                )
        for name in ("X", "y", "sample_weight", "offset"):
            dtype = getattr(getattr(self, name), "dtype", np.dtype(float))
            if dtype.kind in "cOUS":
                raise TypeError(
                    f"{name} has dtype {dtype}, but must hold real numbers, none missing."
                )
        enforce(self._requirements())
        # Traced data that is not finite needs no flag, as it makes the loss so.
        dense = None if is_jax_sparse(self.X) else self.X
        given = {"X": dense, "y": self.y, "offset": self.offset}
        enforce(Requirement(name, value, _is_finite, "finite") for name, value in given.items())

    def __call__(self, x: Array | Params) -> Scalar:
        """The loss at a coefficient array (no intercept) or at `Params`."""
        return of_predictor(self)(self._predictor(x))

    def _prepared(self) -> Callable[[Array], Scalar]:
        """`_of_link`, with whatever does not depend on the predictor computed beforehand."""
        return self._of_link

    def _of_link(self, eta: Array) -> Scalar:
        raise NotImplementedError

    def _hessian(
        self, columns: Float[Array, "k n"], eta: Array, rough: bool
    ) -> Float[Array, "k k"]:
        """In the coefficients of ``columns``. It only guides steps, so it need not be exact."""
        times = jax.linearize(jax.grad(self._prepared()), eta)[1]
        return jax.lax.map(times, columns, batch_size=16) @ columns.T

    def _majorizer(self, x: Array | Params) -> Scalar:
        """A function whose Hessian bounds the loss's everywhere, or else the loss itself."""
        return self(x)

    def _least(self, dtype: Any) -> Scalar:
        """If it `_saturates`, its least value; or NaN if for this ``y`` that is within reach."""
        return jnp.zeros((), dtype)

    def _predictor(self, x: Array | Params) -> Array:
        coef = jnp.asarray(x.coef if isinstance(x, Params) else x)
        if jnp.iscomplexobj(coef):
            raise TypeError("The coefficients are complex, but must be real.")
        coef = coef.astype(tree.scalar_dtype((coef, self.X)))
        self._check_coef(coef.shape)
        eta = product(self.X, coef)
        if isinstance(x, Params):
            eta += jnp.broadcast_to(like(x.intercept, eta), eta.shape)
        return eta

    def _mean(self, values: Float[Array, "n"]) -> Scalar:
        if self.sample_weight is None:
            return jnp.mean(values)
        weight = like(self.sample_weight, values)
        return jnp.sum(values * (weight / jnp.sum(weight)))

    def _counted(self, eta: Array) -> Array:
        """``eta`` with rows of zero weight at 0, where they cannot overflow."""
        if self.sample_weight is None:
            return eta
        return jnp.where((like(self.sample_weight, eta) > 0) | (eta < 50), eta, 0)

    def _check_coef(self, shape: tuple[int, ...]) -> None:
        if shape != self.X.shape[1:]:
            raise ValueError(
                f"The coefficients have shape {shape}, but X has {self.X.shape[1]} columns."
            )

    def _allowed_shapes(self, rows: int) -> dict[str, list[tuple[int, ...]]]:
        return {"y": [(rows,)], "sample_weight": [(rows,)], "offset": [(rows,)]}

    def _requirements(self) -> Iterator[Requirement]:
        yield nonnegative("sample_weight", self.sample_weight)


# What the other packages use. These are functions so that the public classes gain no such names.


def of_predictor(loss: LinearLoss) -> Callable[[Array], Scalar]:
    """The loss as a function of the linear predictor less the offset. Make it outside any loop."""
    of_link = loss._prepared()
    return lambda eta: of_link(_link(loss, eta))


def is_built_in(loss: Any) -> bool:
    """Whether it is one of ours as it comes, and so sees its parameters only through X."""
    return type(loss).__call__ is LinearLoss.__call__


def predictor(loss: LinearLoss, x: Array | Params) -> Float[Array, "n *classes"]:
    """Less the offset."""
    return loss._predictor(x)


def predictor_shape(loss: LinearLoss, x: Array | Params) -> tuple[int, ...]:
    return jax.eval_shape(loss._predictor, x).shape


def spread(loss: LinearLoss, x: Array | Params) -> Scalar:
    """The range of the predictor, over the rows that have weight."""
    eta = loss._predictor(x)
    counted = jnp.broadcast_to(row_shares(loss, eta.dtype) > 0, eta.shape[::-1]).T
    return jnp.max(jnp.where(counted, eta, -jnp.inf)) - jnp.min(jnp.where(counted, eta, jnp.inf))


def row_shares(loss: LinearLoss, dtype: Any) -> Float[Array, "n"]:
    """Each row's weight, as a share of them all."""
    given = loss.sample_weight
    weight = jnp.ones(len(loss.y), dtype) if given is None else jnp.asarray(given).astype(dtype)
    return weight / jnp.sum(weight)


def is_centered(loss: LinearLoss, x: Array | Params) -> bool:
    """Whether a shift of a column changes no fit."""
    own = isinstance(x, Params) and jnp.shape(x.intercept) == jnp.shape(x.coef)[1:]
    return own or loss._ignores_shifts


def unscaled(loss: LinearLoss) -> tuple[Any, Any]:
    """X as the caller gave it, and what its columns are divided by."""
    return (loss.X.raw, loss.X.scale) if isinstance(loss.X, ScaledColumns) else (loss.X, 1.0)


def may_saturate(loss: Any) -> bool:
    return is_built_in(loss) and loss._saturates


def least_loss(loss: LinearLoss, dtype: Any) -> Scalar | None:
    """The value that the loss approaches only as its coefficients grow without limit, if any."""
    return loss._least(dtype) if loss._saturates else None


def row_terms(loss: Any, eta: Array) -> Float[Array, "n"]:
    """Each row's part of the loss, for a unit of its weight."""
    return loss._terms(_link(loss, eta))


def hessian(loss: LinearLoss, columns: Any, eta: Array, rough: bool) -> Float[Array, "size size"]:
    """The Hessian in the coefficients of ``columns``; with classes, each column's in turn.

    If it may be ``rough``, a large one is summed in float32. A `RowwiseLoss` also takes
    `SparseColumns`.
    """
    return loss._hessian(columns, _link(loss, eta), rough)


def is_quadratic(loss: LinearLoss) -> bool:
    return loss._quadratic


def majorizer(loss: Any) -> Callable[..., Scalar]:
    return loss._majorizer if isinstance(loss, LinearLoss) else loss


def requirements(loss: Any) -> Iterator[Requirement]:
    return loss._requirements() if isinstance(loss, LinearLoss) else iter(())


def _link(loss: LinearLoss, eta: Array) -> Array:
    return eta if loss.offset is None else eta + like(loss.offset, eta)


def _is_finite(values: Any) -> Any:
    return values.__array_namespace__().isfinite(values)
