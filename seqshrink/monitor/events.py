"""From alarms to events: stretches of rows that an operator should look at."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any, Self

import numpy as np

from seqshrink.checks import saved_array
from seqshrink.monitor.kernel import FAILED, RUNS, SCORE, STUCK, VALUES

JOINED = 10  # alarms up to this many rows apart belong to one event
LONE = 3  # but one or two weak ones reach only this far, or chance would set many a start
FEWEST_ALARMS = 8  # fewer are the false alarms that were asked for,
STRONG = math.log(1e-3)  # unless one scores this far below the threshold
BLAMED, MOST_BLAMED = 0.3, 5  # a column is named with this share of the first one's blame
STUCK_SCORE, STUCK_BLAME = -20.0, 100.0
KEPT = 1000  # finished events that a stream remembers


@dataclass(frozen=True)
class Event:
    """A stretch of rows that a `StreamingMonitor` reports.

    Attributes
    ----------
    kind : "anomaly", "stuck", "missing", "gap" or "out of order"
    start, end, peak : int
        Its first row, its last row, and the row with the lowest score.
    score : float
        At the peak. It is 0 for the last three kinds, which raise no alarm.
    columns : tuple
        The columns to blame, worst first: their labels, or else their places.
    start_time, end_time : numpy.datetime64, float or None
        Times with a zone are given in UTC.
    ongoing : bool
        Whether later rows may still extend it.
    """

    kind: str
    start: int
    end: int
    peak: int
    score: float
    columns: tuple[Any, ...] = ()
    start_time: Any = math.nan
    end_time: Any = math.nan
    ongoing: bool = False


def scores_of(records: np.ndarray) -> np.ndarray:
    """The rows' log p-values. A row with a stuck sensor is an alarm, whatever the others say."""
    scores = records[:, SCORE]
    return np.where(records[:, FAILED] == STUCK, np.minimum(scores, STUCK_SCORE), scores)


def blame_of(records: np.ndarray, statistics: np.ndarray) -> np.ndarray:
    """(n, p): each column's highest statistic, 0 if it is missing, or STUCK_BLAME."""
    absent = np.isnan(records[:, VALUES : VALUES + statistics.shape[2]])
    blame = np.where(absent, 0, statistics[:, :RUNS].max(axis=1))
    return np.where(statistics[:, RUNS] > 0, STUCK_BLAME, blame)


class EventLog:
    """Columns are places here, and times are floats."""

    def __init__(self, width: int, kept: int | None = KEPT) -> None:
        self.finished: deque[Event] = deque(maxlen=kept)
        self.anomaly: Event | None = None  # it is `ongoing` once it has earned a report
        self.alarms, self.blame = 0, np.zeros(width)  # of that anomaly
        self.failures: dict[int, Event] = {}
        self.news: list[Event] | None = None  # a listener's list of events as they begin and end

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), finished=self.finished.copy(), failures=dict(self.failures))
        return twin

    def events(self) -> list[Event]:
        """The finished ones in the order of their ends, and then those that go on."""
        lasting = [self.anomaly] if self.anomaly and self.anomaly.ongoing else []
        return [*self.finished, *map(self._named, lasting), *self.failures.values()]

    def add(
        self,
        first: int,
        scored: tuple[np.ndarray, np.ndarray],
        threshold: float,
        times: np.ndarray,
        irregular: Mapping[int, float],
        step: float,
    ) -> None:
        """Take the records and statistics of the rows from number `first` on."""
        records, statistics = scored
        alarms, failed = records[:, SCORE] < threshold, records[:, FAILED] > 0
        busy = alarms | failed | np.append(bool(self.failures), failed[:-1])
        busy[[row - first for row in irregular if 0 <= row - first < len(busy)]] = True
        places = np.flatnonzero(busy)
        blames = blame_of(records[places], statistics[places]) * (statistics[places, RUNS] == 0)
        for place, blame in zip(places.tolist(), blames, strict=True):
            row, time = first + place, float(times[place])
            self.close(row - 1)
            if row in irregular:
                self._irregular(row, irregular[row], time)
            if failed[place] or self.failures:
                self._failed(row, time, statistics[place, RUNS], step)
            if alarms[place]:
                self._alarm(row, time, float(records[place, SCORE]), blame, threshold)
        self.close(first + len(records) - 1)

    def close(self, row: int) -> None:
        """End the anomaly, if no row after this one could join it."""
        if self.anomaly and row - self.anomaly.end >= (JOINED if self._is_begun() else LONE):
            if self.anomaly.ongoing:
                self._finish(self._named(self.anomaly))
            self.anomaly, self.alarms, self.blame = None, 0, np.zeros(len(self.blame))

    def _is_begun(self) -> bool:
        return self.alarms > 2 or bool(self.anomaly and self.anomaly.ongoing)

    def _alarm(self, row: int, time: float, score: float, blame: np.ndarray, limit: float) -> None:
        event = self.anomaly or Event("anomaly", row, row, row, score, (), time, time)
        # A row's blame is bounded, so that neither one wild row nor a long tail decides alone.
        self.blame = self.blame + blame / max(blame.max(), 1) * min(max(blame.max(), 1), 1e3)
        self.alarms += 1
        peak, score = (row, score) if score < event.score else (event.peak, event.score)
        earned = event.ongoing or self.alarms >= FEWEST_ALARMS or score < limit + STRONG
        self.anomaly = Event(
            "anomaly", event.start, row, peak, score, (), event.start_time, time, earned
        )
        if earned and not event.ongoing:
            self._announce(self._named(self.anomaly))

    def _named(self, event: Event) -> Event:
        order = np.argsort(-self.blame, kind="stable")[:MOST_BLAMED]
        named = order[self.blame[order] >= BLAMED * self.blame.max()]
        return replace(event, columns=tuple(named.tolist()))

    def _failed(self, row: int, time: float, runs: np.ndarray, step: float) -> None:
        for j in sorted({*self.failures, *np.flatnonzero(runs).tolist()}):
            kind = "stuck" if runs[j] > 0 else "missing" if runs[j] < 0 else None
            if j in self.failures and self.failures[j].kind != kind:
                self._finish(self.failures.pop(j))
            if j in self.failures:
                self.failures[j] = replace(self.failures[j], end=row, end_time=time)
            elif kind:
                since = min(int(abs(runs[j])) - 1, row)
                score, began = STUCK_SCORE * (kind == "stuck"), time - since * step
                self.failures[j] = Event(
                    kind, row - since, row, row, score, (j,), began, time, True
                )
                self._announce(self.failures[j])

    def _irregular(self, row: int, before: float, time: float) -> None:
        kind = "gap" if time > before else "out of order"
        self._finish(Event(kind, row, row, row, 0.0, (), before, time))

    def _finish(self, event: Event) -> None:
        self.finished.append(replace(event, ongoing=False))
        self._announce(self.finished[-1])

    def _announce(self, event: Event) -> None:
        if self.news is not None:
            self.news.append(event)

    def state(self) -> dict[str, Any]:
        return {
            "finished": [astuple(event) for event in self.finished],
            "failures": [astuple(event) for event in self.failures.values()],
            "anomaly": self.anomaly and astuple(self.anomaly),
            "alarms": self.alarms,
            "blame": self.blame,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any], width: int) -> Self:
        def event(fields: Any) -> Event:
            saved = Event(*fields)
            if not all(isinstance(j, int) and 0 <= j < width for j in saved.columns):
                raise ValueError("a saved event names a column that the monitor lacks")
            return replace(saved, columns=tuple(saved.columns))

        log = cls(width)
        log.finished.extend(map(event, state["finished"]))
        log.failures = {failure.columns[0]: failure for failure in map(event, state["failures"])}
        log.anomaly = state["anomaly"] and event(state["anomaly"])
        log.alarms, log.blame = int(state["alarms"]), saved_array(state, "blame", width)
        return log
