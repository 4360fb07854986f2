"""A bounded sample of a labelled stream, with an equal share for each class.

Each row has a priority, and each class keeps its lowest. So the sample of two merged streams is
that of the whole, and a stream that is sorted by class is sampled like any other.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seqshrink.checks import is_array, saved_array


@dataclass(frozen=True)
class Reservoir:
    rows: np.ndarray
    labels: np.ndarray
    weights: np.ndarray
    priorities: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: np.ndarray) -> Reservoir:
        return Reservoir(*(array[chosen] for array in vars(self).values()))

    def thinned(self, limit: int) -> Reservoir:
        """At most `limit` rows. Those of one class and priority are copies, and become one."""
        order = np.lexsort((self.priorities, self.labels))
        labels, priorities = self.labels[order], self.priorities[order]
        new = np.ones(len(order), bool)
        new[1:] = (labels[1:] != labels[:-1]) | (priorities[1:] != priorities[:-1])
        weights = np.bincount(new.cumsum() - 1, self.weights[order]).astype(np.float64)
        labels, priorities = labels[new], priorities[new]
        ranks = np.arange(len(labels)) - np.searchsorted(labels, labels)
        kept = np.lexsort((priorities, ranks))[:limit]
        return replace(self.take(order[new][kept]), weights=weights[kept])

    def joined(self, other: Reservoir, limit: int) -> Reservoir:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Reservoir(*map(np.concatenate, pairs)).thinned(limit)

    def shares(self, priors: np.ndarray) -> np.ndarray:
        """How much of the whole stream each row stands for. The labels are class numbers."""
        shares = self.weights / np.bincount(self.labels, self.weights)[self.labels]
        shares *= priors[self.labels]
        return shares / (shares.sum() or 1)

    def state(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_state(
        cls, state: Mapping[str, Any], dtype: type, width: int, known: list[Any]
    ) -> Reservoir:
        rows, labels = state["rows"], state["labels"]
        if not is_array(rows, dtype, (None, width)):
            raise ValueError(f"the saved held-out rows are not finite rows of {width} values")
        if not (isinstance(labels, np.ndarray) and labels.shape == (len(rows),)):
            raise ValueError("the saved held-out rows lack their classes")
        if not set(labels.tolist()) <= set(known):
            raise ValueError("a saved held-out row refers to a class that has no rows")
        weights = saved_array(state, "weights", len(rows))
        if (weights <= 0).any():
            raise ValueError("a saved held-out row has no weight")
        return cls(rows, labels, weights, saved_array(state, "priorities", len(rows)))
