"""Find copies among good images, and divide them into folds so that none is held out from its twin.

Two photographs of one part would vouch for each other, and the threshold would come out too low.
Near copies count as one image. Twins, which merely resemble each other, only share a fold.
"""

import zlib

import numpy as np

from destin.detection.grids import pooled
from seqshrink import toolkit

FOLDS = 5
LARGEST_RUN = 8  # twins and neighbours stay together up to this number
TWINS = 0.5  # the correlation of two sketches above which they show the same part
GAP = 3.0  # in squared distance, from an image's near copies to all the others
VARIANT = 0.22  # more than this share of the images are a variant of the product, and no copies
SKETCH_LENGTH = 256
_SIDE = 32


def mark(image: np.ndarray) -> int:
    """A checksum that exact copies share."""
    return zlib.crc32(np.ascontiguousarray(image).data)


def sketch(image: np.ndarray) -> np.ndarray:
    """The middle frequencies of an image (h, w, channels), whatever its exposure."""
    small = pooled(image.mean(axis=2), _SIDE, _SIDE)
    detail = (small - pooled(small, _SIDE, _SIDE, 1.5)).reshape(1, -1)
    return toolkit.sketch(detail / (np.linalg.norm(detail) or 1))[0].astype(np.float16)


def near_copies(sketches: np.ndarray) -> np.ndarray:
    """For each image, the first of its near copies, which is most often itself.

    Frames of one part may differ by much noise, and are then told by the gap to all other parts.
    """
    points = sketches.astype(np.float64)
    largest, radius = max(int(VARIANT * len(points)), 2), toolkit.copy_radius(points, 0.04)
    lengths = np.square(points).sum(axis=1)
    nearest = np.sort(lengths[:, None] + lengths - 2 * points @ points.T)[:, 1 : largest + 1]
    gaps = (nearest[:, 1:] > GAP * nearest[:, :-1]) & (nearest[:, 1:] > radius)
    if 4 * (apart := gaps.any(axis=1)).sum() > len(points):
        beyond = np.where(gaps, nearest[:, 1:], 0).max(axis=1)
        radius = max(radius, float(np.median(beyond[apart])) / GAP**0.5)
    groups = toolkit.copy_groups(points, radius, largest)
    return np.unique(groups, return_index=True)[1][groups]


def assign(sketches: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """Each image's fold. Neighbours in the order often show one part too, so they go in runs."""
    count = len(sketches)
    limit = min(max(count // (2 * FOLDS), 1), LARGEST_RUN)
    groups = _twins(sketches.astype(np.float32), copies.copy(), limit)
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


def _twins(sketches: np.ndarray, groups: np.ndarray, limit: int) -> np.ndarray:
    """The groups, joined while they stay within the limit. The likest pairs come first."""
    own = sketches - sketches.mean(axis=0)
    own /= np.maximum(np.linalg.norm(own, axis=1, keepdims=True), 1e-12)
    likeness = np.triu(own @ own.T, 1)
    pairs, sizes = np.argwhere(likeness > TWINS), np.bincount(groups, minlength=len(groups))
    for pair in pairs[np.argsort(-likeness[tuple(pairs.T)], kind="stable")]:
        first, second = sorted(groups[pair])
        if first != second and sizes[first] + sizes[second] <= limit:
            groups[groups == second] = first
            sizes[first] += sizes[second]
    return groups
