"""Checks on the small arguments: scalars, choices, and vectors with one entry a row."""

import contextlib
from collections.abc import Collection
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from nonconvex_ag.core.numerics import Requirement, enforce
from nonconvex_ag.data.inputs._tables import as_array, as_numbers, is_missing
from nonconvex_ag.data.inputs._text import as_text, decoded


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        options = ", ".join(f'"{option}"' for option in allowed)
        raise ValueError(f"{name} is {value!r}, but must be one of {options}.")
    return value


def as_scalar(name: str, value: Any) -> float:
    number = as_numbers(name, value)
    if number.shape != ():
        raise ValueError(f"{name} has shape {number.shape}, but must be one number.")
    return float(number)


def as_count(name: str, value: Any, least: int) -> int:
    number = as_scalar(name, value)
    if not (number >= least and number % 1 == 0):
        raise ValueError(f"{name} is {value}, but must be a whole number, at least {least}.")
    return int(number)


def as_vector(name: str, value: Any, rows: int, width: tuple[int, ...] = ()) -> np.ndarray:
    """A finite float64 copy with one entry, or one vector of ``width``, for each row."""
    array = with_rows(name, np.array(as_numbers(name, value), float), rows, width)
    demand = 'a finite number. To leave out rows with gaps, fit with missing="drop"'
    enforce([Requirement(name, array, np.isfinite, demand)])
    return array


def as_labels(name: str, value: Any, rows: int | None = None, objects: bool = False) -> np.ndarray:
    """A vector of labels, all text, all booleans or all numbers, and none missing.

    Other ``objects`` that sort, such as intervals and dates, may stay as they are.
    """
    array = as_array(name, value)
    array = with_rows(name, array, array.size if rows is None else rows)
    if array.dtype.kind in "OfT":
        missing = ~np.isfinite(array) if array.dtype.kind == "f" else list(map(is_missing, array))
        for row in np.flatnonzero(missing)[:1]:
            raise ValueError(
                f"{name}[{row}] is {array[row]}, but no label may be missing. To leave out rows "
                'with gaps, fit with missing="drop".'
            )
    if array.dtype.kind not in "OST":
        return array
    labels = [_plain_label(label) for label in array.tolist()]
    if all(isinstance(label, Real | np.bool_) for label in labels):
        return np.array(labels)
    if objects and not any(isinstance(label, str) for label in labels):
        with contextlib.suppress(TypeError):
            sorted(set(labels))
            return np.fromiter(labels, object)
    return as_text(list(map(str, labels)))


def _plain_label(label: Any) -> Any:
    """A decimal sorts as a number, and a tuple is one label."""
    if isinstance(label, Decimal):
        return float(label)
    if isinstance(label, tuple):  # NumPy's scalars, and whole floats, must spell as Python's ints
        parts = (np.asarray(part).item() for part in label)
        return repr(tuple(int(p) if isinstance(p, float) and p % 1 == 0 else p for p in parts))
    return decoded(label)


def with_rows(name: str, array: np.ndarray, rows: int, width: tuple[int, ...] = ()) -> np.ndarray:
    if not width and array.shape in ((rows, 1), *([()] if rows == 1 else [])):
        return array.reshape(rows)
    if array.shape != (rows, *width):
        raise ValueError(
            f"{name} has shape {array.shape}, but X has {rows} rows, so it needs {(rows, *width)}."
        )
    return array


def listed(labels: np.ndarray, limit: int = 6) -> str:
    """Labels for an error message."""
    shown = [text[:200] + "..." * (len(text) > 200) for text in map(repr, labels[:limit].tolist())]
    return ", ".join([*shown, *["..."] * (len(labels) > limit)])


def printable(text: str) -> str:
    """``text`` with line breaks and terminal codes spelled out."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
