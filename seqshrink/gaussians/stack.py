"""The statistics of K narrow Gaussians in three arrays, so that many merges are tried at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seqshrink.gaussians.competition import places
from seqshrink.gaussians.covariances import CovarianceType
from seqshrink.gaussians.structures import Statistics


@dataclass(frozen=True)
class Stack:
    kind: CovarianceType
    counts: np.ndarray  # weights, in observations
    means: np.ndarray
    covariances: np.ndarray  # C, with no shrinkage and no Bessel's correction

    @classmethod
    def empty(cls, kind: CovarianceType, count: int, width: int) -> Stack:
        covariances = np.zeros((count, *[width] * kind.structure.axes))
        return cls(kind, np.zeros(count), np.zeros((count, width)), covariances)

    @classmethod
    def of(cls, kind: CovarianceType, parts: Sequence[Statistics], columns: np.ndarray) -> Stack:
        """From some members' statistics, over these columns alone."""
        stack = cls.empty(kind, len(parts), len(columns))
        for k, part in enumerate(parts):
            stack.counts[k], stack.means[k] = part.weight, part.mean[columns]
            stack.covariances[k] = kind.structure.sample_covariance(part, columns)
        return stack

    @classmethod
    def of_rows(
        cls,
        kind: CovarianceType,
        rows: np.ndarray,
        counts: np.ndarray,
        owners: np.ndarray,
        size: int,
    ) -> Stack:
        """`size` groups, of which those that own no row are empty."""
        stack = cls.empty(kind, size, rows.shape[1])
        for k, own in places(owners):
            stack.counts[k] = counts[own].sum()
            shares = counts[own] / stack.counts[k]
            stack.means[k] = shares @ (centred := rows[own])
            centred -= stack.means[k]
            centred *= np.sqrt(shares)[:, None]
            stack.covariances[k] = kind.structure.gram(centred)
        return stack

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, which: np.ndarray | list[int]) -> Stack:
        return Stack(self.kind, *(array[which] for array in self._arrays()))

    @property
    def variances(self) -> np.ndarray:
        return self.kind.structure.diagonal(self.covariances)

    def followed_by(self, other: Stack) -> Stack:
        pairs = zip(self._arrays(), other._arrays(), strict=True)
        return Stack(self.kind, *(np.concatenate(pair) for pair in pairs))

    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.counts, self.means, self.covariances

    def put(self, k: int, single: Stack) -> None:
        """Overwrite group k, in a stack that the caller has made for itself."""
        for mine, theirs in zip(self._arrays(), single._arrays(), strict=True):
            mine[k] = theirs[0]

    def merged(self, other: Stack) -> Stack:
        """Each group joined with the one beside it in the other stack. Either may be empty."""
        counts, structure = self.counts + other.counts, self.kind.structure
        total = np.where(counts > 0, counts, 1)
        old, new = (self.counts / total)[:, None], (other.counts / total)[:, None]
        covariances = structure.outer(np.sqrt(old * new) * (other.means - self.means))
        lift = (-1, *[1] * structure.axes)
        covariances += old.reshape(lift) * self.covariances
        covariances += new.reshape(lift) * other.covariances
        return Stack(self.kind, counts, old * self.means + new * other.means, covariances)

    def pooled(self) -> Stack:
        """One group, whose covariance is that of all rows about their own groups' means."""
        total = self.counts.sum(keepdims=True)
        within = np.tensordot(self.counts / total, self.covariances, 1)
        return Stack(self.kind, total, self.means[:1], within[None])
