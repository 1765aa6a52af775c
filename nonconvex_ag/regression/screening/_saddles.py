"""Leaving the saddles that symmetric data lead AG to."""

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag.data.storage import support
from nonconvex_ag.regression.screening._terms import Terms

_EQUAL = 2e-6  # steps round in float32, so that is how far equal coefficients drift apart


def unbalance(
    terms: Terms,
    column: Int[np.ndarray, "positions"],
    fits: Float[np.ndarray, "fits positions *classes"],
    lambdas: Float[np.ndarray, "fits"],
) -> tuple[int, Float[np.ndarray, "positions *classes"]] | None:
    """Find the first fit in which groups reach the penalty's curved part with equal size.

    Equality means that the data treat them alike, and then so does AG, even along a ridge between
    two minima. Returns the fit's index, and a start with all but the first halved. From there AG
    returns only to a minimum.
    """
    if not terms.shape.concave or len(fits) == 0:
        return None
    positions = support(fits)
    positions = positions[np.argsort(column[positions])]  # X's order says who is first
    positions = positions[column[positions] >= 0]
    if positions.size == 0:
        return None
    x = fits[:, positions].reshape(len(fits), -1)
    group = np.repeat(terms.group[column[positions]], x.shape[1] // len(positions))
    if terms.grouped:  # the entries of a group share one size
        group, owner = np.unique(group, return_inverse=True)
        size = np.sqrt([np.bincount(owner, row**2) for row in x])
    else:
        owner, size = np.arange(len(group)), np.abs(x)

    lam = np.outer(lambdas * terms.l1_ratio * (1 - terms.within), terms.weight[group])
    curved = terms.shape.may_bend(size, lam / terms.shape.kink)
    curved[1:] &= ~curved[:-1]
    ordered = np.sort(np.where(curved, size, np.nan), axis=1)
    ties = np.diff(ordered, axis=1) <= _EQUAL * ordered[:, 1:]
    if not ties.any():
        return None
    row = int(ties.any(1).argmax())
    factor = np.ones(size.shape[1])
    for value in ordered[row, 1:][ties[row]]:
        equal = curved[row] & (abs(size[row] - value) <= 2 * _EQUAL * value)
        factor[np.flatnonzero(equal)[1:]] = 0.5
    start = fits[row].copy()
    start[positions] *= factor[owner].reshape(-1, *fits.shape[2:])
    return row, start
