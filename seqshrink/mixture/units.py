"""The scale of each column, in which the target of shrinkage is the identity.

Every quantity here follows a column's own unit and origin, so neither changes a result.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from seqshrink.gaussians.collection import Gaussians
from seqshrink.gaussians.diagonal import Marginals
from seqshrink.gaussians.stack import Stack
from seqshrink.intensity import SMALLEST_VARIANCE
from seqshrink.mixture.sample import Sample

ROUNDING = 8 * np.finfo(float).eps  # values as close as this, in proportion, are the same value
TAIL = 0.01  # the share at each end of a column that does not count towards its extent
FLOAT32 = float(np.finfo(np.float32).eps)  # a constant that moves no more has only been rounded
BLOCK_NUMBERS = 2**18  # columns are surveyed in blocks of this many values
NARROWEST = 1e-8  # a column's variance within components is at least this share of its extent
WIDE = 100  # a sparse column's target is divided by its active share to the power p / WIDE, up to 2
LARGEST_DEPARTURE = 1e6  # so that sums of them keep the digits of the rest of a score
FARTHEST = 1e70  # scaled values are cut off here, so that their fourth powers are finite


@dataclass(frozen=True)
class Units:
    origin: np.ndarray
    columns: np.ndarray  # those that vary; the Gaussians are over these alone
    scale: np.ndarray  # of the varying columns
    departure: float  # the squared distance of any other value in a constant column
    row_weight: float  # the weight that counts as one observation

    def apply(self, rows: np.ndarray) -> np.ndarray:
        centred = rows - self.origin
        if len(self.columns) < len(self.origin):
            centred = centred[:, self.columns]
        centred /= self.scale
        return centred.clip(-FARTHEST, FARTHEST, out=centred)

    def stack(self, gaussians: Gaussians, which: Iterable[int]) -> Stack:
        """Some of the Gaussians' statistics in these units, with weights in observations."""
        kind, members = gaussians.kind, gaussians.members
        raw = Stack.of(kind, [members[k]._statistics for k in which], self.columns)
        means = ((raw.means - self.origin[self.columns]) / self.scale).clip(-FARTHEST, FARTHEST)
        np.divide(raw.covariances, kind.structure.outer(self.scale), out=raw.covariances)
        raw.covariances.clip(-(FARTHEST**2), FARTHEST**2, out=raw.covariances)
        return replace(raw, counts=raw.counts / self.row_weight, means=means)

    def covariance(self, scaled: np.ndarray) -> np.ndarray:
        """A full or diagonal Σ over all columns, in their own units. A constant one has 1."""
        whole: np.ndarray
        if scaled.ndim == 1:
            whole = np.ones(len(self.origin))
            whole[self.columns] = scaled * self.scale**2
        else:
            whole = np.eye(len(self.origin))
            whole[np.ix_(self.columns, self.columns)] = scaled * np.outer(self.scale, self.scale)
        return whole

    def departures(self, rows: np.ndarray) -> np.ndarray:
        """Where (n, p) rows leave a value that has never changed."""
        if len(self.columns) == len(self.origin):
            return np.zeros(rows.shape, bool)
        tolerance = FLOAT32 * np.abs(self.origin) + np.sqrt(SMALLEST_VARIANCE)
        tolerance[self.columns] = np.inf
        return np.abs(rows - self.origin) > tolerance


@dataclass(frozen=True)
class Survey:
    """What a sample says of the varying columns."""

    units: Units  # scaled by each column's whole extent
    floor: np.ndarray  # added to a variance within components
    damping: np.ndarray  # multiplies a sparse column's target

    @classmethod
    def of(cls, sample: Sample, whole: Marginals, unit: float) -> Survey:
        """From the stream's sample, its exact moments, and the weight of one observation."""
        mean, variances = whole.mean, whole.variances
        columns = np.flatnonzero(variances > (ROUNDING * mean) ** 2 + SMALLEST_VARIANCE)
        blocks = np.array_split(columns, len(columns) * len(sample.rows) // BLOCK_NUMBERS + 1)
        parts = [_describe(sample.rows[:, block].T, sample.shares) for block in blocks]
        step, centre, extent, commonest = np.concatenate(parts, axis=1)
        extent = np.where(extent > (ROUNDING * centre) ** 2, extent, variances[columns])
        extent = np.maximum(extent, SMALLEST_VARIANCE)
        # A column of few values is read as a continuous one that was rounded to its least step.
        floor = np.minimum(step**2, 1e4 * extent) / 12 + NARROWEST * extent

        # A column that mostly holds one value has a small variance and long tails, and among many
        # such columns some leave that value in every row. Its target is widened accordingly.
        count = whole.weight / unit
        active = np.maximum(1 - commonest, 1 / max(count, len(sample.rows)))
        damping = active ** -min(len(columns) / WIDE, 2)

        # Good and Turing: columns that moved in one row alone tell how often a constant one will.
        departure = min(max(count, 2) / (1 + np.sum(active * count < 1.5)), LARGEST_DEPARTURE)
        origin = mean.copy()
        origin[columns] = centre
        return cls(
            Units(origin, columns, np.sqrt(extent * damping), departure, unit), floor, damping
        )

    def within(self, variances: np.ndarray) -> Units:
        """The units for components with these pooled variances, which come to one on average."""
        if not len(variances):
            return self.units
        target = (variances + self.floor) * self.damping * np.mean(1 / self.damping)
        return replace(self.units, scale=np.sqrt(target))


def _describe(columns: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """For each row of `columns`: its least step, `_bulk`, and the share of its commonest value."""
    order = np.argsort(columns, axis=1)
    values, shares = np.take_along_axis(columns, order, axis=1), shares[order]
    gaps = np.diff(values, axis=1)
    gaps[gaps <= ROUNDING * np.abs(values[:, 1:])] = np.inf
    step = np.nan_to_num(gaps.min(axis=1, initial=np.inf), posinf=0)
    return np.array([step, *_bulk(values, shares), _commonest(shares, np.isfinite(gaps))])


def _bulk(values: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median of each sorted row of values, and their variance once the tails are clipped."""
    # The margin keeps rounding from deciding, where equal shares add up to just such a level.
    below = shares.cumsum(axis=1) + 1e-9
    low, median, high = (
        np.take_along_axis(values, (below >= level).argmax(axis=1)[:, None], axis=1)
        for level in (TAIL, 0.5, 1 - TAIL)
    )
    clipped = values.clip(low, high) - median
    clipped -= (shares * clipped).sum(axis=1, keepdims=True)
    return median[:, 0], (shares * clipped * clipped).sum(axis=1)


def _commonest(shares: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """The share of the commonest value in each sorted row, given where the value `changes`."""
    through = shares.cumsum(axis=1)
    before = np.zeros_like(through)
    before[:, 1:] = np.maximum.accumulate(through[:, :-1] * changes, axis=1)
    return (through - before).max(axis=1)
