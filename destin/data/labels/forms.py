"""Labels in one form whatever the file."""

import re
import unicodedata

import numpy as np

_INTEGER = re.compile(r"-?[0-9]{1,18}")


def one_per_image(name: str, labels: np.ndarray) -> np.ndarray:
    """A vector of int64 or text, from a column, whole floats, bytes or one-hot rows."""
    labels = labels.reshape(len(labels), -1)
    if labels.shape[1] > 1:
        if labels.dtype.kind in "SU" or not (
            np.isin(labels, (0, 1)).all() and (labels.sum(axis=1) == 1).all()
        ):
            raise ValueError(f"{name}: has {labels.shape[1]} labels for each image; expected one")
        return labels.argmax(axis=1).astype(np.int64)
    labels = labels[:, 0]
    if labels.dtype.kind == "S":
        return np.char.decode(labels, "utf-8", "replace")
    if labels.dtype.kind == "U":
        return labels
    with np.errstate(invalid="ignore"):
        whole = labels.astype(np.int64)
        wrong = np.flatnonzero(whole != labels)
    if len(wrong):
        raise ValueError(
            f"{name}: the label of image {wrong[0]} is {labels[wrong[0]]}; "
            "expected a whole number or a class name"
        )
    return whole


def harmonise(splits: list[np.ndarray]) -> list[np.ndarray]:
    """The labels of all splits as integers if every class name spells one, or else as text."""
    if all(labels.dtype.kind == "i" for labels in splits):
        return splits
    found, codes = np.unique(np.concatenate([s.astype(str) for s in splits]), return_inverse=True)
    # macOS stores "é" as two characters, and other systems as one.
    names = [unicodedata.normalize("NFC", name) for name in found.tolist()]
    numbers = [int(name) for name in names if _INTEGER.fullmatch(name)]
    classes = np.array(numbers, np.int64) if len(set(numbers)) == len(names) else np.array(names)
    return np.split(classes[codes], np.cumsum([len(labels) for labels in splits[:-1]], dtype=int))
