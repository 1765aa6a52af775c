"""``python -m nonconvex_ag warm``: compile the usual programs now, so that first fits need not."""

import argparse
import itertools
import os
import sys
import warnings
from typing import Any

import numpy as np

from nonconvex_ag.families import FAMILIES, response_kind
from nonconvex_ag.host import cache_folder, entries, progress_bar
from nonconvex_ag.regression import cv_path
from nonconvex_ag.regression.screening import PENALTIES


def warm(family: str, penalty: str, rows: int, columns: int) -> None:
    """Cross-validate and summarize made-up data of this shape."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, columns))
    eta = X[:, 0] + rng.normal(size=rows)
    kind, y = response_kind(FAMILIES[family]()), 1 + rng.poisson(np.exp(eta / 2))
    if kind.has_hazard:
        y = np.column_stack([np.ceil(10 * np.exp(-eta)), rng.random(rows) < 0.7])
    elif "misclassification" in kind.metrics:
        y = np.digitize(eta, [0] if "auc" in kind.metrics else [-0.5, 0.5])
    options: dict[str, Any] = {"family": family, "penalty": penalty, "lambda_min_ratio": 0.3}
    with warnings.catch_warnings(action="ignore"):
        cv_path(X, y, folds=2, progress=False, **options).select().summary()


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m nonconvex_ag")
    own = parser.add_subparsers(required=True).add_parser("warm", help=__doc__.partition(": ")[2])
    usual = ["gaussian", "binomial", "poisson", "cox"]
    own.add_argument("--family", nargs="+", choices=FAMILIES, default=usual)
    own.add_argument("--penalty", nargs="+", choices=PENALTIES, default=["mcp", "lasso"])
    own.add_argument("--rows", nargs="+", type=_at_least(10), default=[250, 500, 1000])
    own.add_argument("--columns", nargs="+", type=_at_least(1), default=[30, 60, 120])
    given = parser.parse_args(arguments)
    try:
        folder = cache_folder()
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"{folder} is read-only.")
    except OSError as error:
        sys.exit(f"There is no cache to fill. {error}")

    work = list(itertools.product(given.family, given.penalty, given.rows, given.columns))
    with progress_bar(len(work), "warm", True, "shape") as tick:
        for each in work:
            warm(*each)
            tick()
    if not (kept := entries(folder)):
        sys.exit(f"No program could be kept in {folder}. Is its disk full?")
    size = sum(status.st_size for _, status in kept)
    print(f"{folder} holds {len(kept)} programs, in {size / 1e6:.0f} MB.")


def _at_least(least: int) -> Any:
    def count(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"{text} is less than {least}")
        return int(text)

    return count


if __name__ == "__main__":
    main()
