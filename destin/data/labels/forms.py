"""One label for each image, from the forms in which arrays hold them."""

import numpy as np

from destin.data.files.encodings import Decoder


def one_per_image(name: str, labels: np.ndarray, decoder: Decoder) -> np.ndarray:
    """A vector of int64 or text, from a column, whole floats, bytes or one-hot rows.

    A missing label is empty text: NaN, infinity, or a one-hot row that marks no class.
    """
    labels = labels.reshape(len(labels), -1)
    if labels.shape[1] > 1:
        return _from_one_hot(name, labels)
    labels = labels[:, 0]
    if labels.dtype.kind == "S":
        found, codes = np.unique(labels, return_inverse=True)
        return np.array(list(decoder.decode(found.tolist(), name).values()))[codes]
    if labels.dtype.kind == "U":
        return labels
    is_missing = ~np.isfinite(labels)
    with np.errstate(invalid="ignore"):
        whole = labels.astype(np.int64)
        wrong = np.flatnonzero((whole != labels) & ~is_missing)
    if len(wrong):
        raise ValueError(
            f"{name}: the label of image {wrong[0]} is {labels[wrong[0]]}; "
            "expected a whole number or a class name"
        )
    return _blanked(whole, is_missing)


def _from_one_hot(name: str, rows: np.ndarray) -> np.ndarray:
    problem = f"{name}: has {rows.shape[1]} labels for each image; expected one"
    if rows.dtype.kind in "SU":
        raise ValueError(problem)
    is_missing = ~np.isfinite(rows).all(axis=1) | ~rows.any(axis=1)
    is_one_hot = np.isin(rows, (0, 1)).all(axis=1) & (np.count_nonzero(rows, axis=1) == 1)
    if len(wrong := np.flatnonzero(~is_one_hot & ~is_missing)):
        raise ValueError(f"{problem}, or a single 1 among 0s, which image {wrong[0]} has not")
    return _blanked(rows.argmax(axis=1).astype(np.int64), is_missing)


def _blanked(labels: np.ndarray, is_missing: np.ndarray) -> np.ndarray:
    return np.where(is_missing, "", labels.astype(str)) if is_missing.any() else labels
