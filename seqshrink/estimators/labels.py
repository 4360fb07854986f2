"""A missing label is an error that gives its row, and never a class."""

from __future__ import annotations

from typing import Any

import numpy as np

from seqshrink.checks import unmasked_labels
from seqshrink.diagnostics import warn

# What NumPy and pandas make of a missing value when they turn labels into text.
_MISSING_AS_TEXT = ("nan", "<NA>")


def present_labels(y: Any, start: int = 0, name: str = "y") -> Any:
    """The labels without a mask, if none is missing. Errors number the rows from `start`."""
    y = unmasked_labels(y, start)
    # A list is read as objects, since NumPy would turn a NaN beside text into "nan".
    labels = np.array(y, dtype=object) if isinstance(y, list | tuple) else np.asarray(y)
    if labels.ndim == 0 or labels.size != len(labels):
        return y  # scikit-learn's checks say what is wrong with the shape
    labels = labels.ravel()
    if labels.dtype.kind in "OUST":
        values = labels.tolist()
        missing = np.array([_is_missing(label) for label in values], bool)
        for word in _MISSING_AS_TEXT:
            if not missing.any() and word in values:
                warn(
                    f"row {start + values.index(word)} of {name} is the text {word!r}, which is "
                    "taken for a class; if it marks a missing label, leave those rows out"
                )
    else:
        missing = labels != labels
    if missing.any():
        row = int(missing.argmax())
        raise ValueError(
            f"row {start + row} of {name} is {_shown(labels[row])}, which is not a class; "
            "leave out the rows that have no label"
        )
    return y


def _is_missing(label: Any) -> bool:
    if isinstance(label, str | bytes):
        return not label.strip()
    if isinstance(label, int):
        return False
    # NaN differs from itself. pandas.NA does not even say whether it does.
    return label is None or type(label).__name__ == "NAType" or bool(np.any(label != label))


def _shown(label: Any) -> str:
    return "empty" if isinstance(label, str | bytes) else str(label).replace("nan", "NaN")
