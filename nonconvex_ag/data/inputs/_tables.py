"""Numbers out of whatever holds them: arrays, lists, records, and any table that narwhals reads."""

from numbers import Complex, Real
from typing import Any, NamedTuple

import jax
import numpy as np


class Column(NamedTuple):
    """One column of a table. A categorical's levels are in ``order``, or else merely ``listed``."""

    name: str
    values: np.ndarray
    categorical: bool = False
    order: list | None = None
    listed: list | None = None


def is_frame(value: Any) -> bool:
    if hasattr(type(value), "collect"):
        raise TypeError("A lazy frame holds no values yet. Call .collect() on it first.")
    if not hasattr(value, "columns"):
        return _is_records(value)
    from narwhals.dependencies import is_into_dataframe  # programs without tables never load it

    return bool(is_into_dataframe(value))


def frame_names(frame: Any) -> np.ndarray | None:
    """A frame's column names; None where they only count the columns."""
    names = _labels(frame)
    return None if names == list(range(len(names))) else np.array([str(name) for name in names])


def columns_of(frame: Any) -> list[Column]:
    names = list(map(str, _labels(frame)))
    if _is_records(frame):
        return [Column(name, frame[name]) for name in names]
    import narwhals.stable.v2 as nw

    def read(name: str, series: Any) -> Column:
        kind = series.dtype
        if kind in (nw.Categorical, nw.Enum):
            native = series.to_native()
            listed = (
                list(native.cat.categories)
                if str(getattr(native, "dtype", "")) == "category"
                else None
            )
            return Column(
                name, np.fromiter(series.to_list(), object), True, order_of(native), listed
            )
        if kind.is_numeric() or kind.is_temporal():
            return Column(name, np.asarray(series.to_numpy()))
        return Column(name, np.fromiter(series.to_list(), object))

    if hasattr(frame, "iloc"):  # narwhals needs names that differ, and an index has no such rule
        frame = frame.set_axis(range(len(names)), axis=1)
    return list(map(read, names, nw.from_native(frame, eager_only=True).iter_columns()))


def order_of(values: Any) -> list | None:
    """The levels of an ordered categorical, or of a table's only column. None for anything else."""
    if is_frame(values):
        return columns_of(values)[0].order if len(_labels(values)) == 1 else None
    kind = getattr(values, "dtype", None)
    if hasattr(kind, "pyarrow_dtype"):
        return order_of(values.array.__arrow_array__())
    if type(values).__module__.startswith("pyarrow"):
        ordered = getattr(values.type, "ordered", False)
        whole = values.combine_chunks() if hasattr(values, "chunks") else values
        return whole.dictionary.to_pylist() if ordered else None
    ordered = getattr(kind, "ordered", False) or type(kind).__name__ == "Enum"
    return list(kind.categories) if ordered else None  # type: ignore[union-attr]


def is_uniform(frame: Any) -> bool:
    """Whether all columns hold one kind of number, so that the table converts in one piece."""
    kinds = set(map(str, getattr(frame, "dtypes", ())))
    return len(kinds) == 1 and kinds.pop().lower().startswith(("float", "int", "uint", "bool"))


def single_precision(value: Any) -> Any:
    """Whether each column of a table, or all of an array, is of floats narrower than float64."""
    if not is_frame(value):
        return _is_narrow(getattr(value, "dtype", ""))
    if is_uniform(value):
        return _is_narrow(next(iter(value.dtypes)))
    return np.array([_is_narrow(column.values.dtype) for column in columns_of(value)])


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
    except jax.errors.TracerArrayConversionError as error:
        raise TypeError(
            f"{name} is traced, but this function runs on the host. Under jit, vmap or grad, call "
            "ag_path or ag_solve."
        ) from error
    except ValueError as error:
        raise ValueError(f"{name} is not rectangular: its rows differ in length.") from error
    # NumPy turns a whole list into text if one entry is text, which would hide the culprit.
    listed = isinstance(value, list | tuple)
    return np.array(value, object) if listed and array.dtype.kind in "US" else array


def is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def has_missing(name: str, value: Any) -> np.ndarray:
    """For each row, whether any of its entries is missing."""
    if is_frame(value):
        return np.any([has_missing(name, column.values) for column in columns_of(value)], 0)
    array = np.atleast_1d(as_array(name, value))
    gaps = np.vectorize(is_missing, [bool])(array) if array.dtype == object else array != array
    return gaps.reshape(len(gaps), -1).any(1)


def as_numbers(name: str, value: Any) -> np.ndarray:
    """A real array, with NaN for what is missing. It is the caller's own where that will do."""
    if is_frame(value):
        return _frame_numbers(name, value)
    array = as_array(name, value)
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.name == "bfloat16":
        return array.astype(np.float32)
    if array.dtype == object and set(map(type, array.flat)) <= {bool, int, float}:
        return array.astype(float)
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
                "Convert it to one. Only a table given as X may hold text."
            )
    return result


def _is_records(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.names is not None and value.ndim == 1


def _labels(frame: Any) -> list[Any]:
    if _is_records(frame):
        return list(frame.dtype.names)
    import narwhals.stable.v2 as nw

    return list(frame.columns if hasattr(frame, "iloc") else nw.from_native(frame).columns)


def _is_real(entry: Any) -> bool:
    if isinstance(entry, np.timedelta64) or (isinstance(entry, Complex) != isinstance(entry, Real)):
        return False
    return isinstance(entry, Real | np.bool_) or type(entry).__name__ == "Decimal"


def _frame_numbers(name: str, frame: Any) -> np.ndarray:
    if is_uniform(frame) and (array := frame.to_numpy()).dtype.kind in "biuf":
        return array
    result = np.empty((len(frame), len(_labels(frame))), order="F")
    for place, column in enumerate(columns_of(frame)):
        result[:, place] = as_numbers(f"{name}'s column {column.name!r}", column.values)
    return result
