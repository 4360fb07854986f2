"""Copies and near copies among labelled rows, for every read-out.

A row that is left out while its copy stays in looks easy, which gives too little regularisation
and too much confidence.
"""

from functools import lru_cache

import numpy as np

from seqshrink.toolkit import Reservoir, copy_groups, copy_radius, sketch

ROUNDING = 1e-6  # a squared distance that is always a copy's; different images lie about 1 apart
# Where most rows are in classes of so few, a class may be one image, and its spread says nothing.
# Rows are then near copies within this share of the usual squared distance between any two.
FEW_ROWS, FEW_NEARNESS = 5, 0.02
CHANCE = 0.05  # fewer near copies than this share of the rows may be chance, and do no harm
LARGEST = 50  # more near copies of one row are a compact class, or a mode of one


def groups(rows: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """For each row, the first row of its class that it copies, which may be itself.

    Nearness is judged by the spread within classes, so that a compact class is not one group.
    """
    points = np.array(sketch(rows))
    members = [np.flatnonzero(classes == label) for label in np.unique(classes)]
    is_few = 2 * sum(len(own) for own in members if len(own) <= FEW_ROWS) > len(rows)
    few = copy_radius(points, FEW_NEARNESS) if is_few else 0.0
    for own in members:
        points[own] -= points[own].mean(axis=0)

    def within(radius: float, few: float) -> np.ndarray:
        firsts = np.arange(len(rows))
        for own in (own for own in members if len(own) > 1):
            found = copy_groups(points[own], max(radius, few * (len(own) <= FEW_ROWS), ROUNDING))
            firsts[own] = own[np.unique(found, return_index=True)[1]][found]
        return firsts

    firsts = within(copy_radius(points), few)
    if (share := np.mean(firsts != np.arange(len(rows)))) == 0:
        return firsts
    is_doubtful = (np.bincount(firsts)[firsts] > LARGEST) | (share < CHANCE)
    return np.where(is_doubtful, within(0.0, 0.0), firsts) if is_doubtful.any() else firsts


def sample_of(rows: np.ndarray, classes: np.ndarray) -> Reservoir:
    """The rows, with priorities in [0, 1] that look random. The lowest are kept for leave-one-out.

    They are a smooth function of the row, so that its copies in another batch or on another worker
    are kept if it is.
    """
    along = np.einsum("ij,j->i", rows, _direction(rows.shape[1]), dtype=np.float64)
    priorities = 2 * np.abs(along - np.rint(along))
    return Reservoir(rows, classes.astype(np.int64), np.ones(len(rows)), priorities)


def merged(sample: Reservoir, limit: int | None = None) -> Reservoir:
    """The first `limit` groups of copies by priority, each as its mean and its total weight."""
    order = np.argsort(sample.priorities, kind="stable")
    firsts = groups(sketch(sample.rows)[order], sample.labels[order])
    leaders = np.unique(firsts)[:limit]
    kept = sample.take(order[leaders])
    for place in np.flatnonzero(np.bincount(firsts)[leaders] > 1):
        members = sample.take(order[firsts == leaders[place]])
        kept.weights[place] = members.weights.sum()
        kept.rows[place] = members.weights @ members.rows / kept.weights[place]
    return kept


@lru_cache(maxsize=8)
def _direction(width: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(width, np.float32)
