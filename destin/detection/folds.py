"""Divide good images into folds, so that a held-out image has no twin among the others.

Two photographs of one part would vouch for each other, and the threshold would come out too low.
"""

import numpy as np

from destin.detection.grids import pooled

FOLDS = 5
LARGEST_GROUP = 8  # twins and neighbours stay together up to this number
TWINS = 0.5  # the correlation of two sketches above which they show the same part
_SKETCH = 32


def sketch(image: np.ndarray) -> np.ndarray:
    """The middle frequencies of an image (h, w, channels), whatever its exposure."""
    small = pooled(image.mean(axis=2), _SKETCH, _SKETCH)
    detail = (small - pooled(small, _SKETCH, _SKETCH, 1.5)).ravel()
    return detail / (np.linalg.norm(detail) or 1)


def assign(sketches: np.ndarray) -> np.ndarray:
    """Each image's fold. Neighbours in the order often show one part too, so they go in runs."""
    count = len(sketches)
    limit = min(max(count // (2 * FOLDS), 1), LARGEST_GROUP)
    groups = _twins(sketches, limit)
    folds, sizes, run = np.empty(count, np.int64), np.zeros(FOLDS, int), 0
    fold = 0
    for group in np.unique(groups):
        if run >= limit:
            fold, run = int(sizes.argmin()), 0
        members = groups == group
        folds[members] = fold
        sizes[fold] += members.sum()
        run += members.sum()
    return folds


def _twins(sketches: np.ndarray, limit: int) -> np.ndarray:
    """For each image, the first of its group. The likest pairs are joined first."""
    own = sketches - sketches.mean(axis=0)
    own /= np.maximum(np.linalg.norm(own, axis=1, keepdims=True), 1e-12)
    likeness = np.triu(own @ own.T, 1)
    pairs = np.argwhere(likeness > TWINS)
    groups, sizes = np.arange(len(own)), np.ones(len(own), int)
    for pair in pairs[np.argsort(-likeness[tuple(pairs.T)], kind="stable")]:
        first, second = sorted(groups[pair])
        if first != second and sizes[first] + sizes[second] <= limit:
            groups[groups == second] = first
            sizes[first] += sizes[second]
    return groups
