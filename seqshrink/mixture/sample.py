"""A bounded, fair sample of a weighted stream: priority sampling (Duffield, Lund and Thorup 2007).

A row's priority is its weight over a uniform random number, and the highest priorities are kept.
The random number depends only on the row's place in the stream, so batches do not matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seqshrink.screening import exact_copy_groups

SIZE = 2048  # about 20 rows beyond a threshold of 1%
NEGLIGIBLE = 1e-30  # a row with less than this share of the weight is as good as forgotten


@dataclass(frozen=True)
class Sample:
    rows: np.ndarray
    weights: np.ndarray
    priorities: np.ndarray
    bar: float = 0.0  # the highest priority that was turned away

    @classmethod
    def empty(cls, width: int) -> Sample:
        return cls(np.empty((0, width)), np.empty(0), np.empty(0))

    def extended(
        self, rows: np.ndarray, weights: np.ndarray, draws: np.ndarray, decay: float
    ) -> Sample:
        """With later rows and their uniform `draws`, after the past is multiplied by `decay`."""
        old = Sample(self.rows, self.weights * decay, self.priorities * decay, self.bar * decay)
        priorities = weights / draws
        enters = priorities > old.bar
        if not enters.any():
            return old
        weights = np.concatenate([old.weights, weights[enters]])
        priorities = np.concatenate([old.priorities, priorities[enters]])
        bar = old.bar
        if len(priorities) > SIZE:
            bar = float(np.partition(priorities, -SIZE - 1)[-SIZE - 1])
        stays = (priorities > bar) & (weights > NEGLIGIBLE * weights.max())
        rows = np.concatenate([old.rows, rows[enters]])
        return Sample(rows[stays], weights[stays], priorities[stays], bar)

    @property
    def shares(self) -> np.ndarray:
        """The share of the stream's weight that each row stands for."""
        represented = np.maximum(self.weights, self.bar)
        return represented / represented.sum()


def uniform(seed: int, start: int, count: int) -> np.ndarray:
    """Numbers in (0, 1] for the places start … start + count − 1 of a stream."""
    return 1 - np.random.Generator(np.random.PCG64(seed).advance(start)).random(count)


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first occurs, in order, and for each row which of those it is."""
    which = exact_copy_groups(rows)
    return np.unique(which, return_index=True)[1], which
