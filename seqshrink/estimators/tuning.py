"""shrinkage="predictive": the covariances under which held-out rows are classified best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from seqshrink.estimators.groups import Groups
from seqshrink.gaussians.leave_out import HeldOut
from seqshrink.gaussians.pooling import Blend, Regularisation, effective_dimension
from seqshrink.inverse.exact import ExactRule
from seqshrink.inverse.rule import Rule
from seqshrink.predictive.sampling import grouped
from seqshrink.predictive.search import IMPROVEMENT, descend, smoothed_error

# The smallest intensities serve tables whose columns differ in scale by thousands.
INTENSITIES = (1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 1.0)
STARTS = (0.5, 0.03, 1e-4, 1e-7)  # the search sets out from the best of these
# A class's log-prior is a cost like any other, so a prior of zero needs a finite one.
SMALLEST_PRIOR = 1e-300


class Ladders(NamedTuple):
    poolings: tuple[float, ...]
    sizings: tuple[float, ...]


QUADRATIC = Ladders((0.0, 0.1, 0.3, 0.6, 0.85, 1.0), (0.0, 0.5, 1.0))
LINEAR = Ladders((1.0,), (0.0,))
FIRST_POOLING = 0.3


@dataclass(frozen=True)
class Tuned:
    """Stands in for the estimates of `groups`. Nothing is searched until one is asked for."""

    groups: Groups
    priors: dict[Any, float]
    ladders: Ladders

    @cached_property
    def _blend(self) -> Blend:
        return Blend([group._rule.moments for group in self.groups.started.values()])

    @cached_property
    def setting(self) -> Regularisation:
        blend, kept, labels = self._blend, self.groups.reservoir, list(self.groups.started)
        assert kept is not None
        place = {label: index for index, label in enumerate(labels)}
        numbers = np.array([place[label] for label in kept.labels.tolist()], np.int64)
        held = HeldOut.of(grouped(replace(kept, labels=numbers), blend.weights), blend.weights)
        priors = np.array([self.priors[label] for label in labels])
        shares, handicaps = held.sample.shares(priors), -2 * np.log(priors + SMALLEST_PRIOR)

        @cache
        def loss(*values: float) -> float:
            if len(labels) == 1 or not shares.any() or not blend.has_spread:
                return 0.0
            try:
                distances, logdets = blend.held_out(held, Regularisation(*values))
            except np.linalg.LinAlgError:  # so small an intensity leaves some class singular
                return np.inf
            return smoothed_error(distances + logdets + handicaps, held.sample.labels, shares)

        poolings, sizings = self.ladders
        pooling = max(FIRST_POOLING, poolings[0])
        losses = np.array([loss(intensity, pooling, 0.0) for intensity in STARTS])
        first = STARTS[np.argmax(IMPROVEMENT * losses <= losses.min())]
        return Regularisation(
            *descend(loss, [(INTENSITIES, first), (poolings, pooling), (sizings, 0.0)])
        )

    @cached_property
    def pooled(self) -> Rule:
        return ExactRule(self._blend.estimate(None, self.setting))

    @cached_property
    def dimension(self) -> float:
        return effective_dimension(self.pooled)

    @cached_property
    def _own(self) -> dict[Any, Rule]:
        if self.setting.pooling == 1:
            return {}
        return {
            label: ExactRule(self._blend.estimate(index, self.setting))
            for index, label in enumerate(self.groups.started)
        }

    def estimate_for(self, label: Any) -> Rule:
        return self._own.get(label) or self.pooled
