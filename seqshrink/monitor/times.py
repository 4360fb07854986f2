"""Time stamps: how many rows are missing before each row, and which rows are out of order."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from seqshrink.monitor.history import BREAK

FIRST_STEPS = 16  # a stream that starts untrained takes its pace from this many
GAP = 4.0  # a step is a gap at this many times the 90th percentile of the usual steps


@dataclass(frozen=True)
class Clock:
    """Times are floats: seconds since 1970 if `dated`, or else in the user's own unit."""

    step: float = math.nan  # the usual one between two rows
    longest: float = math.nan  # the longest step that is no gap
    previous: float = math.nan
    latest: float = math.nan
    dated: bool = False
    first_steps: tuple[float, ...] = ()  # until `step` is known

    def paced(self, steps: np.ndarray) -> Self:
        """With the pace of these steps, if they are enough to tell."""
        steps = np.append(self.first_steps, steps[steps > 0])
        if len(steps) < FIRST_STEPS:
            return replace(self, first_steps=tuple(steps.tolist()))
        step, high = np.quantile(steps, [0.5, 0.9], method="lower").tolist()
        return replace(self, step=step, longest=GAP * high, first_steps=())

    def read(self, times: np.ndarray) -> tuple[Self, np.ndarray, dict[int, float]]:
        """The next clock; the rows skipped before each row; and the irregular rows.

        For a row after a gap, or one that is out of order, the dict has the time that it follows.
        A row without a time, or with that of the row before it, is taken to come next.
        """
        skipped, irregular, clock = np.zeros(len(times)), {}, self
        previous, latest = self.previous, self.latest
        for row, time in enumerate(times.tolist()):
            if math.isnan(time):
                previous, latest = previous + clock.step, latest + clock.step
                continue
            if time < previous - clock.step / 2 or (time < previous and math.isnan(clock.step)):
                skipped[row], irregular[row] = BREAK, previous
            elif time - previous > 1.5 * clock.step:
                skipped[row] = min(round((time - previous) / clock.step) - 1, BREAK)
                # After a late row the stream goes on from `latest`, unless the clock was set back.
                if (time - latest if time > latest else time - previous) > clock.longest:
                    irregular[row] = latest if time > latest else previous
            elif math.isnan(clock.step):
                clock = clock.paced(np.array([time - previous]))
            previous, latest = time, latest if latest > time else time
        return replace(clock, previous=previous, latest=latest), skipped, irregular

    def shown(self, time: float) -> Any:
        """A time as the user gave it, or None."""
        if math.isnan(time):
            return None
        return np.datetime64(round(time * 1e6), "us") if self.dated else float(time)


def disordered(times: np.ndarray, irregular: dict[int, float]) -> list[int]:
    """The irregular rows that are out of order."""
    return [row for row, before in irregular.items() if times[row] < before]
