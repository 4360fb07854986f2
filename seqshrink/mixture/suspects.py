"""Wrong rows among those that are given as normal: a few that lie apart from all the others.

A long tail is not wrong, so a gap must part them from the rest. Nor is a rare mode, so they must
be too few, or too unlike each other, to be one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from seqshrink.copies import copies
from seqshrink.mixture.sample import SIZE, Sample, joined
from seqshrink.mixture.settings import Settings
from seqshrink.screening import FEWEST, MOST_WRONG, TRIMMED, WILD, fence, sketch

MODE, MODE_ROWS = 0.025, 20  # this share of the rows, and this many, make a mode if they are alike
REFERENCE = 512  # rows from which the robust Gaussian is estimated
ROWS_A_COLUMN = 10  # with fewer, its correlations would favour the rows that they came from
TAIL = 20  # the fewest spacings by which a gap is judged
GAP = 6.0  # one spacing of a power law's tail is this many times their mean once in 400 times
NARROWEST_GAP = 1.7  # as a ratio of squared distances


@dataclass(frozen=True)
class Suspects:
    """The rows that were left out lately. Rows that come a few at a time may yet become a mode."""

    rows: np.ndarray
    weights: np.ndarray
    steps: np.ndarray  # the mixture's, when each row came

    @classmethod
    def empty(cls, width: int) -> Suspects:
        return cls(np.empty((0, width)), np.empty(0), np.empty(0))

    def screened(
        self, new: Suspects, unfamiliar: np.ndarray, sample: Sample, settings: Settings
    ) -> tuple[Suspects, Suspects, np.ndarray, np.ndarray]:
        """The next suspects; the rows to learn; which new rows are wrong; which are a rare mode.

        Only `unfamiliar` rows can be either. `sample` holds rows that were learned.
        """
        held = self[self.steps > new.steps[0] - SIZE]
        pairs = zip(vars(held).values(), vars(new).values(), strict=True)
        both = Suspects(*map(np.concatenate, pairs)) if len(held.rows) else new
        rows = joined(sample.rows, both.rows)
        faded = both.weights * settings.forgetting ** (new.steps[0] - both.steps)
        weights = np.concatenate([sample.weights, faded])
        wrong, rare = np.zeros((2, len(rows)), bool)
        counted = slice(None) if weights.all() else weights > 0
        wrong[counted], rare[counted] = far_rows(
            rows[counted], weights[counted], settings.aim.only_wild
        )
        wrong, start = wrong[len(sample.rows) :], len(held.rows)
        wrong[start:] &= unfamiliar
        learned = both[~wrong] if wrong.any() else both
        return (
            both[wrong][-SIZE // 4 :],
            learned,
            wrong[start:],
            rare[-len(new.rows) :] & unfamiliar,
        )

    def __getitem__(self, which: np.ndarray | slice) -> Suspects:
        return Suspects(*(array[which] for array in vars(self).values()))


def far_rows(
    rows: np.ndarray, weights: np.ndarray, only_wild: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Of the few rows that lie beyond a gap, those that are wrong and those that make a mode."""
    wrong, rare = np.zeros((2, len(rows)), bool)
    if len(rows) < FEWEST:
        return wrong, rare
    some = np.random.default_rng(0).permutation(len(rows))[:REFERENCE]
    centre, scale, ties = _robust_scales(rows[some[: REFERENCE // 2]])
    scaled = rows - centre
    scaled /= scale
    scaled.clip(-1e30, 1e30, out=scaled)
    if not only_wild and len(some) >= ROWS_A_COLUMN * rows.shape[1]:
        some = some[np.unique(copies(scaled[some], stream=False), return_index=True)[1]]
    points = _whitened(sketch(scaled), some, ties)
    lengths = 1 + np.einsum("ij,ij->i", points, points)
    cut = _gap(lengths, weights, only_wild)
    if len(far := np.flatnonzero(lengths > cut)):
        # Rows that all hold one value where they are farthest out, as a sentinel is, are no mode.
        queries = np.random.default_rng(0).permutation(far)[: REFERENCE // 2]
        worst = np.abs(scaled[queries]).argmax(axis=1)
        near = cdist(points[queries], points[far], "sqeuclidean")
        near = near <= np.maximum(lengths[queries] / 4, cut)[:, None]
        alike = near & (rows[np.ix_(far, worst)] != rows[queries, worst]).T
        different = alike[:, np.unique(lengths[far], return_index=True)[1]].sum(axis=1)
        modes = (different >= MODE_ROWS - 1) & (alike @ weights[far] >= MODE * weights.sum())
        rare[far] = near[modes].any(axis=0)
        # A mode's own fringe is not wrong either.
        wrong[far] = lengths[far] > 4 * lengths[rare].max(initial=0)
    # A sentinel that is too common to be called wrong must at least be named.
    peaks = np.maximum(scaled.max(axis=1), -scaled.min(axis=1))
    values, counts = np.unique(peaks[peaks > WILD], return_counts=True)
    return wrong, rare | np.isin(peaks, values[counts > MOST_WRONG * len(rows)]) & ~wrong


def _robust_scales(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's median, the spread of its different values, and the share at its median.

    Counting each value once gives a flag, or a column that is mostly zero, a sensible unit. A
    column that too few rows have moved gets an infinite one.
    """
    values, columns = np.sort(rows.T), np.arange(rows.shape[1])
    centre = values[:, len(rows) // 2].copy()
    ties = (values == centre[:, None]).mean(axis=1)
    values[:, 1:][values[:, 1:] == values[:, :-1]] = np.inf
    half = np.isfinite(values).sum(axis=1) // 2
    values.sort()
    spread = np.sort(np.abs(values - values[columns, half, None]))[columns, half]
    known = (spread > 1e-70) & ((1 - ties) * len(rows) >= min(FEWEST, len(rows) / 2))
    return centre, np.where(known, spread, np.inf), ties


def _whitened(points: np.ndarray, some: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """By a Gaussian of the rows nearest the centre, as in the minimum covariance determinant."""
    if len(some) < ROWS_A_COLUMN * len(ties):
        return points
    reference = white = points[some]
    for _ in range(2):
        lengths = np.einsum("ij,ij->i", white, white)
        trusted = reference[np.argsort(lengths)[: round((1 - TRIMMED) * len(some))]]
        mean = trusted.mean(axis=0)
        covariance = (trusted - mean).T @ (trusted - mean) / len(trusted)
        covariance += np.diag(1e-4 + 1e-12 * covariance.trace() + ties * ties)
        whitener = np.linalg.inv(np.linalg.cholesky(covariance)).T
        white = (reference - mean) @ whitener
    return (points - mean) @ whitener


def _gap(lengths: np.ndarray, weights: np.ndarray, only_wild: bool) -> float:
    """The squared distance at the near side of the innermost gap, or infinity.

    In a power law's tail, k times the spacing below the k-th highest log distance is exponential
    with one mean for all k (Rényi 1953). A gap is a run of spacings far above those that follow.
    """
    values, which = np.unique(lengths, return_inverse=True)
    values, shares = values[::-1], np.bincount(which, weights / weights.sum())[::-1].cumsum()
    k = np.flatnonzero(shares <= MOST_WRONG + 1e-9)
    spacings = -np.diff(np.log(values))
    found = spacings[k] > 2 * np.log(WILD)
    if not only_wild and len(values) >= FEWEST:
        sums = np.concatenate([[0], np.cumsum(spacings * np.arange(1, len(values)))])
        ends = np.minimum(k + 1 + k // 8, len(spacings) - 1)
        stops = np.minimum(ends + np.maximum(k, TAIL), len(spacings))
        usual = (sums[stops] - sums[ends]) / (stops - ends)
        beyond = np.cbrt(values[k]) > fence(np.cbrt(lengths), least_spread=0.15)
        beyond &= values[k] > NARROWEST_GAP * values[ends]
        found |= beyond & (sums[ends] - sums[k] > (GAP + 3 * (k // 8)) * usual)
    return values[k[found][-1] + 1] if found.any() else np.inf
