"""Splitting rows into folds."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from nonconvex_ag.design import Matrix
from nonconvex_ag.families import Response
from nonconvex_ag.inputs import as_count, as_labels


class Fold(NamedTuple):
    train: Bool[np.ndarray, "n"]
    test: Bool[np.ndarray, "n"]


def make_folds(folds: Any, seed: Any, matrix: Matrix, response: Response) -> list[Fold]:
    """From a count, a label for each row, or pairs of training and test rows."""
    rows = matrix.shape[0]
    if hasattr(folds, "get_n_splits"):
        folds = folds.split(np.zeros((rows, 1)), response.kinds())
    if hasattr(folds, "__next__"):
        folds = list(folds)
    if isinstance(folds, list | tuple) and all(isinstance(pair, list | tuple) for pair in folds):
        result = [Fold(*(_mask(part, rows) for part in pair)) for pair in folds]
    else:
        folds = matrix.aligned("folds", folds)
        labels = as_labels("folds", folds, rows) if np.ndim(folds) else _deal(folds, seed, response)
        result = [Fold(labels != label, labels == label) for label in np.unique(labels)]
    if any((fold.train & fold.test).any() for fold in result):
        raise ValueError("folds has a row in both the training and the test part of one fold.")
    result = [fold for fold in result if response.weight[fold.test].any()]
    if len(result) < 2 or not all(response.weight[fold.train].any() for fold in result):
        raise ValueError("folds must give 2 or more folds with weighted rows to train and test on.")
    return result


def _deal(count: Any, seed: Any, response: Response) -> Int[np.ndarray, "n"]:
    """Shuffle the rows, then deal them out class by class, so that folds match in size and mix."""
    count, used = as_count("folds", count, 2), np.flatnonzero(response.weight)
    if count > len(used):
        raise ValueError(f"folds is {count}, but there are only {len(used)} rows to split.")
    used = np.random.default_rng(seed).permutation(used)
    labels = np.zeros(len(response.y), int)
    labels[used[np.argsort(response.kinds()[used], kind="stable")]] = np.arange(len(used)) % count
    return labels


def _mask(index: Any, rows: int) -> Bool[np.ndarray, "n"]:
    mask = np.zeros(rows, bool)
    try:
        mask[np.asarray(index)] = True
    except IndexError as error:
        raise ValueError(f"folds does not index X's {rows} rows ({error}).") from None
    return mask
