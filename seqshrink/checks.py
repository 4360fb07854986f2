"""Checks on what callers pass in. All of them run before any state changes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seqshrink.columns import columns_of, refuse_times, values_of

LARGEST_VALUE = 1e60  # fourth powers, summed over pairs of features, must stay finite
LARGEST_MATRIX_BYTES = 4 * 2**30

_MISSING = " (a missing or masked value); leave out such rows, or fill them in"


def as_rows(
    X: ArrayLike,
    width: int,
    name: str = "X",
    start: int = 0,
    source: Any = None,
    missing: bool = False,
) -> tuple[np.ndarray, bool]:
    """X as a C-ordered float64 matrix, and whether it came as one flat row.

    Errors number the rows from `start`, and take the columns' labels from X or from its `source`.
    With `missing`, NaN is allowed.
    """
    array = _as_floats(unmasked(X), width, name)
    flat = array.ndim < 2
    if array.ndim > 2:
        raise ValueError(f"{name} must be one row or a matrix of rows; got shape {array.shape}")
    rows = np.ascontiguousarray(array.reshape(1, -1) if flat else array)
    if rows.shape[1] != width:
        raise ValueError(f"row {start} of {name} has {rows.shape[1]} features; expected {width}")
    if not rows.flags.writeable:  # the compiled loops would be compiled again for such an array
        rows = rows.copy()
    if rows.size and not (rows.min() >= -LARGEST_VALUE and rows.max() <= LARGEST_VALUE):
        bad = np.abs(rows) > LARGEST_VALUE if missing else ~(np.abs(rows) <= LARGEST_VALUE)
        if not bad.any():
            return rows, flat
        row, column = np.argwhere(bad)[0]
        value = rows[row, column]
        cause = "NaN" if np.isnan(value) else f"{value:g}"
        if np.isfinite(value):
            cause += f", which would overflow (the limit is {LARGEST_VALUE:g}),"
        remedy = _MISSING if np.isnan(value) else ""
        place = _column(X if source is None else source, column)
        raise ValueError(f"row {start + row} of {name} holds {cause} in {place}{remedy}")
    return rows, flat


def unmasked(values: Any) -> Any:
    """A masked array, or a list of them, with NaN for each masked entry. Others are as they came.

    NumPy and scikit-learn drop a mask on conversion, and so expose the values beneath it.
    """
    if type(values) is np.ndarray:
        return values
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        return [unmasked(part) for part in values]
    if np.ma.isMaskedArray(getattr(values, "_meta", None)):  # a Dask array of masked blocks
        values = values.compute()
    if not isinstance(values, np.ma.MaskedArray):
        return values
    data = np.ma.getdata(values)
    if not np.ma.is_masked(values):
        return data
    return np.where(
        values.mask, np.nan, data if data.dtype.kind in "biufc" else data.astype(object)
    )


def unmasked_labels(y: Any, start: int = 0) -> Any:
    """The labels without their mask, which must hide none of them."""
    parts = y if isinstance(y, list | tuple) else [y]
    if any(np.ma.isMaskedArray(part) and np.ma.is_masked(part) for part in parts):
        row = next(index for index, label in enumerate(y) if np.ma.is_masked(label))
        raise ValueError(f"row {start + row} of y is masked; leave out the rows that have no label")
    return unmasked(y)


def _as_floats(X: Any, width: int, name: str) -> np.ndarray:
    if type(X) is np.ndarray and X.dtype.kind in "fiu":
        return X.astype(np.float64, copy=False)
    if hasattr(X, "toarray"):
        raise TypeError(f"{name} is sparse; pass dense blocks, made with .toarray()")
    refuse_times(X, name)
    try:
        array = values_of(X)
        if array.dtype.kind not in "cmM":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        row, cause = _first_unreadable(X, width)
        raise ValueError(f"row {row} of {name} is not {width} real numbers{cause}") from error
    raise ValueError(f"{name} must hold real numbers; got {array.dtype}")


def _first_unreadable(X: Any, width: int) -> tuple[int, str]:
    """The row, and which of its entries is at fault if one is."""
    for index, row in enumerate(np.atleast_1d(np.asarray(X, dtype=object))):
        if not _is_real(row, width):
            entries = list(row) if isinstance(row, np.ndarray | list | tuple) else []
            bad = [column for column, entry in enumerate(entries) if not _is_real(entry, 1)]
            return index, f": {_column(X, bad[0])} holds {entries[bad[0]]!r:.40}" if bad else ""
    return 0, ""


def _is_real(values: Any, count: int) -> bool:
    try:
        np.asarray(values, dtype=np.float64).reshape(count)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _column(X: Any, index: int) -> str:
    """A column by its place, and by its label if X is a data frame."""
    labels = columns_of(X) or ()
    named = index < len(labels) and isinstance(labels[index], str)
    return f"column {index} ({labels[index]!r})" if named else f"column {index}"


def as_weights(sample_weight: ArrayLike | None, count: int, start: int = 0) -> np.ndarray:
    """One weight for each row, from None, a number or a sequence."""
    if sample_weight is None:
        return np.ones(count)
    weights = np.asarray(unmasked(sample_weight))
    try:
        if weights.dtype.kind in "cmM":
            raise TypeError(f"got {weights.dtype}")
        weights = weights.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold real numbers: {error}") from error
    if weights.ndim == 0:
        weights = np.full(count, weights)
    if weights.shape != (count,):
        raise ValueError(f"sample_weight has shape {weights.shape}; expected ({count},)")
    bad = np.flatnonzero(~((weights >= 0) & (weights <= LARGEST_VALUE)))
    if bad.size:
        raise ValueError(
            f"row {start + bad[0]} has sample_weight {weights[bad[0]]:g}; "
            f"a weight must not be negative, NaN, masked or above {LARGEST_VALUE:g}; "
            "0 leaves a row out"
        )
    return weights


def require_matrix(p: int) -> None:
    """Refuse a p×p matrix that is too large, before it is allocated."""
    size = 8 * p * p
    if size > LARGEST_MATRIX_BYTES:
        raise MemoryError(
            f"this needs a {p}×{p} matrix of {size / 1e9:.1f} GB, above the limit of "
            f"{LARGEST_MATRIX_BYTES / 1e9:.1f} GB; with inverse='exact' and up to {p // 4} rows, "
            "logpdf, mahalanobis, logdet, solve and whiten need no such matrix"
        )


def singular() -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(
        "the estimate is singular: the rows so far do not span every feature; "
        "use a data-driven or larger shrinkage, or a ridge"
    )


def is_array(value: Any, dtype: type, shape: tuple[int | None, ...], finite: bool = True) -> bool:
    """Whether this is an array of that type and shape. None in the shape allows any length."""
    return (
        isinstance(value, np.ndarray)
        and value.dtype == dtype
        and value.ndim == len(shape)
        and all(want in (None, have) for want, have in zip(shape, value.shape, strict=True))
        and (not finite or bool(np.isfinite(value).all()))
    )


def saved_array(
    state: Mapping[str, Any], key: str, *shape: int | None, finite: bool = True
) -> np.ndarray:
    """A copy of a float64 array from a saved state. None in the shape allows any length."""
    array: Any = state.get(key)
    if not is_array(array, np.float64, shape, finite):
        raise ValueError(f"the saved {key!r} is not a finite float64 array of shape {shape}")
    return np.array(array, order="C")


def saved_count(state: Mapping[str, Any], key: str) -> int:
    count = state.get(key)
    if not isinstance(count, int) or not 0 <= count < 2**63:
        raise ValueError(f"the saved {key!r} is not a count")
    return count
