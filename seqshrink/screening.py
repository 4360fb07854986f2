"""Untidy training data, for every model of both packages: copies, and samples that are wrong.

A held-out score means nothing while the sample's copy is in the model, so copies are grouped before
any leave-one-out or fold. A wrong sample must neither shape a model nor set its threshold.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from hashlib import sha256

import numpy as np

NEAR = 0.1  # near copies lie within this share of the usual squared distance between two samples
CHANCE = 0.01  # and so close that no more than this share of Gaussian samples has such a neighbour
ROUNDING = 1e-10  # a share of the usual squared distance that is always a copy
SKETCH = 256  # wider rows are folded to this many columns, which moves a squared distance by 9%
BLOCK = 256  # rows compared with all others at a time

CUTOFF = 6.0  # robust standard deviations above the median score, beyond which a sample is wrong
TRIMMED = 0.2  # the share of the samples that is set aside while the wrong ones are sought
WILD = 30.0  # a row this many times as far out as the others is wrong, whatever their tail
MOST_WRONG = 1 / 8  # a larger share of the rows is never wrong
FEWEST = 8  # fewer scores say too little about their own spread
_QUARTILE = 0.6744897501960817  # of the standard normal distribution


def exact_copy_groups(rows: np.ndarray) -> np.ndarray:
    """A number for each row that equal rows share. Groups are numbered as they first occur."""
    keys, seen = (row.tobytes() for row in rows + 0.0), dict[bytes, int]()
    if rows.shape[1] > SKETCH:  # wide rows are not worth keeping twice
        keys = (sha256(key).digest() for key in keys)
    return np.array([seen.setdefault(key, len(seen)) for key in keys], np.intp)


def copy_groups(
    rows: np.ndarray, radius: float | None = None, largest: int | None = None
) -> np.ndarray:
    """The same for copies and near copies, at a cost of O(n²). Columns should have like scales.

    A row joins the first row whose squared distance is within `radius`, by default `copy_radius`.
    More than `largest` near copies are taken for a mode of the data, where only equal rows count.
    """
    points = sketch(rows)
    points = points - np.median(points, axis=0) if len(points) else points
    radius = copy_radius(points) if radius is None else radius
    lengths, leaders = np.einsum("ij,ij->i", points, points), np.arange(len(rows))
    for start in range(0, len(rows), BLOCK):
        part = slice(start, start + BLOCK)
        sums = (1 - 1e-14) * (lengths[part, None] + lengths[start:])
        near = np.triu(sums - 2 * (points[part] @ points[start:].T) <= radius, 1)
        for row in np.flatnonzero(near.any(axis=1)):
            if leaders[start + row] == start + row:
                copies = start + np.flatnonzero(near[row])
                leaders[copies[leaders[copies] == copies]] = start + row
    if largest is not None:
        crowded = np.flatnonzero(np.bincount(leaders)[leaders] > largest)
        equal = exact_copy_groups(rows[crowded])
        leaders[crowded] = crowded[np.unique(equal, return_index=True)[1]][equal]
    return np.unique(leaders, return_inverse=True)[1]


def copy_radius(rows: np.ndarray, nearness: float = NEAR) -> float:
    """The squared distance within which two of these rows are near copies.

    In few dimensions distinct rows come close by chance, so it shrinks with the rows' effective
    dimension ν = (tr C)² / ‖C‖², for which a squared distance is about χ² with ν degrees.
    """
    from scipy.special import gammaincinv

    points = sketch(rows[:: -(-len(rows) // (4 * BLOCK)) or 1])
    if len(points) < 2:
        return 0.0
    centred = points - np.median(points, axis=0)
    lengths = np.einsum("ij,ij->i", centred, centred)
    if not (usual := 2 * np.median(lengths)) > 0:
        return 0.0
    centred *= np.sqrt(usual / np.maximum(lengths, usual))[:, None]  # wild rows count as usual
    centred -= centred.mean(axis=0)
    scatter = centred.T @ centred / usual
    half = np.trace(scatter) ** 2 / np.square(scatter).sum() / 2
    return float(usual * np.clip(gammaincinv(half, CHANCE / len(rows)) / half, ROUNDING, nearness))


def sketch(rows: np.ndarray) -> np.ndarray:
    """A count sketch: float64 rows of at most SKETCH columns, about as far apart as these."""
    if rows.shape[1] <= SKETCH:
        return np.asarray(rows, np.float64)
    signs, folded = _signs(rows.shape[1]), np.zeros((len(rows), SKETCH))
    for start in range(0, rows.shape[1], SKETCH):
        part = rows[:, start : start + SKETCH] * signs[start : start + SKETCH]
        folded[:, : part.shape[1]] += part
    return folded


@lru_cache(maxsize=8)
def _signs(width: int) -> np.ndarray:
    return np.random.default_rng(0).choice(np.array([-1, 1], np.float32), width)


def fence(scores: np.ndarray, cutoff: float = CUTOFF, least_spread: float = 0.0) -> float:
    """The anomaly score beyond which a sample is wrong, if nearly a quarter of these may be.

    The scores should be about symmetric, as the logarithm or the root of a distance is. Their
    spread is read off the upper quartile, and is at least `least_spread`.
    """
    if len(scores) < FEWEST:
        return np.inf
    lower, median, upper = np.quantile(scores, [0.25, 0.5, 0.75])
    spread = max(upper - median, (upper - lower) / 2) / _QUARTILE
    return float(median + cutoff * max(spread, least_spread))


def wrong_samples(
    scores: np.ndarray,
    rescore: Callable[[np.ndarray], np.ndarray],
    cutoff: float = CUTOFF,
    least_spread: float = 0.0,
) -> np.ndarray:
    """Which samples are wrong, from their held-out anomaly scores under a model of them all.

    Wrong samples that resemble each other hide behind each other. So the highest scores are set
    aside, and `rescore(trusted)` gives every sample's held-out score under a model of the others.
    Those within the `fence` are then taken back, as in the reweighted minimum covariance
    determinant (Rousseeuw and Van Driessen 1999).
    """
    if len(scores) < FEWEST:
        return np.zeros(len(scores), bool)
    scores = rescore(scores <= np.quantile(scores, 1 - TRIMMED))
    return scores > fence(scores, cutoff, least_spread)
