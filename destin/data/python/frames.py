"""Data frames, whose columns are pixels."""

import re
import warnings
from typing import Any

import numpy as np

_NUMBERED = re.compile(r"([^0-9]*)([0-9]{1,9})(?:([^0-9]+)([0-9]{1,9}))?([^0-9]*)")


def is_frame(X: Any) -> bool:
    """Whether X is a table of pandas or Polars."""
    return hasattr(X, "columns") and hasattr(X, "to_numpy") and len(getattr(X, "shape", ())) == 2


def pixel_columns(frame: Any) -> list[np.ndarray]:
    """The columns, in the order of the numbers in their names. A missing value is NaN."""
    is_pandas = hasattr(frame, "iloc")
    columns = [column for _, column in frame.items()] if is_pandas else frame.get_columns()
    order = numbered_order([str(name) for name in frame.columns])
    if order and order != sorted(order):
        first = ", ".join(str(frame.columns[i]) for i in order[:3])
        warnings.warn(
            f"The columns of X are not in the order of their numbers, and are read as {first}, "
            "and so on; pass X.to_numpy() to keep their order",
            stacklevel=2,
        )
        columns = [columns[i] for i in order]
    return [_values(column, is_pandas) for column in columns]


def numbered_order(names: list[str]) -> list[int] | None:
    """The order of pixel0, pixel1, ... or of 1x1, 1x2, ..., if the names count without a gap.

    Names with two numbers do not say which is the row, so only sorting them as text is undone.
    """
    matches = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    if len(matches) < len(names) or len({match.group(1, 3, 5) for match in matches}) != 1:
        return None
    if matches[0][3] and names != sorted(names):
        return None
    keys = [(int(match[2]), int(match[4] or 0)) for match in matches]
    spans = np.ptp(keys, axis=0) + 1
    if not len(set(keys)) == len(keys) == spans.prod():
        return None
    return sorted(range(len(names)), key=keys.__getitem__)


def _values(column: Any, is_pandas: bool) -> np.ndarray:
    values = column.to_numpy()
    if values.dtype != object:
        return values
    try:
        return column.to_numpy(np.float64, na_value=np.nan) if is_pandas else values.astype(float)
    except ValueError as error:
        raise ValueError(
            f"Input X: the column {column.name!r} does not hold pixels ({error}); drop it, "
            "or open the file with destin.read_dataset"
        ) from error
