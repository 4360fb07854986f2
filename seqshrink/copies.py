"""Which rows of a stream are one observation: equal rows, and near copies such as repeated frames.

Rows that are close by chance must count in full, since new rows will be as close to them.
"""

from __future__ import annotations

import numpy as np

from seqshrink.screening import ROUNDING, copy_groups, exact_copy_groups

LARGEST_COPIES = 64  # more near copies than this are a mode
QUERIES = 32  # rows that show whether near copies are common, before all pairs are compared
COLUMNS = 64  # nearness shows in this many columns as well as in all
COPIED = 0.25  # near copies count once they are this share of the rows
APART = 6  # other rows lie this many times as far as near copies, in squared distance
# Up to MOST_CLUSTERS groups of more than FEW rows are clusters, unless other rows lie FAR_APART
# times as far, or more than FEW groups each came in a run.
MOST_CLUSTERS, FEW, FAR_APART = 24, 5, 300
BY_CHANCE = 0.1  # rows are discrete if chance would give this share of them an equal


def copies(rows: np.ndarray, largest: int = LARGEST_COPIES, stream: bool = True) -> np.ndarray:
    """A number for each row that its copies share. More than `largest` near copies are a mode.

    The rows of a `stream` are in the order in which they came, and their columns in any units.
    Otherwise a column with a small spread, such as a pixel of noise alone, counts for little.
    """
    which = exact_copy_groups(rows)
    first = np.unique(which, return_index=True)[1]
    points = rows[first, :: -(-rows.shape[1] // COLUMNS)]
    if are_discrete(points):
        return which
    points -= points[len(points) // 2].copy()
    some = np.sort(np.abs(points[:: len(points) // 128 + 1]), axis=0)
    spread = some[9 * len(some) // 10]
    spread = spread if stream else np.maximum(spread, np.median(spread))
    points = (points / np.where(spread > 1e-70, spread, np.inf)).clip(-1e30, 1e30)
    radius, ratio = _gap_around_copies(points, largest)
    if not radius:
        return which
    groups = copy_groups(points, radius, largest)
    count = groups.max() + 1
    in_runs = count > FEW and (not stream or 2 * (np.diff(groups) == 0).sum() > len(groups) - count)
    clusters = (
        count <= MOST_CLUSTERS and len(groups) > FEW * count and not in_runs and ratio < FAR_APART
    )
    return which if clusters or count < 3 else groups[which]


def _gap_around_copies(points: np.ndarray, largest: int) -> tuple[float, float]:
    """A squared distance that parts many rows' near copies from all others, and by what ratio."""
    lengths = np.einsum("ij,ij->i", points, points)
    queries = _spaced(len(points), QUERIES)
    sums = lengths[queries, None] + lengths
    near = np.sort(np.maximum(sums - 2 * points[queries] @ points.T, ROUNDING * sums + 1e-100))
    near = near[:, 1 : largest + 1]
    if near.shape[1] < 2:
        return 0.0, 1.0
    ratios = near[:, 1:] / near[:, :-1]
    widest = np.arange(len(near)), ratios.argmax(axis=1)
    if np.mean(apart := ratios[widest] > APART) < COPIED:
        return 0.0, 1.0
    # Groups lie closer in some places than in others, so the radius keeps near to the copies.
    radius = 3 * np.median(near[widest][apart])
    inner, outer = ((near < radius * factor).sum(axis=1) for factor in (0.5, APART / 2))
    share = np.mean((inner == outer) * (inner < near.shape[1]) * inner / (inner + 1))
    return (radius, np.median(ratios[widest][apart])) if share >= COPIED else (0.0, 1.0)


def are_discrete(distinct: np.ndarray) -> bool:
    """Whether these different rows take so few values that equal ones would occur by chance."""
    count = len(distinct)
    left = _spaced(count, 64)
    equal = np.mean(distinct[left] == distinct[(left + 1 + left**2 % max(count - 1, 1)) % count], 0)
    return bool(np.log(np.maximum(equal, 1 / count)).sum() > np.log(BY_CHANCE / count))


def _spaced(count: int, most: int) -> np.ndarray:
    return np.arange(min(count, most)) * count // min(count, most)


def merged(rows: np.ndarray, weights: np.ndarray, which: np.ndarray) -> np.ndarray:
    """The mean of each group, which for equal rows is exactly their value."""
    if which.max() + 1 == len(rows):
        return rows
    first = np.unique(which, return_index=True)[1]
    means, shares = rows[first], weights / np.bincount(which, weights)[which]
    np.add.at(means, which, shares[:, None] * (rows - means[which]))
    return means
