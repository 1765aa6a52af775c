"""Measures of how well fits predict held-out rows."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int

from nonconvex_ag.regression._families import Cox, Response

# Each metric's families (None for all), and whether more is better.
METRICS: dict[str, tuple[tuple[str, ...] | None, bool]] = {
    "deviance": (None, False),
    "misclassification": (("binomial", "multinomial"), False),
    "auc": (("binomial",), True),
    "concordance": (("cox",), True),
}


def score(
    metric: str,
    response: Response,
    predict: Callable[[Int[np.ndarray, "rows"]], Float[np.ndarray, "fits rows *classes"]],
    train: Bool[np.ndarray, "n"],
    test: Bool[np.ndarray, "n"],
) -> Float[np.ndarray, "fits"]:
    """Each fit's score on the ``test`` rows; NaN if they hold no pair to rank."""
    held = response.on_rows(test)
    if metric == "deviance" and isinstance(response, Cox):
        # Verweij and van Houwelingen's measure: a few rows have no useful risk sets of their own.
        eta = predict(np.arange(len(test)))
        parts = response.on_rows(train | test), response.on_rows(train)
        both, kept = (part.average(part.deviances(eta)) * part.weight.sum() for part in parts)
        return (both - kept) / held.weight.sum()

    # The other rows stay as zeros, so that folds of any size share compiled code.
    tested = predict(np.flatnonzero(test))
    eta = np.zeros((len(tested), len(test), *response.width))
    eta[:, test] = tested
    if metric == "deviance":
        return held.average(held.deviances(eta))

    eta = eta if response.offset is None else eta + response.offset
    if metric == "misclassification":
        return held.average((eta.argmax(-1) if eta.ndim == 3 else eta > 0) != response.y)
    y, weight = response.y[test], response.weight[test]
    time, event = (-y, y) if metric == "auc" else y.T  # AUC ranks each 1 against each 0
    order = 2 * np.unique(time, return_inverse=True)[1] + (event == 0)
    return np.array([_concordance(order, event, weight, risk) for risk in eta[:, test]])


def _concordance(
    order: np.ndarray, event: np.ndarray, weight: np.ndarray, risk: np.ndarray
) -> float:
    """The share of pairs, an event and a row later in ``order``, where the event has more risk.

    Each pair first differs at one bit of ``order``, so a sort for each bit counts them all.
    """
    rank, agreeing, pairs = np.unique(risk, return_inverse=True)[1], 0.0, 0.0
    for bit in range(int(order.max()).bit_length()):
        later, block = (order >> bit) & 1, (order >> (bit + 1)) * len(rank)
        keys = block + rank
        places = np.stack([block, keys, keys + 1, block + len(rank)])
        start, less, up_to, end = _weight_below(keys, weight * later, places)
        earlier = weight * event * (1 - later)
        agreeing += earlier @ ((less + up_to) / 2 - start)
        pairs += earlier @ (end - start)
    return agreeing / pairs if pairs > 0 else np.nan


def _weight_below(keys: Int[np.ndarray, "n"], weight: np.ndarray, places: np.ndarray) -> np.ndarray:
    order = np.argsort(keys)
    return np.concatenate([[0], np.cumsum(weight[order])])[np.searchsorted(keys[order], places)]
