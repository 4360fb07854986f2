"""The rows on which the ridge read-out does leave-one-out, with their copies grouped.

A row that is left out while its copy stays in looks easy, which gives too small a penalty and too
much confidence. So a row stands for all its copies and near copies, as their mean and their number.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from seqshrink.toolkit import copy_radius, sketch

MOST_GROUPS = 500
ALWAYS_NEAR = 0.02  # a share of the usual squared distance between rows of any classes
ROUNDING = 1e-8  # a squared distance that is always a copy's; different images lie about 1 apart


class Groups(NamedTuple):
    """Groups of copies, by rising priority."""

    rows: np.ndarray  # (groups, width), float32: each group's mean
    classes: np.ndarray
    priorities: np.ndarray  # in [0, 1)
    sizes: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, classes: np.ndarray) -> "Groups":
        """A random sample of the distinct rows.

        A row's priority is a smooth function of the row, so that its copies in another batch or on
        another worker are kept if it is.
        """
        along = rows @ _direction(rows.shape[1])
        priorities = 2 * np.abs(along - np.rint(along), dtype=np.float64)
        return cls(
            rows, classes.astype(np.int64), priorities, np.ones(len(rows), np.int64)
        )._merged()

    def joined(self, other: "Groups") -> "Groups":
        return Groups(*map(np.concatenate, zip(self, other, strict=True)))._merged()

    def _merged(self) -> "Groups":
        leaders = _leaders(sketch(self.rows), self.classes, np.argsort(self.priorities))
        found = np.unique(leaders[leaders >= 0])
        found = found[np.argsort(self.priorities[found])]
        rows, sizes = self.rows[found], self.sizes[found]
        for place in np.flatnonzero(np.bincount(leaders[leaders >= 0])[found] > 1):
            members = leaders == found[place]
            sizes[place] = self.sizes[members].sum()
            rows[place] = self.sizes[members] @ self.rows[members] / sizes[place]
        return Groups(rows, self.classes[found], self.priorities[found], sizes)


def _leaders(points: np.ndarray, classes: np.ndarray, order: np.ndarray) -> np.ndarray:
    """For each point, the first in `order` that it copies, or −1 once there are enough groups."""
    # Nearness is judged within classes, so that a compact class is not one group of copies.
    least, points = max(copy_radius(points, ALWAYS_NEAR), ROUNDING), points.copy()
    for label in np.unique(classes):
        points[classes == label] -= points[classes == label].mean(axis=0)
    radius = max(copy_radius(points), least)
    lengths, leaders = np.einsum("ij,ij->i", points, points), np.full(len(points), -1)
    free, room = order, MOST_GROUPS
    while len(free) and room:
        first = free[:room]
        near = lengths[first, None] + lengths[free] - 2 * points[first] @ points[free].T <= radius
        near &= classes[first, None] == classes[free]
        np.fill_diagonal(near, True)
        taken = near.any(axis=0)
        leaders[free[taken]] = first[near[:, taken].argmax(axis=0)]
        room -= len(np.unique(leaders[free[taken]]))
        free = free[~taken]
    return leaders


@lru_cache(maxsize=8)
def _direction(width: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(width, np.float32)
