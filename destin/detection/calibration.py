"""What good images look like to nodes that never saw them, and the threshold that follows.

Distances mean different things in different places: they vary little on a plain face, and much
along a ragged edge. So each is measured in standard deviations of the held-out distances at its own
position. That also makes the kinds of node comparable, so no choice between them is needed.
"""

import math
from dataclasses import dataclass, fields
from functools import reduce

import numpy as np
from scipy import stats

from destin.detection.grids import pooled

MOST_ROWS = 1000  # so the smallest rate that can be met is 0.1%
STALE = 3  # a row is dropped once the nodes know this many times more than those that scored it
SMOOTHING = 0.7  # cells over which a position's mean and variance are averaged
PRIOR_IMAGES = 4  # the weight of the whole map's variance in that of one position
LEAST_SPREAD = 0.01  # of distances that are about 1: images that are all alike have none
PICKED = 1e-3  # so many alarms in a batch that chance gives them less often than this
SUSPECT = 8  # robust standard deviations above the median score
SUSPECT_ROWS = 20  # fewer scores say too little about their own spread
_STEP = 8  # rows that are unpacked at a time


@dataclass(frozen=True)
class ScoreNormaliser:
    """The mean and the standard deviation (maps, height, width) of held-out distances."""

    mean: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, sums: np.ndarray, count: int) -> "ScoreNormaliser":
        """From the sums of `count` images' distances and of their squares."""
        first, second = sums / count
        height, width = first.shape[-2:]
        mean = pooled(first, height, width, SMOOTHING)
        variance = pooled(second - 2 * mean * first + mean**2, height, width, SMOOTHING)
        overall = variance.mean(axis=(1, 2), keepdims=True)
        variance = (count * variance + PRIOR_IMAGES * overall) / (count + PRIOR_IMAGES)
        return cls(mean.astype(np.float32), np.sqrt(variance + LEAST_SPREAD**2).astype(np.float32))

    def anomaly_map(self, distances: np.ndarray) -> np.ndarray:
        """Anomaly maps (..., height, width), from distances (..., maps, height, width).

        The maps' signed squares are averaged, so that one clear alarm is not talked down.
        """
        deviations = (distances - self.mean) / self.spread
        squares = (deviations * abs(deviations)).mean(axis=-3)
        return np.copysign(np.sqrt(abs(squares)), squares)


@dataclass(frozen=True)
class CalibrationSet:
    """One row for each of the latest good images that were scored while held out."""

    distances: np.ndarray  # (rows, maps, height, width) in float16
    folds: np.ndarray  # images that were held out together
    trained_on: np.ndarray  # how many images the nodes that scored it had seen
    fair: np.ndarray  # false for an image that was picked because it had raised an alarm
    marks: np.ndarray  # a checksum of the pixels, by which a training image is recognised

    def __len__(self) -> int:
        return len(self.folds)

    def take(self, rows: np.ndarray) -> "CalibrationSet":
        return CalibrationSet(*(getattr(self, field.name)[rows] for field in fields(self)))

    def joined(self, later: "CalibrationSet") -> "CalibrationSet":
        names = [field.name for field in fields(self)]
        return CalibrationSet(
            *(np.concatenate([getattr(self, n), getattr(later, n)]) for n in names)
        )

    def trimmed(self) -> "CalibrationSet":
        """Without the oldest rows, and without stale ones if as many fair rows remain."""
        fresh = STALE * self.trained_on >= self.trained_on.max()
        if self.fair[fresh].sum() < self.fair[~fresh].sum():
            fresh[:] = True
        # Picked rows must not crowd out the fair ones, which alone give the threshold.
        picked = np.flatnonzero(fresh & ~self.fair)[-MOST_ROWS // 10 :]
        fair = np.flatnonzero(fresh & self.fair)[-MOST_ROWS:]
        return self.take(np.union1d(picked, fair))

    def calibrated(self) -> tuple[ScoreNormaliser, np.ndarray]:
        """The normaliser of all rows, and each row's score under that of the other folds."""
        groups = [np.flatnonzero(self.folds == fold) for fold in np.unique(self.folds)]
        sums = [reduce(np.add, map(self._sums, _steps(rows))) for rows in groups]
        total, scores = np.sum(sums, axis=0), np.empty(len(self))
        whole = ScoreNormaliser.of(total, len(self))
        for rows, own in zip(groups, sums, strict=True):
            normaliser = (
                ScoreNormaliser.of(total - own, len(self) - len(rows)) if len(groups) > 1 else whole
            )
            for part in _steps(rows):
                scores[part] = normaliser.anomaly_map(self.distances[part]).max(axis=(1, 2))
        return whole, scores

    def _sums(self, rows: np.ndarray) -> np.ndarray:
        values = self.distances[rows].astype(np.float64)
        return np.stack([values.sum(axis=0), np.square(values).sum(axis=0)])


def were_picked(alarms: np.ndarray, rate: float) -> bool:
    """Whether a batch holds mostly alarms, and so many that it is no fair sample of good images."""
    count = int(alarms.sum())
    return 2 * count > len(alarms) and stats.binom.sf(count - 1, len(alarms), rate) < PICKED


def suspects(scores: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Which scores lie so far above most of the usual ones that their images may be defective."""
    if len(usual) < SUSPECT_ROWS:
        return np.zeros(len(scores), bool)
    median, upper = np.quantile(usual, [0.5, 0.8])
    return scores > median + SUSPECT * max((upper - median) / stats.norm.ppf(0.8), 1.0)


def _steps(rows: np.ndarray) -> list[np.ndarray]:
    return np.array_split(rows, math.ceil(len(rows) / _STEP))
