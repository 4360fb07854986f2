"""Check the labels that are given to an estimator. None is changed, and none may be missing."""

import math
import warnings
from collections import Counter
from numbers import Number
from typing import Any, NoReturn

import numpy as np

from destin.data.labels.spelling import folded, is_doubtful, is_letter, non_labels, tidy
from destin.data.python.samples import is_torch, to_numpy
from destin.data.text import listing


def check_labels(y: Any, count: int, known: np.ndarray | None = None) -> np.ndarray:
    """The labels of `count` images as a vector, or an error that gives the row at fault.

    `known` are a model's classes, against whose spelling the labels are checked.
    """
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import column_or_1d

    labels = column_or_1d(_unconverted(y), warn=True)
    if len(labels) != count:
        raise ValueError(f"there are {count:,} images but {len(labels):,} labels")
    if np.ma.is_masked(y):
        _refuse("a masked label", np.flatnonzero(np.ma.getmaskarray(y)))
    is_loose = labels.dtype == object
    plain = _from_objects(labels) if is_loose else labels
    if plain.dtype.kind == "f":
        _check_floats(plain)
    elif plain.dtype.kind == "U":
        _check_names(plain, [] if known is None or known.dtype.kind != "U" else known.tolist())
    # An array of objects that are not text is refused, as everywhere in scikit-learn.
    is_objects = isinstance(y, np.ndarray) and is_loose and plain.dtype.kind != "U"
    check_classification_targets(labels if is_objects else plain)
    return plain


def _unconverted(y: Any) -> np.ndarray:
    """NumPy would turn the NaN in ["cat", nan] into the name "nan", and scikit-learn pandas's
    integers into floats."""
    if not isinstance(y, list | tuple):
        labels = to_numpy(y)
        return labels.astype(object) if labels.dtype.kind == "T" else labels
    if any(label is np.ma.masked for label in y):
        return np.array([None if label is np.ma.masked else label for label in y], object)
    items = [to_numpy(label) if is_torch(label, "Tensor") else label for label in y]
    labels = np.asarray(items)
    return np.array(items, object) if labels.dtype.kind == "U" else labels


def _from_objects(labels: np.ndarray) -> np.ndarray:
    items = labels.tolist()
    if rows := [row for row, label in enumerate(items) if _is_nothing(label)]:
        _refuse("NaN" if isinstance(items[rows[0]], float) else repr(items[rows[0]]), rows)
    is_text = [isinstance(label, str) for label in items]
    if len(set(is_text)) > 1:
        row = is_text.index(not is_text[0])
        raise ValueError(
            f"Input y mixes names and numbers: row 0 is {items[0]!r} and row {row} is "
            f"{items[row]!r}; give labels of one type"
        )
    return np.array(items)


def _is_nothing(label: Any) -> bool:
    if isinstance(label, Number):
        return label != label
    return label is None or type(label).__name__ in ("NAType", "NaTType", "MaskedConstant")


def _check_floats(labels: np.ndarray) -> None:
    if len(rows := np.flatnonzero(~np.isfinite(labels))):
        _refuse("NaN" if math.isnan(labels[rows[0]]) else "infinity", rows)
    if len(rows := np.flatnonzero(labels != np.rint(labels))):
        raise ValueError(
            f"Unknown label type: continuous. Row {rows[0]} of y is {labels[rows[0]]}; "
            "expected whole numbers or class names"
        )


def _check_names(labels: np.ndarray, known: list[str]) -> None:
    found, first, sizes = np.unique(labels, return_index=True, return_counts=True)
    rows = dict(zip(found.tolist(), first.tolist(), strict=True))
    new = [name for name in rows if name not in set(known)]
    if empty := [name for name in new if not tidy(name)]:
        _refuse("an empty label", np.flatnonzero(np.isin(labels, empty)))
    # A word that the caller wrote may be meant, so it is only pointed out.
    counts = Counter(dict(zip(map(tidy, rows), sizes.tolist(), strict=True)))
    odd = non_labels(counts) | {word for word in counts if is_doubtful(word) and len(word) > 2}
    for name in (name for name in new if tidy(name) in odd):
        if tidy(name) in ("nan", "NaN", "<NA>") and tidy(name) in non_labels(counts):
            _refuse(f"the text {name!r}", np.flatnonzero(labels == name))
        _warn(
            f"y has the label {name!r}, first in row {rows[name]}, which is taken as a class; "
            "if it is a missing or damaged label, leave those images out"
        )
    _check_twins(new, rows, known)


def _check_twins(new: list[str], rows: dict[str, int], known: list[str]) -> None:
    """Names that look the same are an error, and those that differ in case get a warning."""
    alike = {tidy(name): name for name in known}
    similar = {folded(tidy(name)): name for name in known}
    for name in sorted(new, key=rows.__getitem__):
        if (twin := alike.setdefault(tidy(name), name)) != name:
            raise ValueError(
                f"Input y spells one class in two ways: row {rows[name]} has {name!a} for "
                f"{twin!a}; spell them alike"
            )
        if (twin := similar.setdefault(folded(tidy(name)), name)) != name and not is_letter(name):
            _warn(
                f"y has {name!r} in row {rows[name]}, which is taken as another class than "
                f"{twin!r}; if they are one class, spell them alike"
            )


def _refuse(what: str, rows: Any) -> NoReturn:
    where = f"row {rows[0]}" if len(rows) == 1 else f"rows {listing(list(rows))}"
    raise ValueError(
        f"Input y contains {what} in {where}, which is no class; leave such images out, "
        "or give them to fit as unlabelled="
    )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)
