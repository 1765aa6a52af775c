"""Numbers out of whatever holds them: arrays, lists, records, and pandas or polars frames."""

from numbers import Complex, Real
from typing import Any

import numpy as np


def is_frame(value: Any) -> bool:
    named = hasattr(value, "columns") and hasattr(value, "to_numpy")
    return named or _is_records(value) or _is_arrow(value)


def frame_names(frame: Any) -> np.ndarray | None:
    """A frame's column names; None where they only count the columns."""
    names = _labels(frame)
    return None if names == list(range(len(names))) else np.array([str(name) for name in names])


def single_precision(value: Any) -> Any:
    """Whether each column of a table, or all of an array, is of floats narrower than float64."""
    if not is_frame(value):
        return _is_narrow(getattr(value, "dtype", ""))
    if _is_records(value):
        return np.array([_is_narrow(value.dtype[name]) for name in _labels(value)])
    return np.array(list(map(_is_narrow, value.schema.types if _is_arrow(value) else value.dtypes)))


def _is_narrow(dtype: Any) -> bool:
    name = str(dtype).lower().removesuffix("[pyarrow]")
    return name in ("float32", "float16", "bfloat16", "float", "halffloat")


def as_array(name: str, value: Any) -> np.ndarray:
    """An array of any dtype, with NaN or None for masked entries."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        return np.ma.filled(value.astype(float if value.dtype.kind in "biuf" else object), np.nan)
    if isinstance(value, np.memmap):
        return value
    try:
        is_arrow = type(value).__module__.startswith("pyarrow")  # its to_numpy refuses to copy
        array = np.asarray(
            value.to_numpy() if hasattr(value, "to_numpy") and not is_arrow else value
        )
    except ValueError as error:
        raise ValueError(f"{name} is not rectangular: its rows differ in length.") from error
    # NumPy turns a whole list into text if one entry is text, which would hide the culprit.
    listed = isinstance(value, list | tuple)
    return np.array(value, object) if listed and array.dtype.kind in "US" else array


def is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def as_numbers(name: str, value: Any) -> np.ndarray:
    """A real array, with NaN for what is missing. It is the caller's own where that will do."""
    if is_frame(value):
        return _frame_numbers(name, value)
    array = as_array(name, value)
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.name == "bfloat16":
        return array.astype(np.float32)
    result = np.empty(array.shape)
    for index, entry in np.ndenumerate(array):
        if array.dtype.kind == "O" and is_missing(entry):
            result[index] = np.nan
        elif _is_real(entry):
            result[index] = entry
        else:
            axes = zip(("row", "column"), index, strict=False)
            where = ", ".join(f"{axis} {position}" for axis, position in axes)
            shown = repr(str(entry)) if isinstance(entry, str) else entry
            raise ValueError(
                f"{name} holds {shown}{where and ' at '}{where}, which is not a real number. "
                "Encode text, categories and dates as numbers first."
            )
    return result


def _is_arrow(value: Any) -> bool:
    return hasattr(value, "column_names") and hasattr(value, "schema")


def _is_records(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.names is not None and value.ndim == 1


def _labels(frame: Any) -> list[Any]:
    if _is_arrow(frame):
        return list(frame.column_names)
    return list(frame.dtype.names if _is_records(frame) else frame.columns)


def _is_real(entry: Any) -> bool:
    if isinstance(entry, np.timedelta64) or (isinstance(entry, Complex) != isinstance(entry, Real)):
        return False
    return isinstance(entry, Real | np.bool_) or type(entry).__name__ == "Decimal"


def _column(frame: Any, place: int, label: Any) -> Any:
    if hasattr(frame, "iloc"):
        return frame.iloc[:, place]
    return frame.column(place) if _is_arrow(frame) else frame[label]


def _frame_numbers(name: str, frame: Any) -> np.ndarray:
    kinds = set(map(str, getattr(frame, "dtypes", ())))
    if len(kinds) == 1 and kinds.pop().lower().startswith(("float", "int", "uint", "bool")):
        array = frame.to_numpy()
        if array.dtype.kind in "biuf":
            return array
    result = np.empty((len(frame), len(_labels(frame))), order="F")
    for place, label in enumerate(_labels(frame)):
        column = _column(frame, place, label)
        if str(getattr(column, "dtype", getattr(column, "type", ""))).startswith(
            ("category", "dictionary")
        ):
            raise ValueError(
                f"{name}'s column {str(label)!r} is categorical. Encode it as numbers first, for "
                "instance with pandas.get_dummies."
            )
        result[:, place] = as_numbers(f"{name}'s column {str(label)!r}", column)
    return result
