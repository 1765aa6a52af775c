"""Measures of how well fits predict held-out rows."""

import numpy as np
from jaxtyping import Float, Int

from nonconvex_ag.families._response import Predictor, Response

# Each metric, and whether more is better.
METRICS = {"deviance": False, "misclassification": False, "auc": True, "concordance": True}


def score(
    metric: str, predict: Predictor, train: Response, test: Response
) -> Float[np.ndarray, "fits"]:
    """Each fit's score on the rows that ``test`` gives weight; NaN if they hold no pair to rank."""
    test = test.trained_on(train, predict)
    if metric == "deviance":
        return test.held_out_deviance(predict, train)
    rows = np.flatnonzero(test.weight)
    y, weight, eta = test.y[rows], test.weight[rows], predict(rows)
    eta = eta if test.offset is None else eta + test.offset[rows]
    if metric == "misclassification":
        return np.average(likeliest(test.means(eta)) != y, 1, weight)
    *start, stop, event = (-y, y) if metric == "auc" else y.T  # AUC ranks each 1 against each 0
    stratum = np.unique(
        0 * rows if test.strata is None else test.strata[rows], return_inverse=True
    )[1]
    if start:  # a censored copy at its start, of negative weight, cancels a row until it enters
        stop, event, weight = np.r_[stop, start[0]], np.r_[event, 0 * event], np.r_[weight, -weight]
        stratum, eta = np.tile(stratum, 2), np.tile(eta, 2)
    order = 2 * np.unique(stop, return_inverse=True)[1] + (event == 0)
    return np.array([_concordance(order, stratum, event, weight, risk) for risk in eta])


def likeliest(chances: Float[np.ndarray, "fits n *classes"]) -> Int[np.ndarray, "fits n"]:
    """Each row's class, from the chance of each, or of the second of two."""
    return chances.argmax(-1) if chances.ndim == 3 else (chances > 0.5).astype(int)


def _concordance(
    order: np.ndarray, stratum: np.ndarray, event: np.ndarray, weight: np.ndarray, risk: np.ndarray
) -> float:
    """The share of pairs, an event and a later row of its stratum, where the event has more risk.

    Each pair first differs at one bit of ``order``, so a sort for each bit counts them all.
    """
    bits = int(order.max()).bit_length()
    order = order + (stratum << bits)
    rank, agreeing, pairs = np.unique(risk, return_inverse=True)[1], 0.0, 0.0
    for bit in range(bits):
        later, block = (order >> bit) & 1, (order >> (bit + 1)) * len(rank)
        keys = block + rank
        places = np.stack([block, keys, keys + 1, block + len(rank)])
        start, less, up_to, end = _weight_below(keys, weight * later, places)
        earlier = weight * event * (1 - later)
        agreeing += earlier @ ((less + up_to) / 2 - start)
        pairs += earlier @ (end - start)
    return agreeing / pairs if pairs > 1e-9 * weight.max() ** 2 else np.nan


def _weight_below(keys: Int[np.ndarray, "n"], weight: np.ndarray, places: np.ndarray) -> np.ndarray:
    order = np.argsort(keys)
    return np.concatenate([[0], np.cumsum(weight[order])])[np.searchsorted(keys[order], places)]
