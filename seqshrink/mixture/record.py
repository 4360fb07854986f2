"""The anomaly scores that live rows had just before they were learned.

Unlike leave-one-out scores, they show how far the mixture lags behind a drift.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seqshrink.mixture.gate import Waiting

SIZE = 2048
YOUNGEST = 0.75  # a mixture of less than this share of its present age scored rows much higher
# Long tails put some normal rows beyond the fence, and outliers must not raise the threshold. So
# such rows are recorded as lying on the fence, and count for no more than this share.
MOST_BEYOND = 0.005


@dataclass(frozen=True)
class Record:
    anomaly_scores: np.ndarray
    weights: np.ndarray
    steps: np.ndarray  # the mixture's, when each row came
    beyond: np.ndarray

    @classmethod
    def empty(cls) -> Record:
        return cls(np.empty(0), np.empty(0), np.empty(0), np.empty(0, bool))

    def extended(self, rows: Waiting, step: int, fence: float) -> Record:
        steps = np.full(len(rows), float(step))
        new = np.minimum(rows.anomaly_scores, fence), rows.weights, steps, rows.beyond
        pairs = zip(vars(self).values(), new, strict=True)
        return Record(*(np.concatenate(pair)[-SIZE:] for pair in pairs))

    def recent(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """The entries that still describe the mixture, with weights of about one."""
        recent = self.steps >= max(step - SIZE, YOUNGEST * step)
        weights, beyond = self.weights[recent], self.beyond[recent]
        if len(weights):
            weights /= weights.mean()
        if (excess := weights[beyond].sum()) > MOST_BEYOND * len(weights):
            weights[beyond] *= MOST_BEYOND * len(weights) / excess
        return self.anomaly_scores[recent], weights
