"""What good images look like to nodes that never saw them, and the threshold that follows."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from destin.detection.normaliser import LayerScales, MapLayout, ScoreNormaliser
from seqshrink.toolkit import conservative_rate, threshold

MOST_ROWS = 1000  # so the smallest rate that can be met is 0.1%
STALE = 3  # a row is dropped once the nodes know this many times more than those that scored it
LEAST_THRESHOLD = 0.5  # where good images are all alike, rounding errors must raise no alarm
GUESSED = 1.5  # new parts score about this many times as high as moved copies of a single one


@dataclass(frozen=True)
class CalibrationSet:
    """One row for each of the latest good images that were scored while held out."""

    distances: np.ndarray  # (rows, maps, height, width) in float16
    weights: np.ndarray  # (rows, height, width) in float16: how far each cell is inspected
    folds: np.ndarray  # images that were held out together
    trained_on: np.ndarray  # how many images its nodes had seen; 0 if it was not held out
    fair: np.ndarray  # false for an image that was picked because it had raised an alarm
    marks: np.ndarray  # a checksum of the pixels, by which a training image is recognised
    groups: np.ndarray  # near copies share the mark of the first of them
    sketches: np.ndarray  # (rows, n) in float16, by which later near copies are recognised

    def __len__(self) -> int:
        return len(self.folds)

    def take(self, rows: np.ndarray) -> "CalibrationSet":
        return CalibrationSet(*(getattr(self, field.name)[rows] for field in fields(self)))

    def after(self, earlier: "CalibrationSet | None") -> "CalibrationSet":
        if earlier is None:
            return self
        names = [field.name for field in fields(self)]
        return CalibrationSet(
            *(np.concatenate([getattr(earlier, n), getattr(self, n)]) for n in names)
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


@dataclass(frozen=True)
class HeldOutScores:
    """The rows, with the scale that they give to anomaly scores and their own scores on it."""

    rows: CalibrationSet
    normaliser: ScoreNormaliser
    scales: LayerScales
    layer_scores: np.ndarray  # (rows, layers)

    @classmethod
    def of(
        cls, layout: MapLayout, rows: CalibrationSet, trusted: np.ndarray | None = None
    ) -> "HeldOutScores":
        """Each row is scored by the normaliser of the trusted rows in the other folds."""
        trusted = np.ones(len(rows), bool) if trusted is None else trusted

        def normaliser(which: np.ndarray) -> ScoreNormaliser:
            which = which if which.any() else trusted
            return ScoreNormaliser.of(layout, rows.distances[which], rows.weights[which])

        peaks = np.empty((len(rows), len(layout.layers)))
        for fold in np.unique(rows.folds):
            own = rows.folds == fold
            maps = normaliser(trusted & ~own).layer_maps(rows.distances[own], rows.weights[own])
            peaks[own] = maps.max(axis=(2, 3))
        sample = np.flatnonzero(trusted & rows.fair & (rows.trained_on > 0))
        distinct = sample[np.unique(rows.groups[sample], return_index=True)[1]]
        scales = LayerScales.of(layout, peaks[distinct])
        return cls(rows, normaliser(trusted), scales, scales.scores(peaks))

    @cached_property
    def scores(self) -> np.ndarray:
        return self.layer_scores.max(axis=1)

    @property
    def fair_scores(self) -> np.ndarray:
        return self.scores[self.rows.fair]

    @property
    def distinct(self) -> int:
        """The number of different images, truly held out, that stand behind the threshold."""
        return len(np.unique(self.rows.groups[self.rows.fair & (self.rows.trained_on > 0)]))

    def threshold(self, rate: float) -> float:
        scores, rows = self.fair_scores, self.rows
        if not self.normaliser.layout.relative:
            return max(_cautious_threshold(scores, rate), LEAST_THRESHOLD)
        groups, which = np.unique(rows.groups[rows.fair], return_inverse=True)
        scores = np.where(rows.trained_on[rows.fair] > 0, scores, GUESSED * scores)
        # Near copies count as one image, with the highest of their scores.
        highest = np.full(len(groups), -np.inf)
        np.maximum.at(highest, which, scores)
        return max(float(threshold(highest, rate)), LEAST_THRESHOLD)


def _cautious_threshold(scores: np.ndarray, rate: float) -> float:
    """That of detectors in format 1: it rounds the rate down, and ignores far higher scores."""
    found = float(threshold(scores, conservative_rate(rate, len(scores))))
    if len(scores) < 20:
        return found
    median, upper = np.quantile(scores, [0.5, 0.8])
    return min(found, scores[scores <= median + 8 * max((upper - median) / ndtri(0.8), 1)].max())
