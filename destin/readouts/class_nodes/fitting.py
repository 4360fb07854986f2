"""From a tally to Gaussians, with every setting chosen by leave-one-out on the probes.

A node is the product of two Gaussians. One is of the head, with the class's own covariance blended
with the pooled one. The other is of the whole row, with a covariance that all classes share, and
has a weight: features are not Gaussian, and the first overstates its case by more than the second.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from destin.readouts.class_nodes.kinds import SHARED_INTENSITIES, Kind
from destin.readouts.class_nodes.pooled import Question
from destin.readouts.class_nodes.tally import HEAD, ClassTally, head_width
from seqshrink.toolkit import HeldOut, Setting, descend, leading, smoothed_error

WEIGHTS = (0.15, 0.3, 0.6, 1.25, 2.5, 5.0, 10.0, 20.0, 40.0)
LEAST_SIGNAL = 0.1  # the share of the spread of the class means that is never put down to noise
NARROWEST_HEAD = 20
# Where each class has one row, noise cannot be measured. Classes are then taken to lie this far
# apart, as a squared distance in units of one feature's noise.
ASSUMED_SIGNAL = 40.0


class Choice(NamedTuple):
    shared_intensity: float
    weight: float
    pooling: float
    head_intensity: float

    @property
    def head(self) -> Setting:
        return Setting(self.head_intensity, self.pooling)


# Where the search starts. With fewer rows, the shared Gaussian starts more shrunk and lighter.
FIRST = Choice(np.nan, 5.0, 0.6, 0.02)


class Shared(NamedTuple):
    """The shared Gaussian at one intensity."""

    held_out: np.ndarray  # the probes' squared distances
    solved: np.ndarray  # means·Σ⁻¹
    trust: np.ndarray


class Fitting:
    """The classes here are those that have rows."""

    def __init__(self, kind: Kind, tally: ClassTally) -> None:
        self.kind, self.pooled = kind, tally.pooled
        self.present = np.flatnonzero(tally.sizes)
        self.counts = tally.sizes[self.present].astype(np.float64)
        self.priors = tally.class_counts[self.present] / tally.class_counts.sum()
        # With few rows, the later components of a mean hold more noise than signal.
        held_width = head_width(self.pooled.width, len(tally.heads))
        self.width = min(held_width, max(tally.count, NARROWEST_HEAD))
        self.blend = kind.blend([leading(head, self.width) for head in tally.heads if head])
        means = tally.means[self.present].astype(np.float64)
        self.centre = np.average(means, axis=0, weights=self.counts)
        self.means = means - self.centre
        labels = np.searchsorted(self.present, tally.kept.labels)
        probes = replace(tally.kept, rows=tally.kept.rows.astype(np.float64), labels=labels)
        self.held = HeldOut.of(probes, self.counts)
        self.labels = self.held.probes.labels
        heads = replace(self.held.probes, rows=self.held.probes.rows[:, : self.width])
        self.held_heads = replace(self.held, probes=heads)
        self._shared: dict[float, Shared] = {}
        self._heads: dict[Setting, tuple[np.ndarray, np.ndarray]] = {}
        self.head_trust = self._head_trust()

    def choose(self) -> Choice:
        """Every probe counts alike: a rare class is not given up, and a new one sways little."""
        kind, rows_per_feature = self.kind, self.counts.sum() / self.pooled.width
        first = FIRST._replace(
            shared_intensity=1 / (1 + 2 * rows_per_feature**2),
            weight=FIRST.weight * min(self.counts.sum() / HEAD, 1) ** 2,
        )
        ladders = kind.shared_intensities, WEIGHTS, kind.poolings, kind.head_intensities
        shares = np.ones(len(self.labels))

        def loss(*values: float) -> float:
            if not len(self.labels) or len(self.counts) == 1:
                return 0.0
            return smoothed_error(self.costs(Choice(*values)), self.labels, shares)

        return Choice(*descend(loss, list(zip(ladders, first, strict=True))))

    def costs(self, choice: Choice) -> np.ndarray:
        """−2·log density of each held-out probe in each class."""
        distances, logdets = self.head(choice.head)
        return distances + logdets + choice.weight * self.shared(choice.shared_intensity).held_out

    def head(self, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
        if setting not in self._heads:
            self._heads[setting] = self.blend.held_out(self.held_heads, setting, self.head_trust)
        return self._heads[setting]

    def shared(self, intensity: float) -> Shared:
        """At this intensity or, where float32 cannot resolve it, at the next that it can."""
        if intensity not in self._shared:
            self._shared[intensity] = self._solve(intensity)
        return self._shared[intensity]

    def _solve(self, intensity: float) -> Shared:
        width, freedom = self.pooled.width, max(self.counts.sum() - len(self.counts), 1)
        scale, loading = (1 - intensity) / freedom, intensity * self.pooled.trace / freedom / width
        between = np.square(self.means).mean()
        if self.pooled.trace / freedom / width <= 1e-12 * between or not self.blend.has_spread:
            scale, loading = 0.0, between or 1.0
        residuals = self.held.probes.rows - self.centre - self.means[self.labels]
        answer = self.pooled.answer(
            Question(self.held, residuals, self.means, self.width, scale, loading)
        )
        if answer is None:
            if intensity == 1:
                raise ValueError("the read-out's sums are not those of any images")
            return self.shared(min(step for step in (*SHARED_INTENSITIES, 1.0) if step > intensity))
        trust = self._trust(answer.lengths, answer.held_out(np.ones(len(self.counts))), width)
        return Shared(answer.held_out(trust), answer.slopes().astype(np.float64), trust)

    def _head_trust(self) -> np.ndarray:
        setting = Setting(self.kind.head_intensities[-1], 1.0)
        means = self.blend.means
        solved = np.linalg.solve(self.blend.covariance(None, setting), means.T).T
        distances = self.blend.held_out(self.held_heads, setting)[0]
        return self._trust((solved * means).sum(axis=1), distances, self.width)

    def _trust(self, lengths: np.ndarray, distances: np.ndarray, width: int) -> np.ndarray:
        """How much of each mean's departure from the centre to keep (James and Stein 1961).

        The mean of a few wide rows is mostly noise, which would put every other row far from it.
        The variance between the true means is that of a one-way analysis of variance.
        """
        counts, total = self.counts, self.counts.sum()
        if not len(self.labels) or (between := counts @ lengths) <= 0:
            return counts / (counts + width / ASSUMED_SIGNAL)
        own = distances[np.arange(len(distances)), self.labels]
        noise = max((own / (1 + self.held.steps)).mean(), 0)
        signal = max(between - noise * (len(counts) - 1), LEAST_SIGNAL * between)
        return counts / (counts + noise * (total - counts @ counts / total) / signal)
