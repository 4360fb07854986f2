"""From statistics to Gaussians, with every setting chosen by leave-one-out on the kept rows.

A node is the product of two Gaussians. One is of the head, with the class's own covariance blended
with the pooled one. The other is of the whole row, with a covariance that all classes share, and
has a weight: features are not Gaussian, and the first overstates its case by more than the second.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from destin.readouts.class_nodes.statistics import ClassStatistics
from seqshrink.toolkit import (
    CovarianceType,
    HeldOut,
    Regularisation,
    TiedModel,
    descend,
    marginal,
    smoothed_error,
)

# The values among which the search chooses, where the covariance type does not fix one.
LEAST_INTENSITY = 1e-4  # covers the rounding of a float32 scatter
SHARED_INTENSITIES = (LEAST_INTENSITY, 5e-4, 0.0025, 0.012, 0.06, 0.25, 0.6, 0.9, 0.98)
HEAD_INTENSITIES = (LEAST_INTENSITY, 0.02, 0.1, 0.3, 0.6, 0.9)
POOLINGS = (0.03, 0.1, 0.3, 0.6, 0.85, 1.0)  # never 0, which would leave a new class on its own
WEIGHTS = (0.15, 0.3, 0.6, 1.25, 2.5, 5.0, 10.0, 20.0, 40.0)
# The head counts for less than the tail in the shared Gaussian, as each class's own judges it too.
HEAD_SHARE = 0.4
LEAST_SIGNAL = 0.1  # the share of the spread of the class means that is never put down to noise
NARROWEST_HEAD = 20
ASSUMED_TRUST = 0.5  # where each class has one row, so that noise cannot be measured
# Held-out rows that are fewer than this and than the features, or that miss half of the classes,
# would choose settings by chance. The shared Gaussian then decides alone, with all columns alike,
FEWEST_HELD_OUT = 50
SHARED_ALONE = 1e9
FEW_ROWS_LOADING = 0.3  # and with this share of the scatter's mean nonzero eigenvalue added


class Choice(NamedTuple):
    shared_intensity: float
    weight: float
    pooling: float
    head_intensity: float

    @property
    def head(self) -> Regularisation:
        return Regularisation(self.head_intensity, self.pooling)


# Where the search starts. With fewer rows, the shared Gaussian starts more shrunk.
FIRST = Choice(np.nan, 5.0, 0.6, 0.02)


class Shared(NamedTuple):
    """The shared Gaussian at one intensity."""

    held_out: np.ndarray  # the kept rows' squared distances
    solved: np.ndarray  # means·Σ⁻¹
    trust: np.ndarray


class Fitting:
    """The classes here are those that have rows."""

    def __init__(self, kind: CovarianceType, statistics: ClassStatistics) -> None:
        fixed = () if kind.intensity is None else (max(kind.intensity, LEAST_INTENSITY),)
        poolings = POOLINGS if kind.pooling is None else (kind.pooling,)
        self.ladders = fixed or SHARED_INTENSITIES, WEIGHTS, poolings, fixed or HEAD_INTENSITIES
        tied, kept = statistics.tied, statistics.kept
        self.present = np.flatnonzero(tied.counts)
        labels = np.searchsorted(self.present, kept.labels)
        sample = replace(kept, rows=kept.rows.astype(np.float64), labels=labels)
        self.counts, self.distinct = tied.counts[self.present], statistics.distinct[self.present]
        self.priors = statistics.class_counts[self.present] / statistics.class_counts.sum()
        # With few rows, the later components of a mean hold more noise than signal.
        self.width = min(statistics.heads.width, max(int(self.distinct.sum()), NARROWEST_HEAD))
        self.blend = marginal.leading(statistics.heads, self.width).blend(kind.structure)
        means = tied.means[self.present].astype(np.float64)
        self.centre = np.average(means, axis=0, weights=self.counts)
        self.means = means - self.centre
        self.held = HeldOut.of(sample, self.counts)
        self.labels = self.held.sample.labels
        self.searches = len(self.labels) >= min(FEWEST_HELD_OUT, tied.width) and (
            2 * len(np.unique(self.labels)) > min(len(self.counts), len(kept))
        )
        # A class of one row has no residual, so its departure from the centre stands in for one.
        lone = self.means[(self.distinct == 1) & (not self.searches)].astype(np.float32)
        self.pooled = tied.scatter.plus(lone) if len(lone) else tied.scatter
        self._within = tied.scatter.trace
        self.freedom = max(self.counts.sum() - len(self.counts) + len(lone), 1)
        heads = replace(self.held.sample, rows=self.held.sample.rows[:, : self.width])
        self.held_heads = replace(self.held, sample=heads)
        self._shared: dict[float, Shared] = {}
        self._heads: dict[Regularisation, tuple[np.ndarray, np.ndarray]] = {}
        self.head_trust = self._head_trust()

    @property
    def head_variance_share(self) -> float:
        within = sum(part.weight * part.variances.sum() for part in self.blend.classes)
        between = self.counts @ np.square(self.means)
        whole = self._within + between.sum()
        return (within + between[: self.width].sum()) / whole if whole else 1.0

    def choose(self) -> Choice:
        """Every kept row counts alike: a rare class is not given up, and a new one sways little."""
        rows_per_feature = self.distinct.sum() / self.pooled.width
        first = FIRST._replace(shared_intensity=1 / (1 + 2 * rows_per_feature**2))
        if not self.searches:
            intensity = 1 / (1 + rows_per_feature / FEW_ROWS_LOADING)
            settings = zip(self.ladders, first._replace(shared_intensity=intensity), strict=True)
            fixed = Choice(*(own[0] if len(own) == 1 else value for own, value in settings))
            return fixed._replace(weight=SHARED_ALONE)
        shares = np.ones(len(self.labels))

        def loss(*values: float) -> float:
            if len(self.counts) == 1:
                return 0.0
            return smoothed_error(self.costs(Choice(*values)), self.labels, shares)

        return Choice(*descend(loss, list(zip(self.ladders, first, strict=True))))

    def costs(self, choice: Choice) -> np.ndarray:
        """−2·log density of each held-out row in each class."""
        distances, logdets = self.head(choice.head)
        return distances + logdets + choice.weight * self.shared(choice.shared_intensity).held_out

    def head(self, setting: Regularisation) -> tuple[np.ndarray, np.ndarray]:
        if setting not in self._heads:
            self._heads[setting] = self.blend.held_out(self.held_heads, setting, self.head_trust)
        return self._heads[setting]

    def shared(self, intensity: float) -> Shared:
        """At this intensity or, where float32 cannot resolve it, at the next that it can."""
        if intensity not in self._shared:
            self._shared[intensity] = self._solve(intensity)
        return self._shared[intensity]

    def _solve(self, intensity: float) -> Shared:
        width, freedom = self.pooled.width, self.freedom
        scale, loading = (1 - intensity) / freedom, intensity * self.pooled.trace / freedom / width
        between = np.square(self.means).mean()
        if self.pooled.trace / freedom / width <= 1e-12 * between:
            scale, loading = 0.0, between or 1.0
        residuals = self.held.sample.rows - self.centre - self.means[self.labels]
        share = HEAD_SHARE if self.searches else 1.0
        factor = self.pooled.factor(
            TiedModel(self.held, residuals, self.means, scale, loading, self.width, share)
        )
        if factor is None:
            if intensity == 1:
                raise ValueError("the read-out's sums are not those of any images")
            return self.shared(min(step for step in (*SHARED_INTENSITIES, 1.0) if step > intensity))
        trust = self._trust(factor.lengths, factor.held_out(np.ones(len(self.counts))))
        return Shared(factor.held_out(trust), factor.slopes().astype(np.float64), trust)

    def _head_trust(self) -> np.ndarray:
        setting = Regularisation(self.ladders[3][-1], 1.0)
        means = self.blend.means
        solved = np.linalg.solve(self.blend.covariance(None, setting), means.T).T
        distances = self.blend.held_out(self.held_heads, setting)[0]
        return self._trust((solved * means).sum(axis=1), distances)

    def _trust(self, lengths: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """How much of each mean's departure from the centre to keep (James and Stein 1961).

        The mean of a few wide rows is mostly noise, which would put every other row far from it.
        The variance between the true means is that of a one-way analysis of variance. Few
        rows overstate the noise, and then only say how the classes compare with the largest.
        """
        counts, total = self.distinct, self.distinct.sum()
        if not len(self.labels) or (between := counts @ lengths) <= 0:
            return np.full(len(counts), ASSUMED_TRUST)
        own = distances[np.arange(len(distances)), self.labels]
        noise = max((own / (1 + self.held.steps)).mean(), 0)
        signal = max(between - noise * (len(counts) - 1), LEAST_SIGNAL * between)
        trust = counts / (counts + noise * (total - counts @ counts / total) / signal)
        return trust if self.searches else trust / trust.max()
