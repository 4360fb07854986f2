"""The estimate before each row of a block, for the identity target, from a few matrix products.

This is `kernels.rows.add_row` for many rows at once. In sums rather than means, each row adds a
term to every moment, so running totals give them all. Later rows are weighted up in place of
earlier ones being forgotten, and the weight before the block counts as 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seqshrink.intensity import shrink_each
from seqshrink.inverse.factors import lower_estimate
from seqshrink.linalg import blas
from seqshrink.moments import FOURTH, OFF_NORM, SMALLEST_WEIGHT, THIRD, UNIT, VARIANCES, Moments
from seqshrink.scatter import Dense

# Rows are centred on the mean before the block, which costs up to the root of this in accuracy.
LARGEST_GROWTH = 1e4


@dataclass(frozen=True)
class Path:
    """Row t meets Σ = scales[t]·M + loadings[t]·I, where M = start + Σ gains[j]·dⱼdⱼᵀ for j < t."""

    start: np.ndarray  # its lower triangle, in Fortran's order
    innovations: np.ndarray  # d, each row less the mean before it
    gains: np.ndarray
    scales: np.ndarray
    loadings: np.ndarray
    ceilings: np.ndarray  # no eigenvalue of M is above this
    end: Moments  # after the last row


def follow(moments: Moments, rows: np.ndarray, weights: np.ndarray) -> Path:
    """The path through the first rows, at least one. `moments` has rows, and does not change."""
    options, p = moments.options, rows.shape[1]
    boosted, totals, sizes, last = _weigh(moments, weights)
    count, before = len(boosted), totals[:-1]
    old, new = before / totals[1:], boosted / totals[1:]
    gains = before * new

    d = moments.centre(rows[:count])
    offsets = _running(0.0, boosted[:-1, None] * d[:-1])
    offsets /= before[:, None]
    d -= offsets
    start = np.asfortranarray(lower_estimate(moments, 1.0, np.zeros(p)))
    pulls, scatter = _pulls(start, d, gains)
    lengths, forms = _dots(d, d), _dots(d, pulls)
    traces = _running(moments.variances.sum(), gains * lengths)[:-1]
    excess = moments.variances - traces[0] / p
    gap = moments.scalars[OFF_NORM] + (excess * excess).sum()
    steps = 2 * (forms - traces * lengths / p) + (1 - 1 / p) * gains * lengths * lengths
    gaps = np.maximum(_running(gap, gains * steps)[:-1], 0)  # ‖M − (tr M / p)·I‖²

    end, fourths = Moments.empty(options, moments.steps + count), np.zeros(count + 1)
    if options.needs_fourth_moment:
        pulls *= -2 * new[:, None]
        pulls += (gains * (old - new) * lengths - new * traces)[:, None] * d
        thirds = _running(moments.vectors[THIRD], pulls)
        steps = 4 * new * (new * forms - _dots(d, thirds[:-1]))
        steps += lengths * (2 * new * new * traces + gains * (1 - 3 * old * new) * lengths)
        fourths = _running(moments.scalars[FOURTH], steps)
        end.vectors[THIRD] = thirds[-1] / totals[-1]
    end.scalars[:OFF_NORM] = *last, fourths[-1] / totals[-1]
    end.move_from(moments, offsets[-1] + new[-1] * d[-1])
    end.vectors[VARIANCES] = scatter.diagonal() / totals[-1]
    np.fill_diagonal(scatter, 0)
    end.set_scatter(Dense(np.divide(scatter, totals[-1], order="C")))

    scales, loadings = shrink_each(
        options.recipe, p, sizes, traces / before, gaps / before**2, fourths[:-1] / before
    )
    return Path(start, d, gains, scales / before, loadings, traces / p + np.sqrt(gaps), end)


def _weigh(
    moments: Moments, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For the rows that growth allows: their weights, and the totals before each and after all,
    in the path's units; the sample size that each meets; and the last WEIGHT and UNIT.
    """
    boost = moments.options.forgetting ** -np.arange(1.0, len(weights) + 1)
    totals = _running(moments.weight, weights * boost)
    count = min(int(np.searchsorted(totals, LARGEST_GROWTH * moments.weight)), len(weights))
    totals, boost, weights = totals[: count + 1], boost[:count], weights[:count]
    boosted = weights * boost / moments.weight
    # Both sums are taken alike, so that UNIT stays exactly 1 while no row is discounted.
    shares = _running(1.0, boosted)
    units = _running(moments.scalars[UNIT], boosted * (np.minimum(weights, 1.0) * boost)) / shares
    fade = max(1 / boost[-1], min(SMALLEST_WEIGHT / totals[-1], 1.0))
    return boosted, shares, (totals / units)[:-1], fade * np.array([totals[-1], units[-1]])


def _pulls(start: np.ndarray, d: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """M·d for each row, with the M that it meets, and the lower triangle of the last M."""
    scatter, pulls = np.array(start, order="F"), np.empty_like(d)
    step = min(32 + len(start) // 8, 256)  # enough for BLAS; more only adds products of rows
    earlier = np.tri(step, k=-1).T
    for first in range(0, len(d), step):
        part = slice(first, first + step)
        own, out = d[part].T, pulls[part].T
        terms = own * np.sqrt(gains[part])
        overlaps = blas.dgemm(1.0, terms, own, trans_a=True)
        overlaps *= earlier[: len(overlaps), : len(overlaps)]
        blas.dgemm(1.0, terms, overlaps, 0.0, out, overwrite_c=True)
        blas.dsymm(1.0, scatter, own, 1.0, out, lower=True, overwrite_c=True)
        blas.dsyrk(1.0, terms, 1.0, scatter, lower=True, overwrite_c=True)
    return pulls, scatter


def _running(first: float | np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The total before each term, and after the last."""
    totals = np.empty((len(terms) + 1, *terms.shape[1:]))
    totals[0], totals[1:] = first, terms
    # Each sum waits for the one before it. As complex numbers, two columns share that wait.
    lanes = totals.view(complex) if totals[0].size % 2 == 0 else totals
    np.cumsum(lanes, axis=0, out=lanes)
    return totals


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", left, right)
