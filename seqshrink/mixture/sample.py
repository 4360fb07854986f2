"""A bounded, fair sample of a weighted stream: priority sampling (Duffield, Lund and Thorup 2007).

A row's priority is its weight over a uniform random number, and the highest priorities are kept.
The random number depends only on the row's place in the stream, so batches do not matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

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
        rows = joined(old.rows, rows if enters.all() else rows[enters])
        return Sample(rows if stays.all() else rows[stays], weights[stays], priorities[stays], bar)

    @property
    def shares(self) -> np.ndarray:
        """The share of the stream's weight that each row stands for."""
        represented = np.maximum(self.weights, self.bar)
        return represented / represented.sum()


def joined(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The later rows are not copied if they are the first, so a window and a sample share them."""
    return np.concatenate([earlier, later]) if len(earlier) else later


def uniform(seed: int, start: int, count: int) -> np.ndarray:
    """Numbers in (0, 1] for the places start … start + count − 1 of a stream."""
    return 1 - np.random.Generator(np.random.PCG64(seed).advance(start)).random(count)
