"""Splitting rows into folds."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from nonconvex_ag.data.inputs import as_count, as_labels
from nonconvex_ag.data.storage import Matrix
from nonconvex_ag.families import Response


class Fold(NamedTuple):
    """How many times each row is trained on, and tested on."""

    train: Int[np.ndarray, "n"]
    test: Int[np.ndarray, "n"]


def make_folds(folds: Any, seed: Any, matrix: Matrix, response: Response) -> list[Fold]:
    """From a count, a label for each row, lists of test rows, or (train, test) pairs."""
    rows = matrix.shape[0]
    if by_splitter := hasattr(folds, "get_n_splits"):
        folds = folds.split(np.zeros((rows, 1)), response.kinds())
    if hasattr(folds, "__next__") or (
        isinstance(folds, np.ndarray) and folds.ndim == 2 and folds.shape != (rows, 1)
    ):
        folds = list(folds)
    if isinstance(folds, list | tuple) and all(map(_is_sequence, folds)):
        kept = (
            np.ones(rows, bool) if matrix.labels.kept is None or by_splitter else matrix.labels.kept
        )
        result = [Fold(*(part[kept] for part in _listed(each, len(kept)))) for each in folds]
    else:
        folds = matrix.labels.aligned("folds", folds)
        labels = as_labels("folds", folds, rows) if np.ndim(folds) else _deal(folds, seed, response)
        result = [Fold(1 * (labels != label), 1 * (labels == label)) for label in np.unique(labels)]
    if any((fold.train * fold.test).any() for fold in result):
        raise ValueError("folds has a row in both the training and the test part of one fold.")
    result = [fold for fold in result if response.weight @ fold.test]
    if not result or not all(response.weight @ fold.train for fold in result):
        raise ValueError(
            "folds must give 2 or more folds, or a split, with weighted rows to train and test on."
        )
    for number, fold in enumerate(result):
        try:
            response.on_rows(fold.train).check_fittable()
        except ValueError as error:
            raise ValueError(
                f"With fold {number} held out, the rest cannot be fitted. {error}"
            ) from None
    return result


def _is_sequence(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes)


def _listed(fold: Any, rows: int) -> Fold:
    if len(fold) == 2 and all(map(_is_sequence, fold)):
        return Fold(*(_copies(part, rows) for part in fold))
    test = _copies(fold, rows)
    return Fold(1 * (test == 0), test)


def _deal(count: Any, seed: Any, response: Response) -> Int[np.ndarray, "n"]:
    """Shuffle the rows, then deal them out class by class, so that folds match in size and mix."""
    count, used = as_count("folds", count, 2), np.flatnonzero(response.weight)
    if count > len(used):
        raise ValueError(f"folds is {count}, but there are only {len(used)} rows to split.")
    used = np.random.default_rng(seed).permutation(used)
    labels = np.zeros(len(response.y), int)
    labels[used[np.argsort(response.kinds()[used], kind="stable")]] = np.arange(len(used)) % count
    return labels


def _copies(index: Any, rows: int) -> Int[np.ndarray, "n"]:
    try:
        return np.bincount(np.arange(rows)[np.asarray(index) if len(index) else []], minlength=rows)
    except (IndexError, ValueError) as error:
        raise ValueError(f"folds does not index X's {rows} rows ({error}).") from None
