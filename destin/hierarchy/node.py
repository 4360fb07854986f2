"""A node: online winner-take-all clustering on a set of Gaussians. Samples are columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from destin.hierarchy.beliefs import BELIEFS
from seqshrink.toolkit import Gaussians

TRACE_RATE = 0.3  # γ of the starvation trace, per round
STARVING = 0.1  # the share of a fair number of wins below which a centroid is favoured
GAP_SAMPLES = 32  # the gap between scores is measured on one sample in this many


@dataclass(frozen=True)
class Evidence:
    """A node's sufficient statistics for some samples."""

    summary: dict[int, Any]
    wins: np.ndarray
    gap_total: float
    gap_count: int


@dataclass(frozen=True)
class Node:
    """Centroids, with the state of their competition. Learning returns a new node."""

    gaussians: Gaussians
    trace: np.ndarray  # ψ: each centroid's recent share of the wins
    gap: float  # the usual distance from a sample's best QDA score to its median one

    @classmethod
    def seeded(cls, empty: Gaussians, samples: np.ndarray, seed: int) -> "Node":
        """Place the centroids by k-means++, and give each the samples nearest to it."""
        gaussians = empty.seeded(samples.T.astype(np.float64), seed)
        return cls(gaussians, np.full(len(empty), 1 / len(empty)), 1.0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles from before the estimators had a version call the Gaussians a bank."""
        vars(self).update({"gaussians" if k == "bank" else k: part for k, part in state.items()})

    def believe(
        self, samples: np.ndarray, rule: str, temperature: float, totals: np.ndarray | None = None
    ) -> np.ndarray:
        """Beliefs (K, n) that sum to one for each sample, or to its total."""
        totals = np.ones(samples.shape[1], np.float32) if totals is None else totals
        return BELIEFS[rule](self.gaussians.bank, samples, temperature * self.gap, totals)

    def observe(self, samples: np.ndarray, marks: np.ndarray) -> Evidence:
        """Give each sample to its winner, and sum up what each centroid has won.

        `marks` are random numbers in [0, 1) that choose the samples on which the gap is measured.
        """
        bank = self.gaussians.bank
        scores = bank.mahalanobis(samples)
        scores += (bank.logdets - bank.logdets.min())[:, None]
        sampled = scores[:, marks < 1 / GAP_SAMPLES]
        gaps = np.median(sampled, axis=0) - sampled.min(axis=0)
        winners = self.winners(scores)
        wins = np.bincount(winners, minlength=len(self.gaussians))
        summary = self.gaussians.summarise(samples.T, winners)
        return Evidence(summary, wins, float(gaps.sum(dtype=np.float64)), len(gaps))

    def winners(self, scores: np.ndarray) -> np.ndarray:
        """The lowest of each sample's QDA scores (K, n), discounted for starving centroids."""
        discounts = np.minimum(self.trace * len(self.gaussians) / STARVING, 1).astype(np.float32)
        return (scores * discounts[:, None]).argmin(axis=0)

    def learned(self, evidence: Sequence[Evidence], decay: float) -> "Node":
        """The node after one round, in which the past keeps the share `decay` of its weight."""
        wins = np.sum([part.wins for part in evidence], axis=0)
        if not wins.any():
            return self
        # A round of fewer samples than centroids says little about who is starving.
        rate = TRACE_RATE * min(1.0, wins.sum() / (10 * len(wins)))
        trace = (1 - rate) * self.trace + rate * wins / wins.sum()
        gap = self.gap
        if total := sum(part.gap_total for part in evidence):
            gap += (1 - decay) * (total / sum(part.gap_count for part in evidence) - gap)
        summaries = [part.summary for part in evidence]
        return Node(self.gaussians.absorbed(summaries, decay), trace, gap)

    def log_likelihood(self, samples: np.ndarray) -> np.ndarray:
        """Each sample's log-density under the mixture of the centroids, weighted by their sizes."""
        return self.gaussians.bank.log_density(samples)
