"""Splitting rows into folds."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from nonconvex_ag.data.inputs import as_count, as_labels
from nonconvex_ag.data.storage import Matrix
from nonconvex_ag.families import Response


class Fold(NamedTuple):
    """The rows to test on, and those to train on unless they are all the rest. Rows may repeat."""

    test: Int[np.ndarray, "k"]
    train: Int[np.ndarray, "m"] | None = None

    def responses(self, whole: Response) -> tuple[Response, Response]:
        """For training and for testing. Each has every row, most with no weight."""
        test = np.bincount(self.test, minlength=len(whole.y))
        train = test == 0 if self.train is None else np.bincount(self.train, minlength=len(test))
        return whole.on_rows(train), whole.on_rows(test)


def make_folds(folds: Any, seed: Any, matrix: Matrix, response: Response) -> list[Fold]:
    """From a count, a label for each row, lists of test rows, or (train, test) pairs."""
    rows = matrix.shape[0]
    if by_splitter := hasattr(folds, "get_n_splits"):
        folds = folds.split(np.zeros((rows, 1)), response.kinds())
    if hasattr(folds, "__next__"):  # each split may be as long as y, so only one is held at a time
        first = list(itertools.islice(folds, 1))
        are_lists, folds = all(map(_is_sequence, first)), itertools.chain(first, folds)
        folds = folds if are_lists else list(folds)
    elif isinstance(folds, np.ndarray):
        are_lists = folds.ndim == 2 and folds.shape != (rows, 1)
    else:
        are_lists = isinstance(folds, list | tuple) and all(map(_is_sequence, folds))
    if are_lists:
        kept = (
            np.ones(rows, bool) if matrix.labels.kept is None or by_splitter else matrix.labels.kept
        )
        result = [_listed(each, kept) for each in folds]
    else:
        folds = matrix.labels.aligned("folds", folds)
        labels = as_labels("folds", folds, rows) if np.ndim(folds) else _deal(folds, seed, response)
        result = [Fold(np.flatnonzero(labels == label)) for label in np.unique(labels)]
    result = [fold for fold in result if response.weight[fold.test].any()]
    if not result or not all(fold.responses(response)[0].weight.any() for fold in result):
        raise ValueError(
            "folds must give 2 or more folds, or a split, with weighted rows to train and test on."
        )
    for number, fold in enumerate(result):
        try:
            fold.responses(response)[0].check_fittable()
        except ValueError as error:
            raise ValueError(
                f"With fold {number} held out, the rest cannot be fitted. {error}"
            ) from None
    return result


def _is_sequence(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes)


def _listed(fold: Any, kept: np.ndarray) -> Fold:
    is_pair = len(fold) == 2 and all(map(_is_sequence, fold))
    test = _copies(fold[1] if is_pair else fold, len(kept))[kept]
    train = _copies(fold[0], len(kept))[kept] if is_pair else 1 * (test == 0)
    if (train * test).any():
        raise ValueError("folds has a row in both the training and the test part of one fold.")
    rows, is_rest = np.arange(len(test)), np.array_equal(train, test == 0)
    return Fold(np.repeat(rows, test), None if is_rest else np.repeat(rows, train))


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
