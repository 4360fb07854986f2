"""The estimate before each row of a block, for the identity target, from a few matrix products.

This is `kernels.rows.add_row` for many rows at once. In sums rather than means, each row adds a
term to every moment, so running totals give them all. Later rows are weighted up in place of
earlier ones being forgotten, and the weight before the block counts as 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from seqshrink.intensity import shrink_each
from seqshrink.inverse.factors import lower_estimate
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
    gap = moments.scalars[OFF_NORM] + p * moments.variances.var()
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
    lower = np.divide(scatter, totals[-1], order="C")
    lower.ravel()[:: p + 1] = 0
    end.set_scatter(Dense(lower))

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
    # Both sums are taken alike, so that UNIT stays exactly 1 while no row is discounted.
    terms = weights * boost / totals[-1] * (np.minimum(weights, 1.0) * boost)
    first = moments.weight / totals[-1]
    shares = _running(first, weights * boost / totals[-1])
    units = _running(first * moments.scalars[UNIT], terms) / shares
    fade = max(1 / boost[-1], min(SMALLEST_WEIGHT / totals[-1], 1.0))
    last = fade * np.array([totals[-1], units[-1]])
    return weights * boost / moments.weight, totals / moments.weight, (totals / units)[:-1], last


def _pulls(start: np.ndarray, d: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """M·d for each row, with the M that it meets, and the M after the last row."""
    scatter, pulls = start.copy("F"), np.empty_like(d)
    scaled = np.sqrt(gains)[:, None] * d
    step = 64 + len(start) // 8  # enough rows for BLAS to run well; more only add products of rows
    for first in range(0, len(d), step):
        own, terms = d[first : first + step].T, scaled[first : first + step].T
        overlaps = blas.dgemm(1.0, terms, own, trans_a=True)
        overlaps.T.ravel()[:: len(overlaps) + 1] = 0
        within = blas.dtrmm(1.0, overlaps, terms, side=1)
        pulls[first : first + step] = blas.dsymm(1.0, scatter, own, 1.0, within, 0, 1, 1).T
        blas.dsyrk(1.0, terms, 1.0, scatter, lower=True, overwrite_c=True)
    return pulls, scatter


def _running(first: float | np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The total before each term, and after the last."""
    totals = np.empty((len(terms) + 1, *terms.shape[1:]))
    totals[0], totals[1:] = first, terms
    return np.cumsum(totals, axis=0, out=totals)


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", left, right)
