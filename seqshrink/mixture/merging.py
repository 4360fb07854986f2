"""Merge groups, cheapest pair first, and find the level at which new rows are predicted best."""

from __future__ import annotations

import numpy as np

from seqshrink.gaussians.stack import Stack
from seqshrink.mixture.settings import Purpose

NEIGHBOURS = 5  # a group is tried with this many of the nearest, as each try costs O(p³)
PAIRS_AT_ONCE = 64  # bounds the memory
APART = 7  # groups this many standard deviations apart are different clusters,
APART_ROWS = 9.5  # if each has about ten rows


def best_partition(groups: Stack, fewest: int, most: int, purpose: Purpose) -> np.ndarray:
    """A label for each group. Groups with one label make a component.

    The cost of a component is that of its rows when left out, that of saying
    which rows are its own, and a price. With `purpose.naming` = 1 the total is the classification
    likelihood (Celeux and Govaert 1992), under which halves of one Gaussian cost more than it does.
    """
    search = _Search(groups, purpose)
    best, least, total = search.labels.copy(), np.inf, 0.0
    for count in range(len(groups), min(fewest, len(groups)) - 1, -1):
        if count < len(groups):
            total += search.merge_cheapest()
        if count <= most and total <= least:
            best, least = search.labels.copy(), total
    return best


def _apart(left: Stack, right: Stack) -> np.ndarray:
    """With many columns, one covariance for two clusters predicts best, however wide their gap."""
    large = np.minimum(left.counts, right.counts) >= APART_ROWS
    return large & (_separations(left, right) > APART**2)


def _separations(left: Stack, right: Stack) -> np.ndarray:
    """The squared gap between each pair of groups, in standard deviations along that gap.

    What chance adds to a gap in many columns is taken off, and no variance counts as less than the
    pooled one.
    """
    gaps = right.means - left.means
    lengths = np.maximum((gaps * gaps).sum(axis=1), np.finfo(float).tiny)
    along = left.kind.structure.outer(gaps / np.sqrt(lengths)[:, None])
    along *= left.covariances + right.covariances
    for side in left, right:
        lengths -= side.variances.sum(axis=1) / np.maximum(side.counts - 1, 1)
    return lengths / np.maximum(along.reshape(len(gaps), -1).sum(axis=1) / 2, 1)


class _Search:
    def __init__(self, groups: Stack, purpose: Purpose) -> None:
        self.labels = np.arange(len(groups))
        self.groups, self.purpose = groups[self.labels], purpose
        # The first row of a component is predicted by nothing, and chance alone makes some groups.
        width, count = groups.means.shape[1], max(groups.counts.sum(), 2)
        self.price = purpose.price * width + purpose.chance * np.log(count)
        self.veto = count * width  # more than other merges are likely to save
        self.costs = self._costs(groups)
        self.changes = np.full((len(groups), len(groups)), np.inf)  # on merging i < j
        self.merged_costs = np.empty_like(self.changes)
        self._try_neighbours(self.labels)

    def _costs(self, groups: Stack) -> np.ndarray:
        naming = -2 * self.purpose.naming * groups.counts * np.log(groups.counts)
        return self.purpose.shrinkage.costs(groups).min(axis=0) + naming + self.price

    def _try_neighbours(self, which: np.ndarray) -> None:
        alive = np.unique(self.labels)
        pairs = set()
        for k in which:
            gaps = ((self.groups.means[alive] - self.groups.means[k]) ** 2).sum(axis=1)
            near = alive[np.argsort(gaps, kind="stable")[: NEIGHBOURS + 1]]
            pairs |= {(min(k, other), max(k, other)) for other in near if other != k}
        ordered = sorted(pairs)
        for start in range(0, len(ordered), PAIRS_AT_ONCE):
            first, second = np.array(ordered[start : start + PAIRS_AT_ONCE]).T
            left, right = self.groups[first], self.groups[second]
            self.merged_costs[first, second] = together = self._costs(left.merged(right))
            change = together - self.costs[first] - self.costs[second]
            if self.purpose.heeds_gaps:
                change = np.where(_apart(left, right), np.maximum(change, self.veto), change)
            self.changes[first, second] = change

    def merge_cheapest(self) -> float:
        """Returns the change in the total cost."""
        first, second = divmod(int(self.changes.argmin()), len(self.changes))
        change = self.changes[first, second]
        self.groups.put(first, self.groups[[first]].merged(self.groups[[second]]))
        self.costs[first] = self.merged_costs[first, second]
        self.labels[self.labels == second] = first
        self.changes[[first, second], :] = self.changes[:, [first, second]] = np.inf
        self._try_neighbours(np.array([first]))
        return float(change)
