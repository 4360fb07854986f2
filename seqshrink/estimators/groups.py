"""One updater for each label of a stream, and the covariance that they share."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from seqshrink.checks import saved_array
from seqshrink.gaussians.competition import places
from seqshrink.gaussians.pooling import effective_dimension, pool
from seqshrink.gaussians.reservoir import Reservoir
from seqshrink.intensity import has_spread
from seqshrink.inverse.exact import ExactRule
from seqshrink.inverse.rule import Rule
from seqshrink.moments import Moments
from seqshrink.options import Options
from seqshrink.predictive.sampling import followed_by, sample
from seqshrink.screening import FEWEST, MOST_WRONG, WILD
from seqshrink.updater import ShrinkageUpdater

PREDICTIVE = "predictive"
SCARCE_ROWS, SCARCE_SHARE = 5, 0.25  # a scarce class has no more rows, and share of the largest
_SPREAD = np.arange(32) * 0.6180339887 % 1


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


def _distances(rows: np.ndarray, centre: np.ndarray) -> np.ndarray:
    return cdist(centre[None], rows)[0]


def _some(indices: np.ndarray) -> np.ndarray:
    """At most 32 of them, spread by the golden ratio so that no period in the rows is followed."""
    return (
        indices if len(indices) <= len(_SPREAD) else indices[(_SPREAD * len(indices)).astype(int)]
    )


@dataclass(frozen=True)
class Summary:
    """What a block of rows tells `Groups`, in a form that merges."""

    parts: dict[Any, tuple[Moments, float]]  # each label's moments, and weight before forgetting
    reservoir: Reservoir | None

    @classmethod
    def of(
        cls, options: Options, sampled: bool, rows: np.ndarray, labels: Any, weights: np.ndarray
    ) -> Summary:
        parts = {
            label: (Moments.of(options, own_rows, own_weights), own_weights.sum())
            for label, own_rows, own_weights in split(rows, labels, weights)
        }
        return cls(parts, sample(rows, labels, weights, options.forgetting) if sampled else None)

    def merge(self, later: Summary) -> Summary:
        parts = self.parts | later.parts
        for label in self.parts.keys() & later.parts.keys():
            (first, first_count), (second, second_count) = self.parts[label], later.parts[label]
            parts[label] = first.merge(second), first_count + second_count
        return Summary(parts, later.after(self.reservoir))

    def after(self, earlier: Reservoir | None) -> Reservoir | None:
        """The reservoir of a stream that these rows continue."""
        if earlier is None or self.reservoir is None:
            return self.reservoir
        return followed_by(
            earlier, self.reservoir, {name: m for name, (m, _) in self.parts.items()}
        )


@dataclass(frozen=True)
class Groups:
    """Never changed in place, so a failed fit loses nothing and what is derived can be cached."""

    blank: ShrinkageUpdater
    updaters: dict[Any, ShrinkageUpdater] = field(default_factory=dict)
    counts: dict[Any, float] = field(default_factory=dict)
    sampled: bool = False  # whether to keep a reservoir, by which the covariances are then chosen
    reservoir: Reservoir | None = None

    def with_rows(self, rows: np.ndarray, labels: np.ndarray | None, weights: np.ndarray) -> Groups:
        if self.sampled:
            return self.with_summary(Summary.of(self.blank._options, True, rows, labels, weights))
        result = Groups(self.blank, dict(self.updaters), dict(self.counts))
        for label, own_rows, own_weights in split(rows, labels, weights):
            result._renew(label, own_weights.sum()).update(own_rows, own_weights)
        return result

    def with_summary(self, summary: Summary) -> Groups:
        reservoir = summary.after(self.reservoir)
        result = Groups(self.blank, dict(self.updaters), dict(self.counts), self.sampled, reservoir)
        for label, (moments, count) in summary.parts.items():
            result._renew(label, count)._absorb(moments)
        return result

    def _renew(self, label: Any, count: float) -> ShrinkageUpdater:
        self.counts[label] = self.counts.get(label, 0.0) + float(count)
        self.updaters[label] = copy.copy(self.updaters.get(label, self.blank))
        return self.updaters[label]

    @property
    def settings(self) -> dict[str, Any]:
        """Those that the stream began with."""
        return asdict(self.blank._options) | ({"shrinkage": PREDICTIVE} if self.sampled else {})

    @cached_property
    def started(self) -> dict[Any, ShrinkageUpdater]:
        """The groups that have rows, sorted so that sums do not depend on who came first."""
        labels = sorted(self.updaters, key=str)
        return {label: self.updaters[label] for label in labels if self.updaters[label].n}

    @cached_property
    def pooled(self) -> Rule:
        return ExactRule(pool([group._rule.moments for group in self.started.values()]))

    @cached_property
    def dimension(self) -> float:
        return effective_dimension(self.pooled)

    @cached_property
    def scarce(self) -> dict[Any, float]:
        """For each scarce class, by how much its 1 / n exceeds the largest class's."""
        sizes = {label: group.n for label, group in self.started.items()}
        most = max(sizes.values())
        limit = min(SCARCE_ROWS, SCARCE_SHARE * most)
        return {label: 1 / n - 1 / most for label, n in sizes.items() if n <= limit}

    @cached_property
    def _own(self) -> dict[Any, Rule]:
        rules = {label: group._rule for label, group in self.started.items()}
        own = {label: rule for label, rule in rules.items() if has_spread(rule.moments.variances)}
        # Beside a borrowed covariance, one of a few rows would decide by its chance size alone.
        few = SCARCE_ROWS if len(own) < len(rules) else 0
        return {k: rule for k, rule in own.items() if rule.moments.n > few and k not in self.scarce}

    def estimate_for(self, label: Any) -> Rule:
        """A group's own estimate or, while it has too few different rows, the pooled one."""
        return self._own.get(label) or self.pooled

    def wild_rows(self, rows: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Which rows lie WILD times as far from their class as is usual, and would swamp its Σ.

        A class with few rows here is judged by its earlier ones or, without those, by all classes.
        """
        wild, counted = np.zeros(len(rows), bool), np.flatnonzero(weights)
        reach = _distances(rows, rows[0])
        for _, own in places(np.unique(labels[counted], return_inverse=True)[1]):
            own, few = counted[own], len(own) < FEWEST
            known = self.updaters.get(labels[own[0]])
            if few and known is not None and known.n >= FEWEST:
                centre, usual = known._statistics.mean, known._statistics.variances.sum() ** 0.5
            elif len(counted) >= FEWEST and len(own) > 2:
                some = rows[_some(own)]
                centre = np.sort(some, axis=0)[len(some) // 2]
                lengths = np.sort(_distances(rows[_some(counted)] if few else some, centre))
                usual = lengths[3 * len(lengths) // 4]
            else:
                continue
            # The triangle inequality clears most rows without another pass over them.
            far = own[reach[own] > WILD * usual - np.linalg.norm(centre - rows[0])]
            if usual and len(far):
                far = far[_distances(rows[far], centre) > WILD * usual]
                wild[far] = few or len(far) <= MOST_WRONG * len(own)
        return wild

    def state(self) -> dict[str, Any]:
        state = {
            "blank": self.blank._state(),
            "labels": list(self.updaters),
            "updaters": [updater._state() for updater in self.updaters.values()],
            "counts": np.array([self.counts[label] for label in self.updaters]),
        }
        # Nested, so that a release that has no reservoir refuses the file, and does not misread it.
        return (
            state
            if self.reservoir is None
            else {"sampled": state, "probes": self.reservoir.state()}
        )

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Groups:
        if "sampled" in state:
            groups = cls.from_state(state["sampled"])
            width, known = groups.blank.n_features, list(groups.started)
            reservoir = Reservoir.from_state(state["probes"], np.float64, width, known)
            return replace(groups, sampled=True, reservoir=reservoir)
        blank, labels = ShrinkageUpdater._from_state(state["blank"]), state["labels"]
        updaters = [ShrinkageUpdater._from_state(saved) for saved in state["updaters"]]
        counts = saved_array(state, "counts", len(labels)).tolist()
        if any(updater._options != blank._options for updater in updaters):
            raise ValueError("the saved classes differ in their settings")
        return cls(
            blank, dict(zip(labels, updaters, strict=True)), dict(zip(labels, counts, strict=True))
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only pickles from before they had a version hold groups."""
        vars(self).update({"reservoir": state.pop("probes", None)} | state)
