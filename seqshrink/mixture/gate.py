"""Which rows of a live stream may be learned.

Only time tells a burst of outliers from a change that has come to stay. So rows wait at the gate,
and are judged a round at a time:

- In a calm round, normal rows are learned, suspect ones lightly, and those beyond the fence never.
- A round with many suspect rows is held whole, as its other rows may be mild outliers.
- If calm returns, what was held is dropped. If it does not, all of it is learned.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

ROUND = 32
SUSPECT = np.log(0.02)  # a row that scores less is suspect, whatever the false alarm rate
UNREST = 8  # this many suspect rows end the calm: by chance, in one round of five million
CALM = 3  # at most this many restore it: 99.6% of normal rounds do
DOUBT = 0.1  # the weight of a suspect row; with more, an outlier that recurs would soon pass
WANDERS = 2  # a column wanders if it moves this many times as far in a round as in a row
JUMP = 5  # a move of this many times the usual one is no wandering


@dataclass(frozen=True)
class Waiting:
    """Rows that have been scored and not learned."""

    rows: np.ndarray
    weights: np.ndarray
    anomaly_scores: np.ndarray
    suspect: np.ndarray
    beyond: np.ndarray  # beyond the fence

    @classmethod
    def empty(cls, width: int) -> Waiting:
        flags = np.empty(0, bool)
        return cls(np.empty((0, width)), np.empty(0), np.empty(0), flags, flags)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: np.ndarray) -> Waiting:
        return Waiting(*(array[which] for array in vars(self).values()))

    def followed_by(self, other: Waiting) -> Waiting:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Waiting(*(np.concatenate(pair) for pair in pairs))

    @property
    def room(self) -> int:
        """How many more rows complete the round."""
        return ROUND - len(self) % ROUND

    @property
    def calm(self) -> bool:
        """Whether the last round, which is complete, is a calm one."""
        suspect = self.suspect[-ROUND:].sum()
        return bool(suspect <= CALM if len(self) > ROUND else suspect < UNREST)

    def last_round(self) -> Waiting:
        return self[np.arange(len(self) - ROUND, len(self))]

    def passed(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of a calm round that are learned, and their weights."""
        within = self[~self.beyond]
        return within.rows, within.weights * np.where(within.suspect, DOUBT, 1.0)

    def outlasts(self, patience: int) -> bool:
        """Whether the unrest is longer, though it may fill little of its first and last round."""
        return len(self) - 2 * ROUND >= patience


def steadied(rows: np.ndarray, learned: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """A round, with each column that wanders held at a `usual` value until it jumps."""
    past = learned[-8 * ROUND :]
    if len(past) < 2 * ROUND:
        return rows
    step, stride = (np.abs(past[lag:] - past[:-lag]).mean(axis=0) for lag in (1, ROUND))
    if not (wanders := stride > WANDERS * step).any():
        return rows
    jumps = np.abs(np.diff(rows, axis=0, prepend=past[-1:])) > JUMP * step
    jumps |= np.abs(rows - past[-1]) > JUMP * stride
    return np.where(wanders & ~np.logical_or.accumulate(jumps), usual, rows)
