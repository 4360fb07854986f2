"""The rows on which the ridge read-out does leave-one-out, with their copies grouped."""

from typing import NamedTuple

import numpy as np

from destin.readouts import copies
from seqshrink.toolkit import Reservoir

MOST_GROUPS = 500


class Groups(NamedTuple):
    """A random sample of the groups of copies, by rising priority."""

    rows: np.ndarray  # (groups, width), float32: each group's mean
    classes: np.ndarray
    priorities: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(
        cls, rows: np.ndarray, classes: np.ndarray, signatures: copies.Signatures = None
    ) -> "Groups":
        return cls._among(copies.sample_of(rows, classes), signatures)

    def joined(self, other: "Groups") -> "Groups":
        rows, classes, priorities, sizes = map(np.concatenate, zip(self, other, strict=True))
        return self._among(Reservoir(rows, classes, sizes, priorities))

    @classmethod
    def _among(cls, sample: Reservoir, signatures: copies.Signatures = None) -> "Groups":
        kept = copies.merged(sample, MOST_GROUPS, signatures)
        return cls(kept.rows, kept.labels, kept.priorities, kept.weights.astype(np.int64))
