"""One updater for each label of a stream, and the covariance that they share."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from seqshrink.checks import saved_array
from seqshrink.intensity import has_spread
from seqshrink.inverse.exact import ExactRule
from seqshrink.inverse.rule import Rule
from seqshrink.moments import MEAN, MEAN_ERROR, UNIT, Moments
from seqshrink.updater import ShrinkageUpdater

# For each label, its rows' moments and their total weight before any forgetting.
Summary = dict[Any, tuple[Moments, float]]


def split(
    rows: np.ndarray, labels: np.ndarray | None, weights: np.ndarray
) -> Iterator[tuple[Any, np.ndarray, np.ndarray]]:
    """Each label with its rows and weights, in stream order. Unlabelled rows go under None."""
    if labels is None:
        yield None, rows, weights
        return
    names, indices = np.unique(labels, return_inverse=True)
    for index, name in enumerate(names.tolist()):
        chosen = indices == index
        yield name, rows[chosen], weights[chosen]


@dataclass(frozen=True)
class Groups:
    """Never changed in place, so a failed fit loses nothing and what is derived can be cached."""

    blank: ShrinkageUpdater
    updaters: dict[Any, ShrinkageUpdater] = field(default_factory=dict)
    counts: dict[Any, float] = field(default_factory=dict)

    def with_rows(self, rows: np.ndarray, labels: np.ndarray | None, weights: np.ndarray) -> Groups:
        result = Groups(self.blank, dict(self.updaters), dict(self.counts))
        for label, own_rows, own_weights in split(rows, labels, weights):
            result._renew(label, own_weights.sum()).update(own_rows, own_weights)
        return result

    def with_summary(self, summary: Summary) -> Groups:
        result = Groups(self.blank, dict(self.updaters), dict(self.counts))
        for label, (moments, count) in summary.items():
            result._renew(label, count)._absorb(moments)
        return result

    def _renew(self, label: Any, count: float) -> ShrinkageUpdater:
        self.counts[label] = self.counts.get(label, 0.0) + float(count)
        self.updaters[label] = copy.copy(self.updaters.get(label, self.blank))
        return self.updaters[label]

    @cached_property
    def started(self) -> dict[Any, ShrinkageUpdater]:
        """The groups that have rows, sorted so that sums do not depend on who came first."""
        labels = sorted(self.updaters, key=str)
        return {label: self.updaters[label] for label in labels if self.updaters[label].n}

    @cached_property
    def pooled(self) -> Rule:
        """The estimate from every row's departure from its own group's mean.

        While no group holds two different rows, the spread of the means stands in, as a sphere.
        """
        options = replace(self.blank._options, inverse="exact", forgetting=1.0)
        parts = [replace(group._rule.moments, options=options) for group in self.started.values()]
        within = reduce(Moments.merge, map(_at_origin, parts))
        within.means = sum(part.scalars[UNIT] for part in parts) / within.scalars[UNIT]
        if has_spread(within.variances):
            return ExactRule(within)
        sphere = replace(options, shrinkage=1.0, target="identity")
        return ExactRule(replace(reduce(Moments.merge, parts), options=sphere))

    def estimate_for(self, label: Any) -> Rule:
        """A group's own estimate or, until it has two different rows, the pooled one."""
        group = self.started.get(label)
        if group is not None and has_spread(group._rule.moments.variances):
            return group._rule
        return self.pooled

    def state(self) -> dict[str, Any]:
        return {
            "blank": self.blank._state(),
            "labels": list(self.updaters),
            "updaters": [updater._state() for updater in self.updaters.values()],
            "counts": np.array([self.counts[label] for label in self.updaters]),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Groups:
        blank, labels = ShrinkageUpdater._from_state(state["blank"]), state["labels"]
        updaters = [ShrinkageUpdater._from_state(saved) for saved in state["updaters"]]
        counts = saved_array(state, "counts", len(labels)).tolist()
        if any(updater._options != blank._options for updater in updaters):
            raise ValueError("the saved classes differ in their settings")
        return cls(
            blank, dict(zip(labels, updaters, strict=True)), dict(zip(labels, counts, strict=True))
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"blank": self.blank, "updaters": self.updaters, "counts": self.counts}


def _at_origin(moments: Moments) -> Moments:
    vectors = moments.vectors.copy()
    vectors[[MEAN, MEAN_ERROR]] = 0
    return replace(moments, vectors=vectors)
