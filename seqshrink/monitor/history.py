"""The normal rows that a monitor keeps, and fits itself to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from seqshrink.monitor.kernel import ANOMALY, CEILING, SKIPPED, VALUES

BREAK = (
    1e9  # as many rows as are taken to be skipped where two rows have nothing to do with another
)
STRETCH = 250  # successive rows that are kept together, where a history is thinned
REACH = 16  # rows on either side of an alarm, within which others make it last
LASTING = 12  # this many alarms within reach are a fault


@dataclass(frozen=True)
class History:
    records: np.ndarray  # one for each row, as `kernel.watch` fills them

    @classmethod
    def of(cls, rows: np.ndarray, skipped: np.ndarray, offset: np.ndarray | float = 0.0) -> Self:
        """Of trusted rows."""
        records = np.hstack([np.zeros((len(rows), VALUES)), rows, np.zeros_like(rows) + offset])
        records[:, SKIPPED], records[:, ANOMALY] = skipped, np.nan
        return cls(records)

    def __len__(self) -> int:
        return len(self.records)

    @property
    def width(self) -> int:
        return (self.records.shape[1] - VALUES) // 2

    @property
    def values(self) -> np.ndarray:
        return self.records[:, VALUES : VALUES + self.width]

    @property
    def offsets(self) -> np.ndarray:
        """How far drift had been followed when each row came."""
        return self.records[:, VALUES + self.width :]

    @property
    def skipped(self) -> np.ndarray:
        """How many rows are missing just before each one."""
        return np.ascontiguousarray(self.records[:, SKIPPED])

    def followed_by(self, other: History) -> Self:
        return type(self)(np.concatenate([self.records, other.records]))

    def only(self, kept: np.ndarray) -> Self:
        records, places = self.records[kept], np.flatnonzero(kept)
        records[np.diff(places, prepend=-1) > 1, SKIPPED] = BREAK
        return type(self)(records)

    def without(self, cells: np.ndarray) -> Self:
        """With NaN for these values."""
        history = type(self)(self.records.copy())
        history.values[cells] = np.nan
        return history

    @property
    def trusted(self) -> np.ndarray:
        """Which rows were given as normal, and have not been screened. They have no score."""
        return np.isnan(self.records[:, ANOMALY])

    def calm(self) -> np.ndarray:
        """Which rows are far from any fault. Chance alarms stay, or the limits would close in."""
        anomalies = self.records[:, ANOMALY]
        faulty = (within(anomalies > 1, REACH) >= LASTING) | (anomalies > CEILING)
        return self.trusted | (within(faulty & (anomalies > 1), REACH) == 0)


def thinned(count: int, most: int) -> np.ndarray:
    """Which rows to keep: at most this many, in stretches spread evenly up to the last row."""
    kept, stretches = np.full(count, count <= most), max(most // STRETCH, 2)
    if count > most:
        starts = np.linspace(0, count - most // stretches, stretches).astype(np.intp)
        kept[starts[:, None] + np.arange(most // stretches)] = True
    return kept


def within(flags: np.ndarray, reach: int) -> np.ndarray:
    """How many flags are set up to this many places before or after each place."""
    return np.convolve(flags, np.ones(2 * reach + 1))[reach:-reach]
