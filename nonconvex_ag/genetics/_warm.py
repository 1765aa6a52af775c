"""Compiling the usual programs now, so that first fits need not."""

import itertools
import os
import warnings
from typing import Any

import numpy as np

from nonconvex_ag.families import FAMILIES, response_kind
from nonconvex_ag.host import cache_folder, entries, progress_bar
from nonconvex_ag.regression import cv_path


def warm(*choices: list) -> str:
    """For each family, penalty, number of rows and number of columns. Returns a report."""
    try:
        folder = cache_folder()
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"{folder} is read-only.")
    except OSError as error:
        raise OSError(f"There is no cache to fill. {error}") from error
    work = list(itertools.product(*choices))
    with progress_bar(len(work), "warm", True, "shape") as tick:
        for each in work:
            _warm(*each)
            tick()
    if not (kept := entries(folder)):
        raise OSError(f"No program could be kept in {folder}. Is its disk full?")
    size = sum(status.st_size for _, status in kept)
    return f"{folder} holds {len(kept)} programs, in {size / 1e6:.0f} MB."


def _warm(family: str, penalty: str, rows: int, columns: int) -> None:
    """Cross-validate and summarize made-up data of this shape."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, columns))
    eta = X[:, 0] + rng.normal(size=rows)
    kind, y = response_kind(FAMILIES[family]()), 1 + rng.poisson(np.exp(eta / 2))
    if kind.has_hazard:
        y = np.column_stack([np.ceil(10 * np.exp(-eta)), rng.random(rows) < 0.7])
    elif kind.shares_support:
        y = np.column_stack([y, eta])
    elif "misclassification" in kind.metrics:
        y = np.digitize(eta, [0] if "auc" in kind.metrics else [-0.5, 0.5])
    options: dict[str, Any] = {"family": family, "penalty": penalty, "lambda_min_ratio": 0.3}
    with warnings.catch_warnings(action="ignore"):
        cv_path(X, y, folds=2, progress=False, **options).select().summary()
