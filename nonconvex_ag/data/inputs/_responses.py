"""The forms of y: counts, classes and survival times."""

from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from nonconvex_ag.core.numerics import Requirement, above, enforce, nonnegative
from nonconvex_ag.data.inputs._arguments import as_labels, as_vector, listed
from nonconvex_ag.data.inputs._tables import as_array, columns_of, is_frame, order_of
from nonconvex_ag.data.inputs._text import among

_SAME_TIME = 1.5e-8  # the relative gap within which R's coxph ties two times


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
    y: Any, used: Bool[np.ndarray, "n"], classes: np.ndarray | None, fractions: bool = False
) -> tuple[Float[np.ndarray, "n"], np.ndarray]:
    """Each row's place among the ``classes``, which by default are those of the ``used`` rows.

    They are sorted, unless ``y`` is an ordered categorical.
    """
    labels = as_labels("y", y, len(used), objects=True)
    if classes is None:
        classes = np.unique(labels[used])
        if order := order_of(y):
            levels = as_labels("y", np.fromiter(order, object), objects=True)
            levels = levels if labels.dtype.kind in "OUT" else levels.astype(labels.dtype)
            classes = levels[among(levels, classes)]
        amounts = len(classes) > 2 or are_proportions(classes)
        if classes.dtype.kind == "f" and amounts and not fractions:
            enforce([Requirement("y", labels, lambda y: y % 1 == 0, "a class label")])
    code = {label: index for index, label in enumerate(classes.tolist())}
    if labels.dtype == object and classes.dtype != object:  # a saved fit has them as text
        labels = as_labels("y", labels)
    seen, place = np.unique(labels, return_inverse=True)
    codes = np.array([code.get(label, -1) for label in seen.tolist()], float)[place]
    for row in np.flatnonzero(used & (codes < 0))[:1]:
        raise ValueError(
            f"y[{row}] is {listed(labels[row, None])}, but the classes are {listed(classes)}."
        )
    return np.maximum(codes, 0), classes


def parts_of(y: Any, rows: int) -> tuple | None:
    """The vectors of a ``y`` that was given as two or three of them."""
    if type(y) not in (tuple, list) or len(y) not in (2, 3):
        return None
    if not all(hasattr(part, "__len__") and not isinstance(part, str) for part in y):
        return None
    by_row = len(y) == rows and (type(y) is list or len(y[0]) != rows)
    return None if by_row else tuple(y)


def as_columns(y: Any, rows: int, names: tuple[str, ...]) -> Float[np.ndarray, "n k"]:
    """A column for each of ``names``, from a table or a tuple of vectors."""
    if (parts := parts_of(y, rows)) and len(parts) == len(names):
        y = np.column_stack([as_vector(*pair, rows) for pair in zip(names, parts, strict=True)])
    return as_vector(f"y ({', '.join(names)})", y, rows, (len(names),))


def width_of(y: Any, rows: int) -> int:
    """How many columns ``y`` has."""
    if parts := parts_of(y, rows):
        return len(parts)
    return len(columns_of(y)) if is_frame(y) else int(np.prod(as_array("y", y).shape[1:]))


def as_survival(y: Any, rows: int, causes: bool = False) -> Float[np.ndarray, "n k"]:
    """Time and event, or start, stop and event. As in R, events may be 2 and the rest 1.

    With several ``causes`` it is time and status, which is left as it is.
    """
    if fields := getattr(getattr(y, "dtype", None), "names", None):
        y = tuple(y[field] for field in sorted(fields, key=lambda field: _is_event(y, field)))
    elif is_frame(y) and len(columns := columns_of(y)) in (2, 3):
        y = tuple(column.values for column in columns)
    y = tuple(map(in_days, parts)) if (parts := parts_of(y, rows)) else in_days(y)
    late = width_of(y, rows) == 3 and not causes
    y = as_columns(y, rows, ("start", "stop", "event") if late else ("time", "event"))
    if y[:, -1].min() >= 1 and y[:, -1].max() == 2 and not causes:
        y[:, -1] -= 1
    y[:, :-1] = _tied(y[:, :-1])
    codes = "0 or 1; or else 1 or 2 throughout"
    event = Requirement("event", y[:, -1], lambda event: (event == 0) | (event == 1), codes)
    time = above("(stop - start)", y[:, 1] - y[:, 0], 0) if late else nonnegative("time", y[:, 0])
    enforce([time] if causes else [time, event])
    return y


def in_days(times: Any) -> Any:
    """Durations as numbers of days. Anything else passes through."""
    array = as_array("y", times)
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "D")
    if array.dtype != object or not any(isinstance(each, timedelta) for each in array.flat):
        return times
    day = timedelta(days=1)
    days = [each / day if isinstance(each, timedelta) else each for each in array.flat]
    return np.array(days, object).reshape(array.shape)


def _is_event(records: np.ndarray, field: str) -> bool:
    return records.dtype[field].kind == "b" or field.lower() in ("event", "status")


def _tied(times: np.ndarray) -> np.ndarray:
    """Each run of times that differ only by rounding, as its first. Whole numbers stay apart."""
    values, place = np.unique(times, return_inverse=True)
    apart = np.diff(values, prepend=-np.inf) > np.minimum(_SAME_TIME * np.abs(values), 0.5)
    return values[apart][np.cumsum(apart) - 1][place].reshape(times.shape)
