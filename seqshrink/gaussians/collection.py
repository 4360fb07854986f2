"""`Gaussians`: K updaters of one covariance type, which learn, forget and merge together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from seqshrink.bank import Bank
from seqshrink.gaussians.competition import places, seed_owners
from seqshrink.gaussians.covariances import COVARIANCES, CovarianceType
from seqshrink.gaussians.density import Density
from seqshrink.gaussians.diagonal import DiagonalUpdater, IdentityUpdater
from seqshrink.gaussians.pooling import Blend, DiagonalBlend
from seqshrink.gaussians.structures import Member, Statistics, Structure

# What a block of rows tells each member that owns any: statistics, or the rows themselves for the
# paper's rules, whose result depends on their order.
Summary = dict[int, Any]

BLOCK_NUMBERS = 2**18  # a member takes this many values at a time, which bounds its float64 copies
FEWEST_BLOCK_ROWS = 1024


@dataclass(frozen=True, eq=False)
class Gaussians:
    """The set never changes: learning returns a new one, which shares the untouched members.

    Each member has the estimate of a lone updater that was given its rows. One without rows is the
    unit Gaussian at the origin.
    """

    kind: CovarianceType
    members: tuple[Member, ...]

    @classmethod
    def empty(
        cls, kind: CovarianceType, count: int, width: int, ridge: float = 0.0, **options: Any
    ) -> Gaussians:
        """The options are those of `ShrinkageUpdater`, and serve full covariances."""
        return cls(kind, (kind.updater(width, ridge, **options),) * count)

    def __len__(self) -> int:
        return len(self.members)

    @property
    def width(self) -> int:
        return self.members[0].n_features

    @property
    def statistics(self) -> list[Statistics]:
        return [member._statistics for member in self.members]

    @property
    def weights(self) -> np.ndarray:
        return np.array([part.weight for part in self.statistics])

    @property
    def sizes(self) -> np.ndarray:
        """The effective number of rows in each member."""
        return np.array([part.n for part in self.statistics])

    @property
    def means(self) -> np.ndarray:
        return np.array([part.mean for part in self.statistics])

    def updated(
        self, rows: np.ndarray, owners: np.ndarray, weights: np.ndarray | None = None
    ) -> Gaussians:
        """After row i has gone to member owners[i]. Weights are as in `ShrinkageUpdater.update`."""
        return self.absorbed([self.summarise(rows, owners, weights)])

    def seeded(self, rows: np.ndarray, seed: int) -> Gaussians:
        """After each member has got the rows nearest to a seed that k-means++ placed."""
        return self.updated(rows, seed_owners(rows, len(self), seed))

    def summarise(
        self, rows: np.ndarray, owners: np.ndarray, weights: np.ndarray | None = None
    ) -> Summary:
        """The first half of `updated`, which can run on another thread or machine."""
        model: Any = self.members[0]
        summary = Summary()
        step = max(BLOCK_NUMBERS // self.width, FEWEST_BLOCK_ROWS)
        for owner, own in places(owners):
            if _is_sequential(model):
                summary[owner] = _taken(rows, weights, own)
                continue
            blocks = (own[start : start + step] for start in range(0, len(own), step))
            parts = (model._summarise(*_taken(rows, weights, block)) for block in blocks)
            summary[owner] = reduce(lambda earlier, later: earlier.merge(later), parts)
        return summary

    def absorbed(self, summaries: Iterable[Summary], decay: float = 1.0) -> Gaussians:
        """After the weight of all rows so far is multiplied by `decay`, and these are added."""
        members: list[Any] = [m if decay == 1 else _decayed(m, decay) for m in self.members]
        for summary in summaries:
            for owner, part in summary.items():
                member = members[owner]
                if isinstance(part, tuple):
                    members[owner] = copy(member).update(*part)
                else:
                    members[owner] = member._with(member._statistics.merge(part))
        return replace(self, members=tuple(members))

    def merged(self, other: Gaussians) -> Gaussians:
        """Each member with the rows of the other set's member in the same place."""
        return self.absorbed([{k: part for k, part in enumerate(other.statistics) if part.weight}])

    def regrouped(self, labels: Sequence[int] | np.ndarray, count: int) -> Gaussians:
        """`count` members, where number labels[k] takes over member k. A label of −1 drops it."""
        model: Any = self.members[0]
        members = [model._with(model._summarise(np.empty((0, self.width))))] * count
        for label, member in zip(labels, self.members, strict=True):
            if label >= 0 and (part := member._statistics).weight:
                known = members[label]._statistics
                members[label] = model._with(known.merge(part)) if known.weight else member
        return replace(self, members=tuple(members))

    def density(self) -> Density:
        """The members' own estimates, factored for scoring in float64."""
        structure = self.kind.structure
        unit = structure.gram(np.eye(self.width)) if not self.weights.all() else None
        estimates = (structure.estimate(m) if m._statistics.weight else unit for m in self.members)
        return Density.of(structure, self.sizes, self.means, estimates)

    def blend(self, structure: Structure) -> Blend:
        """The members that have rows, for estimates that borrow from their pooled covariance.

        They must hold full statistics, of which a diagonal structure reads the variances.
        """
        parts = [part for part in self.statistics if part.weight]
        return Blend(parts) if structure.axes == 2 else DiagonalBlend(parts)

    @cached_property
    def bank(self) -> Bank:
        """The same in float32, packed for many narrow Gaussians and many samples."""
        return Bank(self.density())

    def state(self) -> list[dict[str, Any]]:
        return [member._state() for member in self.members]

    @classmethod
    def from_state(
        cls, kind: CovarianceType, states: Sequence[Mapping[str, Any]], count: int, width: int
    ) -> Gaussians:
        members = tuple(kind.structure.saved_updater(state, kind.intensity) for state in states)
        if not count or [member.n_features for member in members] != [width] * count:
            raise ValueError(f"a node does not hold {count} Gaussians of {width} features")
        return cls(kind, members)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "kind" not in state:  # as `Bank` was pickled before the estimators had a version
            names = {DiagonalUpdater: "diagonal", IdentityUpdater: "kmeans"}
            kind = COVARIANCES[names.get(type(state["members"][0]), "shrinkage")]
            state = {"kind": kind, "members": tuple(state["members"])}
        vars(self).update(state)


def _taken(rows: np.ndarray, weights: Any, which: np.ndarray) -> tuple[np.ndarray, Any]:
    return rows[which], None if weights is None else weights[which]


def _is_sequential(member: Member) -> bool:
    return not isinstance(member, DiagonalUpdater) and member._options.inverse != "exact"


def _decayed(member: Any, decay: float) -> Member:
    if not _is_sequential(member):
        return member._with(member._statistics.decayed(decay))
    member = copy(member)
    member._decay(decay)
    return member
