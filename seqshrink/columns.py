"""Data frames: their values, and the labels of their columns.

Values go by position, so the order must not change. narwhals reads Polars, Arrow and their like.
pandas is asked directly, since its labels may be repeated, and its index is kept.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from datetime import UTC
from numbers import Integral
from typing import Any

import numpy as np

Columns = tuple[str | int, ...] | None

_TIME_OBJECTS = ("date", "datetime", "time", "timedelta", "Timestamp", "Timedelta", "Period")
_DURATION = "convert it to a unit of time"
_TIME = "leave it out or make it the index, since every later time would be a new value"


class Labelled:
    """An array with labels for its columns, where no library of frames is at hand."""

    def __init__(self, values: np.ndarray, labels: Iterable[Any]) -> None:
        self.values, self.labels, self.shape = values, list(labels), values.shape

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)


def _is_pandas(X: Any) -> bool:
    return hasattr(type(X), "iloc")


def _frame(X: Any) -> Any:
    """X as a frame of narwhals, or None unless it is a data frame."""
    if not (hasattr(type(X), "columns") or hasattr(type(X), "column_names")):
        return None
    import narwhals

    if type(X).__name__ == "RecordBatch":
        return narwhals.from_arrow(X, backend="pyarrow")
    frame = narwhals.from_native(X, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame) and not hasattr(X, "__array__"):
        raise TypeError(f"a lazy {type(X).__name__} holds no values yet; call its collect()")
    return frame if isinstance(frame, narwhals.DataFrame) else None


def time_columns(X: Any) -> dict[Any, Any]:
    """The label and the type of each column of a frame that holds times, dates or durations."""
    if _is_pandas(X):
        found = {}
        for index, (label, kind) in enumerate(X.dtypes.items() if X.ndim == 2 else ()):
            if kind.kind in "mM":
                found[label] = kind
            elif kind.kind == "O" and len(X) and type(X.iat[0, index]).__name__ in _TIME_OBJECTS:
                found[label] = type(X.iat[0, index]).__name__
        return found
    schema = {} if (frame := _frame(X)) is None else frame.schema
    return {label: kind for label, kind in schema.items() if kind.is_temporal()}


def refuse_times(X: Any, name: str = "X") -> None:
    """Most conversions to an array would quietly turn times into numbers."""
    found = {f" in column {label!r}": kind for label, kind in time_columns(X).items()}
    if getattr(getattr(X, "dtype", None), "kind", None) in ("m", "M"):
        found[""] = X.dtype
    for place, kind in found.items():
        lasts = str(kind).lower().startswith(("timedelta", "duration"))
        remedy = _DURATION if lasts else _TIME
        raise ValueError(f"{name} must hold real numbers; got {kind}{place}: {remedy}")


def split_times(X: Any, times: Any = None) -> tuple[Any, np.ndarray | None, bool]:
    """X without its column of times; the times as floats, or None; and whether they are dates.

    The times are those given, or else that column, or else a pandas index of times. Dates become
    seconds since 1970 in UTC, and durations seconds.
    """
    found = list(time_columns(X))
    if len(found) > 1:
        raise ValueError(f"X has several columns of times, {found}; keep the one that orders it")
    if found:
        column = X[found[0]] if _is_pandas(X) else _frame(X)[found[0]].to_native()
        X = X.drop(columns=found) if _is_pandas(X) else _frame(X).drop(found).to_native()
        times = column if times is None else times
    elif times is None and _is_pandas(X) and X.index.dtype.kind in "mM":
        times = X.index
    if times is None:
        return X, None, False
    seconds, dated = _seconds(times)
    if seconds.shape != (len(X),) or np.isinf(seconds).any():
        raise ValueError(f"times must be one finite time for each of {len(X)} rows")
    return X, seconds, dated


def _seconds(times: Any) -> tuple[np.ndarray, bool]:
    zoned = getattr(getattr(times, "dtype", None), "tz", None)
    array = np.atleast_1d(np.asarray(times, dtype="datetime64[us]" if zoned else None))
    if array.dtype.kind in "OU":
        try:
            array = np.array([_without_zone(time) for time in array.tolist()], "datetime64[us]")
        except (TypeError, ValueError) as error:
            raise ValueError(f"times must be numbers, durations or dates: {error}") from error
    if array.dtype.kind in "mM":
        origin: Any = np.datetime64(0, "us") if array.dtype.kind == "M" else np.timedelta64(0, "us")
        since = array.astype(origin.dtype) - origin
        return since / np.timedelta64(1, "s"), array.dtype.kind == "M"
    return array.astype(np.float64), False


def _without_zone(time: Any) -> Any:
    return time.astimezone(UTC).replace(tzinfo=None) if getattr(time, "tzinfo", None) else time


def values_of(X: Any) -> np.ndarray:
    """X as an array, with NaN or None for a frame's missing values."""
    if _is_pandas(X):
        array = np.asarray(X)
        return np.where(X.isna(), np.nan, array) if array.dtype == object else array
    return np.asarray(X) if (frame := _frame(X)) is None else frame.to_numpy()


def shaped_like(X: Any, values: np.ndarray) -> Any:
    """One value for each of X's, in a frame of its kind with its labels if it is a frame."""
    if _is_pandas(X):
        return type(X)(values, *X.axes) if values.shape == X.shape else values
    if (frame := _frame(X)) is None:
        return values
    import narwhals

    return narwhals.from_numpy(values, frame.columns, backend=frame.implementation).to_native()


def columns_of(X: Any) -> Columns:
    """The labels of a frame's columns, or of the entries of a series that is one of its rows."""
    if _is_pandas(X):
        labels = X.columns if X.ndim == 2 else X.index
    elif (frame := _frame(X)) is not None:
        labels = frame.columns
    elif isinstance(X, Labelled):
        labels = X.labels
    else:
        return None
    labels = labels.tolist() if hasattr(labels, "tolist") else labels
    return tuple(
        label if type(label) is str else int(label) if isinstance(label, Integral) else str(label)
        for label in labels
    )


def agreed_columns(known: Columns, given: Columns, name: str = "X") -> Columns:
    """The labels to remember. Raises if the given ones show that columns have changed places."""
    if known is None or given is None or known == given or len(known) != len(given):
        return given if known is None else known
    places = set(known)
    reordered = places == set(given)
    for column, (old, new) in enumerate(zip(known, given, strict=True)):
        # Numbers alone are often just positions, which shift when a frame is sliced or rebuilt.
        if old != new and new in places and (reordered or isinstance(new, str)):
            raise ValueError(
                f"column {column} of {name} is {new!r} where earlier rows had {old!r}; "
                "put the columns in their first order, or pass an array to go by position"
            )
    for column, (old, new) in enumerate(zip(known, given, strict=True)):
        if old != new and isinstance(old, str) and isinstance(new, str):
            warnings.warn(
                f"column {column} of {name} is {new!r} where earlier rows had {old!r}, and is "
                "read by its position; rename it, or pass an array",
                stacklevel=4,
            )
            break
    return known


def saved_columns(state: Mapping[str, Any], width: int) -> Columns:
    labels = state.get("column_labels")
    if labels is None:
        return None
    if not isinstance(labels, list) or len(labels) != width:
        raise ValueError("the saved column labels do not match the features")
    if not all(isinstance(label, str | int) for label in labels):
        raise ValueError("a saved column label is neither text nor a whole number")
    return tuple(labels)


def columns_state(columns: Columns) -> dict[str, Any]:
    return {} if columns is None else {"column_labels": list(columns)}
