"""Copies and near copies among labelled rows, for every read-out.

A row that is left out while its copy stays in looks easy, which gives too little regularisation
and too much confidence.
"""

from functools import lru_cache

import numpy as np

from seqshrink.toolkit import copy_groups, copy_radius, sketch

ROUNDING = 1e-8  # a squared distance that is always a copy's; different images lie about 1 apart
# A class of so few rows may be one image. Its rows are then near copies within this share of the
# usual squared distance between rows of any classes.
FEW_ROWS, FEW_NEARNESS = 5, 0.02
CHANCE = 0.05  # fewer near copies than this share of the rows may be chance, and do no harm


def groups(rows: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """For each row, the first row of its class that it copies, which may be itself.

    Nearness is judged by the spread within classes, so that a compact class is not one group.
    """
    points = np.array(sketch(rows))
    members = [np.flatnonzero(classes == label) for label in np.unique(classes)]
    few = copy_radius(points, FEW_NEARNESS) if min(map(len, members)) <= FEW_ROWS else 0.0
    for own in members:
        points[own] -= points[own].mean(axis=0)

    def within(radius: float, few: float) -> np.ndarray:
        firsts = np.arange(len(rows))
        for own in (own for own in members if len(own) > 1):
            found = copy_groups(points[own], max(radius, few * (len(own) <= FEW_ROWS), ROUNDING))
            firsts[own] = own[np.unique(found, return_index=True)[1]][found]
        return firsts

    firsts = within(copy_radius(points), few)
    share = np.mean(firsts != np.arange(len(rows)))
    return within(0.0, 0.0) if 0 < share < CHANCE else firsts


def priorities(rows: np.ndarray) -> np.ndarray:
    """Numbers in [0, 1] that look random. The rows with the lowest are kept for leave-one-out.

    They are a smooth function of the row, so that its copies in another batch or on another worker
    are kept if it is.
    """
    along = np.einsum("ij,j->i", rows, _direction(rows.shape[1]), dtype=np.float64)
    return 2 * np.abs(along - np.rint(along))


@lru_cache(maxsize=8)
def _direction(width: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(width, np.float32)
