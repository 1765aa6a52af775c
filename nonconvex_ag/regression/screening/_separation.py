"""Finding the columns whose coefficients have no finite best value.

Such a fit passes the KKT check only because the loss flattens toward infinity. So the curvature
has all but vanished in some direction, and going further that way does not raise the loss.
"""

import functools

import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from nonconvex_ag.core.losses import RowwiseLoss
from nonconvex_ag.core.newton import Linear
from nonconvex_ag.data.storage import inner_products
from nonconvex_ag.host import kernel, padded
from nonconvex_ag.regression.screening._working_set import Columns, WorkingSet

_WIDE = 3.0  # a range of the predictor that no fit with a finite minimum gains for nothing
_VANISHED = 10.0 ** np.arange(-11, -1, 1.5)  # levels of curvature, as shares of that at zero
_LARGEST = 2048  # the most coefficients whose Hessian is examined


def spread(working: WorkingSet, x: Float[np.ndarray, "capacity *classes"]) -> float:
    """The range of the predictor at ``x``, where that is on a scale without units."""
    if not working.response.may_run_off:
        return 0.0
    return np.ptp(working.predictor(x)[working.response.weight > 0])


def separating(working: WorkingSet, fit: np.ndarray, unheld: np.ndarray) -> Int[np.ndarray, "k"]:
    """Up to three columns that separate outcomes at a ``fit``, the chief one first.

    ``unheld`` marks the coefficients that no penalty or bound holds back.
    """
    used = np.flatnonzero((unheld | (fit != 0)).reshape(working.capacity, -1).any(1))
    large = len(used) * fit[0].size > _LARGEST
    if large or not unheld[1:].any() or spread(working, fit) < _WIDE:
        return np.empty(0, int)
    used, columns = working.dense(used)
    capacity = len(columns.values)
    x = padded(fit[used], capacity).ravel()
    free = np.flatnonzero(padded(unheld[used], capacity))
    here, first = (_curvature(working, columns, each, free) for each in (x, 0 * x))
    shares, directions = _relative_curvature(here, first)
    distances = x[free] @ first @ directions

    @functools.cache  # most fits never need it, and it compiles
    def ceiling() -> float:
        value = _value(columns, x)
        return value + 1e-12 * (1 + abs(value))

    for count in np.unique(np.searchsorted(shares, _VANISHED)):
        move = np.zeros_like(x)
        move[free] = directions[:, :count] @ distances[:count]
        whole = np.zeros_like(fit)
        whole[used] = move.reshape(capacity, *whole.shape[1:])[: len(used)]
        if spread(working, whole) >= _WIDE and _value(columns, x + move) <= ceiling():
            size = np.abs(whole.reshape(len(whole), -1)).max(1) * working.norm
            size[working.column < 0] = 0
            return working.column[np.argsort(-size)[: min(3, np.sum(size > size.max() / 4))]]
    return np.empty(0, int)


def _curvature(
    working: WorkingSet, columns: Columns, x: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The loss's curvature at ``x`` in the entries ``free``. Where it can, it compiles nothing."""
    response = working.response
    if response.width or not isinstance(columns.loss, RowwiseLoss):
        return _hessian(columns, x)[np.ix_(free, free)]
    values = np.asarray(columns.values)[:, : len(response.y)]
    eta = working.start + x @ values
    return inner_products(values, np.abs(response.row_curvature(eta[None])[0]), free)


def _relative_curvature(here: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of ``here`` against ``first``, increasing, and their vectors."""
    unit = 1 / np.sqrt(np.where(first.diagonal() > 0, first.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(first * np.outer(unit, unit))
    kept = values > 1e-6  # the rest are the directions of collinear columns
    basis = unit[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    values, vectors = np.linalg.eigh(basis.T @ np.nan_to_num(here) @ basis)
    return values, basis @ vectors


@kernel
def _hessian(columns: Columns, x: Array) -> Array:
    return Linear(*columns).hessian(x)


@kernel
def _value(columns: Columns, x: Array) -> Scalar:
    return Linear(*columns).at(x).value
