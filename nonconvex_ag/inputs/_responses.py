"""The forms of y: counts, classes and survival times."""

from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from nonconvex_ag.inputs._arguments import as_labels, as_vector, listed
from nonconvex_ag.numerics import Requirement, enforce, nonnegative


def as_weights(weight: Any, rows: int) -> Float[np.ndarray, "n"]:
    weight = 1.0 if weight is None else weight
    weight = as_vector(
        "sample_weight", np.full(rows, weight) if isinstance(weight, Real) else weight, rows
    )
    enforce([nonnegative("sample_weight", weight)])
    if not weight.any():
        raise ValueError("sample_weight is zero on every row, but some must be positive.")
    return weight


def as_counts(y: Any, rows: int) -> Float[np.ndarray, "n"]:
    counts = as_vector("y", y, rows)
    enforce([Requirement("y", counts, lambda y: y >= 0, "a count, at least 0")])
    return counts


def are_proportions(labels: np.ndarray) -> bool:
    return labels.dtype.kind == "f" and bool(
        np.all((labels >= 0) & (labels <= 1)) and np.any(labels % 1)
    )


def as_classes(
    y: Any, used: Bool[np.ndarray, "n"], classes: np.ndarray | None
) -> tuple[Float[np.ndarray, "n"], np.ndarray]:
    """Each row's place among the ``classes``, which by default are those of the ``used`` rows."""
    labels = as_labels("y", y, len(used))
    if classes is None:
        classes = np.unique(labels[used])
        if classes.dtype.kind == "f" and (len(classes) > 2 or are_proportions(classes)):
            enforce([Requirement("y", labels, lambda y: y % 1 == 0, "a class label")])
    code = {label: index for index, label in enumerate(classes.tolist())}
    codes = np.array([code.get(label, -1) for label in labels.tolist()], float)
    for row in np.flatnonzero(used & (codes < 0))[:1]:
        raise ValueError(
            f"y[{row}] is {listed(labels[row, None])}, but the classes are {listed(classes)}."
        )
    return np.maximum(codes, 0), classes


def as_survival(y: Any, rows: int) -> Float[np.ndarray, "n 2"]:
    """Time and event, from two columns, a pair of vectors, or records."""
    if fields := getattr(getattr(y, "dtype", None), "names", None):
        y = tuple(y[field] for field in sorted(fields, key=lambda f: y.dtype[f].kind == "b"))
    if isinstance(y, tuple | list) and len(y) == 2 and (rows != 2 or isinstance(y, tuple)):
        y = np.column_stack([as_vector("time", y[0], rows), as_vector("event", y[1], rows)])
    y = as_vector("y (time, event)", y, rows, (2,))
    event = Requirement("event", y[:, 1], lambda event: (event == 0) | (event == 1), "0 or 1")
    enforce([nonnegative("time", y[:, 0]), event])
    return y
