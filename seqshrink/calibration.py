"""The one step from held-out anomaly scores to a threshold, for every model of both packages."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

MOST_SAMPLES = 1e4  # samples that forgetting has left almost weightless make the tail no surer
TIE = 1e-6


def threshold(scores: np.ndarray, rate: ArrayLike, weights: np.ndarray | None = None) -> np.ndarray:
    """The score that a new normal sample exceeds with probability `rate`; high is anomalous.

    It exceeds the k-th highest of n held-out scores with probability k / (n + 1), whatever their
    distribution (Vovk, Gammerman and Shafer 2005). Rates between those are interpolated, and a
    rate below `lowest_rate` gets the highest score. `weights` say how much of the stream each
    score stands for: copies of one sample should share a weight of one.
    """
    order = np.argsort(-scores, kind="stable")
    shares = np.ones(len(scores)) if weights is None else weights[order]
    above = np.cumsum(shares) / shares.sum() * (1 - lowest_rate(scores, weights))
    return np.interp(np.asarray(rate), above, scores[order])


def lowest_rate(scores: np.ndarray, weights: np.ndarray | None = None) -> float:
    """1 / (n + 1): the lowest false alarm rate that these scores can vouch for.

    With weights, n is the effective size of the more anomalous half, as the rest may be one sample
    with many repeats.
    """
    if weights is None:
        return 1 / (len(scores) + 1)
    shares = weights[np.argsort(-scores, kind="stable")] / weights.sum()
    upper = shares[: max(np.searchsorted(np.cumsum(shares), 0.5 + TIE), 1)]
    single = max(float(upper @ upper / upper.sum()), 1 / MOST_SAMPLES)
    return single / (1 + single)


def conservative_rate(rate: float, count: int) -> float:
    """`rate` rounded down to k / (count + 1), at which the threshold is one of the scores."""
    return math.floor(rate * (count + 1) + 1e-9) / (count + 1)


def samples_needed(rate: float) -> int:
    """The fewest held-out scores whose `lowest_rate` is no higher than this."""
    return math.ceil(1 / rate - 1e-9) - 1
