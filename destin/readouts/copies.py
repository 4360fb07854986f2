"""Copies and near copies among labelled rows, for every read-out.

A row that is left out while its copy stays in looks easy, which gives too little regularisation
and too much confidence. Copies are sought among the rows, and among signatures of the pixels: faint
noise on a blank ground moves the features far, and the pixels hardly at all.
"""

from functools import lru_cache

import numpy as np

from seqshrink.toolkit import Reservoir, copy_groups, copy_radius, sketch

ROUNDING = 1e-6  # a squared distance that is always a copy's; different images lie about 1 apart
# Where most rows are in classes of so few, a class may be one image, and its spread says nothing.
# Rows are then near copies within this share of the usual squared distance between any two.
FEW_ROWS, FEW_NEARNESS = 5, 0.02
CHANCE = 0.05  # fewer near copies than this share of the rows may be chance, and do no harm
WIDESPREAD = 0.4  # so many, as of shifted frames, are no chance even at twice the distance
LARGEST = 50  # more near copies of one row are a compact class, or a mode of one
NEAR_ROWS, NEAR_PIXELS = 0.1, 0.02  # shares of the usual squared distance within a class
SIGNATURE = 64

Signatures = np.ndarray | None  # of some rows' images, if those are at hand


def signatures_of(pixels: np.ndarray) -> np.ndarray:
    """SIGNATURE numbers for each image, which lie about as far apart as the images do."""
    points = sketch(pixels.reshape(len(pixels), -1))
    points = np.pad(points, ((0, 0), (0, -points.shape[1] % SIGNATURE)))
    return halved(points.reshape(len(points), -1, SIGNATURE).sum(axis=1))


def halved(values: np.ndarray) -> np.ndarray:
    largest = float(np.finfo(np.float16).max)
    return values.clip(-largest, largest).astype(np.float16)


def groups(rows: np.ndarray, classes: np.ndarray, signatures: Signatures = None) -> np.ndarray:
    """A number for each row, which its copies and near copies in its class share."""
    firsts = first_copies(rows, classes, NEAR_ROWS)
    if signatures is None:
        return firsts
    return firsts[first_copies(signatures, classes, NEAR_PIXELS)]


def first_copies(rows: np.ndarray, classes: np.ndarray, nearness: float) -> np.ndarray:
    """For each row, the first row of its class that it copies, which may be itself.

    Nearness is a share of the usual squared distance within a class, and 0 finds exact copies.
    """
    points = np.array(sketch(rows))
    members = [np.flatnonzero(classes == label) for label in np.unique(classes)]
    is_few = 2 * sum(len(own) for own in members if len(own) <= FEW_ROWS) > len(rows)
    few = copy_radius(points, FEW_NEARNESS) if is_few else 0.0
    for own in members:
        points[own] -= points[own].mean(axis=0)
    lengths = np.square(points).sum(axis=1)
    usual = np.median(lengths) or 1.0

    def within(radius: float | None) -> np.ndarray:
        firsts = np.arange(len(rows))
        for own in (own for own in members if len(own) > 1):
            near = 0.0 if radius is None else max(radius, few * (len(own) <= FEW_ROWS))
            if len(own) > LARGEST:  # a compact class, as MNIST's ones are, goes by its own spread
                near *= min(np.median(lengths[own]) / usual, 1)
            found = copy_groups(points[own], max(near, ROUNDING))
            firsts[own] = own[np.unique(found, return_index=True)[1]][found]
        return firsts

    def share(firsts: np.ndarray) -> float:
        return float(np.mean(firsts != np.arange(len(rows))))

    if not nearness:
        return within(None)
    radius = copy_radius(points, nearness)
    if not share(wider := within(2 * radius)):
        return wider
    if share(firsts := within(radius)) < WIDESPREAD <= share(wider):
        firsts = wider
    is_doubtful = (np.bincount(firsts)[firsts] > LARGEST) | (share(firsts) < CHANCE)
    return np.where(is_doubtful, within(None), firsts) if is_doubtful.any() else firsts


def sample_of(rows: np.ndarray, classes: np.ndarray) -> Reservoir:
    """The rows, with priorities in [0, 1] that look random. The lowest are kept for leave-one-out.

    They are a smooth function of the row, so that its copies in another batch or on another worker
    are kept if it is.
    """
    along = np.einsum("ij,j->i", rows, _direction(rows.shape[1]), dtype=np.float64)
    priorities = 2 * np.abs(along - np.rint(along))
    return Reservoir(rows, classes.astype(np.int64), np.ones(len(rows)), priorities)


def merged(sample: Reservoir, limit: int | None = None, signatures: Signatures = None) -> Reservoir:
    """The first `limit` groups of copies by priority, each as its mean and its total weight."""
    order = np.argsort(sample.priorities, kind="stable")
    signatures = None if signatures is None else signatures[order]
    found = groups(sketch(sample.rows)[order], sample.labels[order], signatures)
    _, leaders, places = np.unique(found, return_index=True, return_inverse=True)
    firsts, leaders = leaders[places], np.sort(leaders)[:limit]
    kept = sample.take(order[leaders])
    for place in np.flatnonzero(np.bincount(firsts)[leaders] > 1):
        members = sample.take(order[firsts == leaders[place]])
        kept.weights[place] = members.weights.sum()
        kept.rows[place] = members.weights @ members.rows / kept.weights[place]
    return kept


@lru_cache(maxsize=8)
def _direction(width: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(width, np.float32)
