"""Gaussians with a mean each and one covariance between them, which scikit-learn calls "tied".

K Gaussians of width p then take Kp + p²/2 numbers, where separate ones would take Kp².
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqshrink.checks import is_array, saved_array
from seqshrink.gaussians.adaptive import AdaptiveShrinkage
from seqshrink.gaussians.competition import places
from seqshrink.gaussians.covariances import CovarianceType
from seqshrink.gaussians.density import Density
from seqshrink.gaussians.stack import Stack
from seqshrink.gaussians.tied_scatter import DiagonalScatter, PackedScatter


@dataclass(frozen=True)
class TiedGaussians:
    """They never change: learning returns new ones."""

    counts: np.ndarray  # (K,): the rows that each has had
    means: np.ndarray  # (K, p), float32
    scatter: Any  # of all rows about their own means: a `PackedScatter` or a `DiagonalScatter`

    @classmethod
    def of(
        cls, kind: CovarianceType, rows: np.ndarray, owners: np.ndarray, count: int
    ) -> TiedGaussians:
        """From float32 rows, where row i belongs to Gaussian owners[i]. Some may have none."""
        means = np.zeros((count, rows.shape[1]), np.float32)
        for owner, own in places(owners):
            means[owner] = rows[own].mean(axis=0, dtype=np.float64)
        scatter = _form(kind).empty(rows.shape[1]).plus(rows - means[owners])
        return cls(np.bincount(owners, minlength=count).astype(np.float64), means, scatter)

    @property
    def width(self) -> int:
        return self.means.shape[1]

    def merged(self, other: TiedGaussians) -> TiedGaussians:
        """The scatter about merged means also holds the gap between the two (Chan's formula)."""
        counts = self.counts + other.counts
        share = other.counts / np.where(counts > 0, counts, 1)
        gaps, masses = other.means.astype(np.float64) - self.means, self.counts * share
        rows = (np.sqrt(masses[masses > 0, None]) * gaps[masses > 0]).astype(np.float32)
        means = (self.means + share[:, None] * gaps).astype(np.float32)
        return TiedGaussians(counts, means, self.scatter.plus(rows, other.scatter))

    def relabelled(self, labels: np.ndarray, count: int) -> TiedGaussians:
        """The same among `count` Gaussians, where number k is now number labels[k]."""
        counts, means = np.zeros(count), np.zeros((count, self.width), np.float32)
        counts[labels], means[labels] = self.counts, self.means
        return TiedGaussians(counts, means, self.scatter)

    def density(self, kind: CovarianceType, ridge: float) -> Density:
        """With the OAS estimate from the pooled scatter, unless the type fixes the intensity."""
        n = max(self.counts.sum() - np.count_nonzero(self.counts), 1) + 1
        pooled = Stack(kind, np.array([n]), self.means[:1], self.scatter.unpacked()[None] / n)
        shared = AdaptiveShrinkage().density(pooled, ridge=ridge)
        return Density(kind.structure, self.counts, self.means, shared.whiteners, shared.logdets)

    def state(self) -> dict[str, Any]:
        return {"counts": self.counts, "means": self.means, "pooled": self.scatter.values}

    @classmethod
    def from_state(
        cls, kind: CovarianceType, state: Mapping[str, Any], count: int, width: int
    ) -> TiedGaussians:
        counts = saved_array(state, "counts", count)
        if counts.min() < 0 or not is_array(state["means"], np.float32, (count, width)):
            raise ValueError(f"the saved Gaussians are not {count} means of {width} features")
        return cls(counts, state["means"], _form(kind).from_state(state["pooled"], width))


def _form(kind: CovarianceType) -> type[PackedScatter | DiagonalScatter]:
    return PackedScatter if kind.structure.axes == 2 else DiagonalScatter
