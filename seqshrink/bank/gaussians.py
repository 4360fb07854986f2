"""A bank: K updaters, and a float32 copy of their estimates that is packed for scoring."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from seqshrink.bank import kernel
from seqshrink.bank.competition import (
    Member,
    Summary,
    log_joint,
    log_mixture,
    seed_owners,
    summarise,
)
from seqshrink.updater import ShrinkageUpdater


class Bank:
    """Gaussians of one kind and width. A bank never changes: learning returns a new one.

    A member without rows is the unit Gaussian at the origin.
    """

    def __init__(self, members: Sequence[Member]) -> None:
        self.members = list(members)
        self._full = isinstance(members[0], ShrinkageUpdater)
        origin = np.zeros(members[0].n_features)
        means = np.array([member.mean if member.n else origin for member in members])
        self._centre = means.mean(axis=0).astype(np.float32)
        prepare = _full_weights if self._full else _diagonal_weights
        weights, scales = prepare(members, means - self._centre)
        self._packed = kernel.pack(weights)
        self.logdets = (-2 * np.log(scales).sum(axis=1)).astype(np.float32)

    def __len__(self) -> int:
        return len(self.members)

    def mahalanobis(self, columns: np.ndarray) -> np.ndarray:
        """Squared distances (K, n) in float32, for samples in the columns of a (p, n) array."""
        if len(columns) != len(self._centre):  # the kernel checks no bounds
            raise ValueError(f"samples have {len(columns)} features; expected {len(self._centre)}")
        out = np.empty((len(self), columns.shape[1]), np.float32)
        columns = np.require(columns, np.float32, ["C", "W"])
        kernel.distances(self._packed, self._full, self._centre, columns, out)
        return out

    def log_density(self, columns: np.ndarray) -> np.ndarray:
        """Each sample's log-density under the mixture of the members, weighted by their sizes."""
        sizes = np.array([member.n for member in self.members]) + 1
        scores = self.mahalanobis(columns) + self.logdets[:, None]
        return log_mixture(log_joint(sizes, scores), len(columns))

    def summarise(self, rows: np.ndarray, owners: np.ndarray) -> Summary:
        """Statistics for `absorbed`, where row i belongs to member owners[i]."""
        return summarise(self.members[0], rows, owners)

    def absorbed(self, summaries: Sequence[Summary], decay: float) -> "Bank":
        """The bank after the weight of its past is multiplied by `decay` and these are added."""
        members = [copy(member) for member in self.members]
        for member in members:
            member._decay(decay)
        return Bank(_absorb(members, summaries))

    @classmethod
    def of_clusters(cls, blank: Member, count: int, rows: np.ndarray, owners: np.ndarray) -> "Bank":
        """`count` copies of an updater without rows, each fed the rows that it owns."""
        members = [copy(blank) for _ in range(count)]
        return cls(_absorb(members, [summarise(blank, rows, owners)]))

    @classmethod
    def seeded(cls, blank: Member, count: int, rows: np.ndarray, seed: int) -> "Bank":
        """Place `count` members by k-means++, and give each the rows nearest to it."""
        return cls.of_clusters(blank, count, rows, seed_owners(rows, count, seed))


def _absorb(members: list[Member], summaries: Sequence[Summary]) -> list[Member]:
    for summary in summaries:
        for owner, part in summary.items():
            if isinstance(part, np.ndarray):
                members[owner].update(part)
            else:
                members[owner]._absorb(part)
    return members


def _full_weights(members: Sequence[Any], means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kernel's weights for lower-triangular W with WᵀW = Σ⁻¹, and the diagonals of W."""
    p = means.shape[1]
    precisions = np.array([member.precision if member.n else np.eye(p) for member in members])
    # Reversing the features turns Cholesky's L·Lᵀ into Wᵀ·W.
    factors = np.linalg.cholesky(precisions[:, ::-1, ::-1])[:, ::-1, ::-1].transpose(0, 2, 1)
    table = np.concatenate([-factors @ means[:, :, None], factors], axis=2)
    rows, columns = np.tril_indices(p, 1, p + 1)
    return table[:, rows, columns], factors.diagonal(axis1=1, axis2=2)


def _diagonal_weights(members: Sequence[Any], means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ones = np.ones(means.shape[1])
    scales = np.array([member.variances if member.n else ones for member in members]) ** -0.5
    return np.stack([-scales * means, scales], axis=2).reshape(len(means), -1), scales
