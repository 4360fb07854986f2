"""A mixture, the calibration of its scores, and the gate before it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from seqshrink.mixture.calibration import Calibration
from seqshrink.mixture.gate import ODD, Waiting
from seqshrink.mixture.model import Mixture
from seqshrink.mixture.oddness import oddness, unlearned_oddness
from seqshrink.mixture.settings import Settings

WARM_UP = 50  # so few rows cannot judge others: a live stream's first rows are all learned
STALE = 1 / 32  # calibrate again once this share of the rows in memory is new,
STALE_ROWS = 256  # or this many rows
RECORD = 2048  # the latest live rows whose oddness is kept
SAMPLE_WORTH = 100  # beside those, the mixture's sample counts as this many rows


@dataclass(frozen=True)
class Record:
    """The oddness that live rows had just before they were learned.

    Unlike that of rows left out afterwards, it shows how far the mixture lags behind a drift.
    """

    oddness: np.ndarray
    weights: np.ndarray
    steps: np.ndarray  # the mixture's, when each row came

    @classmethod
    def empty(cls) -> Record:
        return cls(np.empty(0), np.empty(0), np.empty(0))

    def extended(self, passed: Waiting, step: int) -> Record:
        new = passed.oddness, passed.weights, np.full(len(passed), float(step))
        pairs = zip(vars(self).values(), new, strict=True)
        return Record(*(np.concatenate(pair)[-RECORD:] for pair in pairs))

    def recent(self, step: int) -> np.ndarray:
        """Which entries still describe the mixture. One of half its age found rows much odder."""
        return self.steps >= max(step - RECORD, 0.75 * step)


@dataclass(frozen=True)
class Detector:
    mixture: Mixture
    waiting: Waiting
    record: Record
    calibration: Calibration | None = None
    calibrated_at: int = 0

    @classmethod
    def empty(cls, settings: Settings) -> Detector:
        return cls(Mixture.empty(settings), Waiting.empty(settings.width), Record.empty())

    def scores(self, rows: np.ndarray) -> np.ndarray:
        return self._judged(rows, np.ones(len(rows)))[0]

    def learned(self, rows: np.ndarray, weights: np.ndarray) -> Detector:
        """The detector after rows that are taken to be normal."""
        mixture = self.mixture.learned(rows, weights)
        new = replace(self, mixture=mixture)
        stale = min(STALE * mixture.steps, 4 * STALE * mixture.settings.memory, STALE_ROWS)
        if mixture.organised_at > self.calibrated_at or mixture.steps - self.calibrated_at >= stale:
            return new._calibrated()
        return new

    def watched(
        self, rows: np.ndarray, weights: np.ndarray, patience: int
    ) -> tuple[np.ndarray, Detector]:
        """The scores of live rows, and the detector after them. Batches make no difference."""
        scores, done = np.zeros(len(rows)), 0
        while done < len(rows):
            young = self.mixture.steps < WARM_UP
            part = slice(done, done + (1 if young else self.waiting.room))
            done = part.stop
            if self.calibration is not None:
                scores[part], arrived = self._judged(rows[part], weights[part])
            if young:
                self = self.learned(rows[part], weights[part])
            else:
                self = self._admitted(arrived[arrived.weights > 0], patience)
        return scores, self

    def _judged(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, Waiting]:
        assert self.calibration is not None
        values = oddness(self.mixture.fitted, rows)
        scores, beyond = self.calibration.score(values), values > self.calibration.fence
        return scores, Waiting(rows, weights, values, beyond | (scores < ODD), beyond)

    def _admitted(self, arrived: Waiting, patience: int) -> Detector:
        waiting = self.waiting.followed_by(arrived)
        if len(arrived) < self.waiting.room or not (waiting.calm or waiting.outlasts(patience)):
            return replace(self, waiting=waiting)
        nobody = Waiting.empty(self.mixture.settings.width)
        if waiting.calm:
            passed = waiting.passed()
            record = self.record.extended(passed, self.mixture.steps)
            return replace(self, waiting=nobody, record=record).learned(passed.rows, passed.weights)
        mixture = self.mixture.learned(waiting.rows, waiting.weights)
        if mixture.organised_at < mixture.steps:
            mixture = mixture.organised()
        return Detector(mixture, nobody, Record.empty())._calibrated()

    def _calibrated(self) -> Detector:
        mixture, record = self.mixture, self.record
        if mixture.fit is None:
            return self
        values, shares = unlearned_oddness(mixture.fit, mixture.sample)
        if (recent := record.recent(mixture.steps)).any():
            live = record.weights[recent] / record.weights[recent].mean()
            values = np.concatenate([values, record.oddness[recent]])
            shares = np.concatenate([SAMPLE_WORTH * shares, live])
        calibration = Calibration.of(values, shares)
        return replace(self, calibration=calibration, calibrated_at=mixture.steps)
