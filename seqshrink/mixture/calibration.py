"""From an anomaly score to a log p-value: the share of normal rows that score at least as high.

The shares come from held-out rows. They are read off a curve through some quantiles, which goes on
beyond the highest of them as a power law (Hill 1975).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seqshrink.calibration import lowest_rate, threshold

KNOT_RATIO = 2**0.5  # each quantile leaves this many times fewer rows above it than the last
LAST_RANK = 2  # the very highest score is too much a matter of chance
TAIL_KNOTS = 6  # the power is measured over this many, which span a factor of eight
# The power is at least 1, as in Markov's inequality. Few rows cannot vouch for a steep one.
STEEPEST = 500.0
# The fence lies beyond the 95th percentile by this many times the way there from the median, on a
# log scale. Rows of a Gaussian hardly ever pass it, and about 0.2% of those of a power law do.
FENCE = 1.5
TIE = 1e-6  # quantiles as close as this are one value, which many rows share


@dataclass(frozen=True)
class Calibration:
    knots: np.ndarray  # log(1 + anomaly score), rising from 0
    scores: np.ndarray  # at the knots, falling from 0
    power: float
    fence: float  # no row with a higher anomaly score is taken for a normal one

    @classmethod
    def of(cls, anomaly_scores: np.ndarray, shares: np.ndarray, count: float) -> Calibration:
        """From held-out scores, and the share that each stands for, of `count` rows in all."""
        values = np.log1p(anomaly_scores)
        last = min(LAST_RANK * lowest_rate(values, shares), 0.5)
        levels = KNOT_RATIO ** -np.arange(1 + int(-np.log(last) / np.log(KNOT_RATIO) + TIE))
        knots = threshold(values, levels, shares)
        knots[0] = 0

        start = max(len(knots) - 1 - TAIL_KNOTS, 1)
        run = max(knots[-1] - knots[start], TIE)
        power = min(np.log(levels[start] / levels[-1]) / run, STEEPEST, count / 4)
        median, high = threshold(values, [0.5, 0.05], shares)
        fence = float(np.expm1(min(high + FENCE * (high - median) + TIE, 700)))
        rising = np.diff(knots, prepend=-1) > TIE
        return cls(knots[rising], np.log(levels[rising]), max(float(power), 1.0), fence)

    def score(self, anomaly_scores: np.ndarray) -> np.ndarray:
        values = np.log1p(anomaly_scores)
        beyond = np.maximum(values - self.knots[-1], 0)
        return np.interp(values, self.knots, self.scores) - self.power * beyond
