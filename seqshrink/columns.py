"""The labels of a data frame's columns. Values go by position, so the order must not change."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

Columns = tuple[str | int, ...] | None


def columns_of(X: Any) -> Columns:
    """The labels of a frame's columns, or of the entries of a series that is one of its rows."""
    kind = type(X)
    if hasattr(kind, "column_names"):  # Arrow
        labels = X.column_names
    elif hasattr(kind, "columns"):  # pandas and Polars
        labels = X.columns
    elif hasattr(kind, "iloc"):
        labels = X.index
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
