"""A mixture, the calibration of its scores, and the gate before it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from seqshrink.mixture.anomaly_score import anomaly_scores, held_out_scores
from seqshrink.mixture.calibration import Calibration
from seqshrink.mixture.gate import ROUND, SUSPECT, Waiting, steadied
from seqshrink.mixture.model import Mixture
from seqshrink.mixture.record import Record
from seqshrink.mixture.settings import Settings
from seqshrink.mixture.suspects import far_rows

WARM_UP = 50  # so few rows cannot judge others: a live stream's first rows are all learned
STALE = 1 / 32  # calibrate again once this share of all rows is new,
STALE_MEMORY = 1 / 8  # or this share of those that forgetting leaves,
STALE_LIVE = 256  # or this many on a live stream
SAMPLE_WORTH = 100  # beside the record, the sample counts as this many rows


@dataclass(frozen=True)
class MixtureDetector:
    mixture: Mixture
    waiting: Waiting
    record: Record
    # One from the sample of all that was learned and, on a live stream, one from the record of its
    # latest rows. A row is as normal as the more lenient of them says.
    calibrations: tuple[Calibration, ...] = ()
    calibrated_at: int = 0

    @classmethod
    def empty(cls, settings: Settings) -> MixtureDetector:
        return cls(Mixture.empty(settings), Waiting.empty(settings.width), Record.empty())

    def scores(self, rows: np.ndarray) -> np.ndarray:
        return self._judged(rows, np.ones(len(rows)))[0]

    def unfamiliar(self, rows: np.ndarray) -> np.ndarray:
        return anomaly_scores(self.mixture.fitted, rows) > self.fence

    def learned(self, rows: np.ndarray, weights: np.ndarray) -> MixtureDetector:
        """The detector after rows that are taken to be normal."""
        mixture = self.mixture.learned(rows, weights)
        new = replace(self, mixture=mixture)
        stale = min(STALE * mixture.steps, STALE_MEMORY * mixture.settings.memory)
        if len(self.record.steps):
            stale = min(stale, STALE_LIVE)
        if mixture.organised_at > self.calibrated_at or mixture.steps - self.calibrated_at >= stale:
            return new._calibrated()
        return new

    def watched(
        self, rows: np.ndarray, weights: np.ndarray, patience: int
    ) -> tuple[np.ndarray, MixtureDetector]:
        """The scores of live rows, and the detector after them. Batches make no difference."""
        scores, done = np.zeros(len(rows)), 0
        while done < len(rows):
            young = self.mixture.steps < WARM_UP
            part = slice(done, done + (1 if young else self.waiting.room))
            done = part.stop
            if self.calibrations:
                scores[part], arrived = self._judged(rows[part], weights[part])
            if young:
                self = self.learned(rows[part], weights[part])
            else:
                self = self._admitted(arrived[arrived.weights > 0], patience)
        return scores, self

    @property
    def fence(self) -> float:
        return max(calibration.fence for calibration in self.calibrations)

    def _judged(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, Waiting]:
        values = anomaly_scores(self.mixture.fitted, rows)
        scores = np.max([calibration.score(values) for calibration in self.calibrations], axis=0)
        beyond = values > self.fence
        return scores, Waiting(rows, weights, values, beyond | (scores < SUSPECT), beyond)

    def _admitted(self, arrived: Waiting, patience: int) -> MixtureDetector:
        waiting = self.waiting.followed_by(arrived)
        if len(waiting) == ROUND and waiting.suspect.any():
            waiting = self._excused(waiting)
        if len(arrived) < self.waiting.room or not (waiting.calm or waiting.outlasts(patience)):
            return replace(self, waiting=waiting)
        nobody = Waiting.empty(self.mixture.settings.width)
        if waiting.calm:
            last = waiting.last_round()
            record = self.record.extended(last, self.mixture.steps, self.fence)
            return replace(self, waiting=nobody, record=record).learned(*last.passed())
        waiting = waiting[~far_rows(waiting.rows, waiting.weights)[0]]
        mixture = self.mixture.learned(waiting.rows, waiting.weights)
        if mixture.organised_at < mixture.steps:
            mixture = mixture.organised()
        return MixtureDetector(mixture, nobody, Record.empty())._calibrated()

    def _excused(self, waiting: Waiting) -> Waiting:
        """A row is not suspect if only a column that wanders has taken it somewhere new."""
        window, members = self.mixture.window, self.mixture.fitted.gaussians.members
        rows = steadied(waiting.rows, window.rows, members[window.owners[-1]].mean)
        if rows is waiting.rows:
            return waiting
        steady = self._judged(rows, waiting.weights)[1]
        suspect, beyond = waiting.suspect & steady.suspect, waiting.beyond & steady.beyond
        return replace(waiting, suspect=suspect, beyond=beyond)

    def _calibrated(self) -> MixtureDetector:
        mixture = self.mixture
        if mixture.fit is None:
            return self
        values, shares = held_out_scores(mixture)
        count = mixture.fit.density.counts.sum()
        calibrations = [Calibration.of(values, shares, count)]
        live, weights = self.record.recent(mixture.steps)
        if len(live):
            shares = np.concatenate([SAMPLE_WORTH * shares, weights])
            calibrations.append(Calibration.of(np.concatenate([values, live]), shares, count))
        return replace(self, calibrations=tuple(calibrations), calibrated_at=mixture.steps)
