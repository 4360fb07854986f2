"""A live stream: what it scores, what it learns, and what it remembers.

Between two fits only the offset moves, which follows drift. New rows wait until they are twice
those that were learned; then the calm ones join those, and the model is fitted again. All of
that goes by the count of rows, so it does not matter how the stream is cut into calls.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from seqshrink.checks import saved_array, saved_count
from seqshrink.monitor import kernel
from seqshrink.monitor.events import JOINED, EventLog, scores_of
from seqshrink.monitor.history import History, thinned
from seqshrink.monitor.kernel import ANOMALY, FAILED, OFFSET, RECENT, SCORE
from seqshrink.monitor.model import Model
from seqshrink.monitor.sensors import spread_values
from seqshrink.monitor.times import Clock, disordered
from seqshrink.monitor.training import FEWEST_ROWS, train

TYPES = ("shrinkage", "diagonal")  # of covariance
WARM_UP = 400  # a stream that starts untrained takes this many rows on trust
FIRST_FIT = 50  # and scores none before this many
WAIT = 2  # after that, it fits again when this many times the kept rows have come
GROWTH = 0.1  # `learn` fits again when the rows have grown by this share,
UNFAMILIAR, JUDGED_ROWS = 0.1, 16  # or when this share alarms, of a block of this many or more
REPLAYED = 64  # the last learned rows, from which the moving averages start
Scored = tuple[np.ndarray, np.ndarray]  # records and statistics


@dataclass(frozen=True)
class Settings:
    lags: int | None
    covariance: str
    memory: int
    screen: bool


@dataclass
class Findings:
    """What the user should hear of. It is collected during a call, and is not saved."""

    wrong: list[tuple[int, int]] = field(default_factory=list)  # row, column
    copies: int = 0
    rounding: tuple[np.ndarray, ...] | None = None  # see `Stream.rounding`
    disordered: list[int] = field(default_factory=list)  # rows of the call
    restarts: list[int] = field(default_factory=list)


@dataclass
class Stream:
    """Its methods change it in place. Take a `fork` first, where they might be stopped."""

    settings: Settings
    history: History
    log: EventLog
    model: Model | None = None
    state: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    clock: Clock = field(default_factory=Clock)
    waiting: list[np.ndarray] = field(default_factory=list)  # blocks of records
    waited: int = 0  # rows in those
    seen: int = 0  # all rows so far
    watched: int = 0  # those that went through `watch`, by which events are numbered
    trust: int = 0  # rows left of the warm-up
    findings: Findings = field(default_factory=Findings)

    @classmethod
    def empty(cls, settings: Settings, width: int) -> Self:
        return cls(settings, History.of(np.empty((0, width)), np.empty(0)), EventLog(width))

    def fork(self) -> Self:
        copies = {"log": self.log.copy(), "state": self.state.copy(), "waiting": self.waiting[:]}
        return replace(self, findings=Findings(), **copies)  # type: ignore[arg-type]

    def learn(self, rows: np.ndarray, times: np.ndarray | None) -> None:
        """Take these rows as normal."""
        if times is not None and math.isnan(self.clock.step):
            self.clock = self.clock.paced(np.diff(times, prepend=self.clock.previous))
        skipped, offset, due = self._read(times, len(rows))[0], 0.0, True
        if (late := len(self.findings.disordered)) > max(JUDGED_ROWS, len(rows) / 3):
            raise ValueError(
                f"{late:,} of {len(rows):,} rows are older than the row before them; "
                "sort the rows by time, oldest first"
            )
        if self.model is not None:
            offset = self.state[OFFSET]
            anomalies = self.model.watched(rows, skipped, self.state)[0][:, ANOMALY]
            strange = (anomalies > 1).mean() > UNFAMILIAR or anomalies.max() > kernel.CEILING
            grown = self.waited + len(rows) >= GROWTH * len(self.history)
            due = grown or (strange and len(rows) >= JUDGED_ROWS)
        self._wait(History.of(rows, skipped, offset).records)
        self.trust = 0
        if due:
            self._fit()

    def interrupt(self) -> None:
        """The next row begins another run, and does not follow the last one."""
        self.clock = replace(self.clock, previous=math.nan, latest=math.nan)
        self.state = self._new_state()
        self._break()

    def step(self, row: np.ndarray, threshold: float) -> float | None:
        """`watch` for one plain row without a time, or None unless nothing else is due."""
        if self.model is None or self.trust or self.waited + 1 >= WAIT * len(self.history.records):
            return None
        scored = self.model.watched_one(row, self.state, kernel.FOLLOWING)
        score, log = scored[0].item(SCORE), self.log
        self._wait(scored[0])
        self.watched += 1
        if score < threshold or scored[0].item(FAILED) or log.failures:
            log.add(self.watched - 1, scored, threshold, np.full(1, np.nan), {}, math.nan)
            return scores_of(scored[0])[0]
        if log.anomaly:
            log.close(self.watched - 1)
        return score

    def peek(self, row: np.ndarray) -> float | None:
        """The score that `step` would give, without any change. None if there is no model yet."""
        if self.model is None:
            return None
        records = self.model.watched_one(row, self.state.copy(), kernel.FROZEN)[0]
        return scores_of(records)[0] if records.item(FAILED) else records.item(SCORE)

    def watch(
        self, rows: np.ndarray, times: np.ndarray | None, threshold: float, patience: int | None
    ) -> np.ndarray:
        """Score each row by those before it, note the events, and learn what is calm."""
        skipped, irregular = self._read(times, len(rows))
        irregular = {self.watched + row: time for row, time in irregular.items()}
        times = np.full(len(rows), np.nan) if times is None else times
        scores, done = np.empty(len(rows)), 0
        while done < len(rows):
            if self.model is None and not self.trust:
                self.trust = WARM_UP
            part = slice(done, done + self._room(patience))
            scored = self._scored(rows[part], skipped[part])
            self.log.add(self.watched, scored, threshold, times[part], irregular, self.clock.step)
            scores[part], count = scores_of(scored[0]), len(scored[0])
            self._wait(scored[0])
            done, self.watched, trusted = done + count, self.watched + count, self.trust
            if trusted:
                scored[0][:, ANOMALY], self.trust = np.nan, trusted - count
            if patience is not None and self._lasted() >= patience:
                self._restart()
            elif self.waited >= self._interval() or trusted == count:
                self._fit()
        return scores

    def judge(
        self, rows: np.ndarray, times: np.ndarray | None
    ) -> tuple[Scored, dict[int, float], Clock]:
        """Score rows without any change: as the stream's next ones, or as a run of their own.

        They are a run of their own if they are several, and the first does not fit as the next.
        """
        if self.model is None:
            raise ValueError(
                f"the monitor has learned too few rows to judge any; it needs {FEWEST_ROWS} from "
                f"fit or partial_fit, or {FIRST_FIT} from score_and_update"
            )
        clock, skipped, irregular = self.clock, np.zeros(len(rows)), dict[int, float]()
        if times is not None:
            clock, skipped, irregular = self.clock.read(times)
        state, follows = self.state.copy(), irregular.pop(0, None) is None
        if follows and len(rows) > 1:
            first = self.model.watched(rows[:1], skipped[:1], state.copy())[0]
            follows = first[0, ANOMALY] <= 1 and not first[0, FAILED]
        if not follows:
            state = self._new_state()
            if times is not None:
                fresh = replace(self.clock, previous=math.nan, latest=math.nan)
                clock, skipped, irregular = fresh.read(times)
        return self.model.watched(rows, skipped, state), irregular, clock

    def rounding(self, rows: np.ndarray, records: np.ndarray) -> tuple[np.ndarray, ...] | None:
        """The arguments of `diagnostics.warn_of_rounding`, if many of these rows alarm."""
        alarms = (records[:, ANOMALY] > 1) | (records[:, FAILED] == kernel.STUCK)
        if self.model is None or len(rows) < JUDGED_ROWS or alarms.mean() < 0.03:
            return None
        new, learned = spread_values(rows), spread_values(self.history.values)
        unknown = np.isnan(new + learned)
        return np.where(unknown, 0, new), np.where(unknown, 0, learned), self.model.noise

    def _read(self, times: np.ndarray | None, count: int) -> tuple[np.ndarray, dict[int, float]]:
        if times is None:
            return np.zeros(count), {}
        self.clock, skipped, irregular = self.clock.read(times)
        self.findings.disordered = disordered(times, irregular)
        return skipped, irregular

    def _scored(self, rows: np.ndarray, skipped: np.ndarray) -> Scored:
        if self.model is None:
            return History.of(rows, skipped).records, np.zeros((len(rows), 5, rows.shape[1]))
        mode = kernel.TRUSTING if self.trust else kernel.FOLLOWING
        return self.model.watched(rows, skipped, self.state, mode)

    def _wait(self, records: np.ndarray) -> None:
        self.waiting.append(records)
        self.waited += len(records)
        self.seen += len(records)

    def _break(self) -> None:
        """Part the next row from the last one that is kept, by a row that is never kept."""
        self._wait(History.of(np.full((1, self.history.width), np.nan), np.zeros(1)).records)
        self.seen -= 1

    def _new_state(self) -> np.ndarray:
        """Without a past, but for the drift that was followed."""
        assert self.model is not None
        state = self.model.new_state()
        state[OFFSET] = self.state[OFFSET]
        return state

    def _interval(self) -> int:
        return max(len(self.history) * (1 if self.trust else WAIT), FIRST_FIT)

    def _lasted(self) -> int:
        """For how many rows the present anomaly has gone on."""
        anomaly = self.log.anomaly
        return anomaly.end - anomaly.start + 1 if anomaly and not self.trust else 0

    def _room(self, patience: int | None) -> int:
        """How many rows can be scored before anything else may be due."""
        room = min(self._interval() - self.waited, self.trust or math.inf)
        if patience is not None:
            began = self.log.anomaly.start if self.log.anomaly else self.watched
            room = min(room, began + patience - self.watched)
        return max(int(room), 1)

    def _restart(self) -> None:
        """Forget what was normal, and warm up again."""
        self.log.close(self.watched + JOINED)
        self.findings.restarts.append(self.watched)
        self.history = History(self.history.records[:0])
        self.model, self.waiting, self.waited, self.trust = None, [], 0, WARM_UP

    def _fit(self) -> None:
        new = History(np.concatenate(self.waiting))
        self.findings.rounding = self.rounding(new.values, new.records) or self.findings.rounding
        usable = new.calm() & np.isfinite(new.values).any(axis=1)
        numbers = np.append(
            np.arange(len(self.history)), self.seen - len(new) + usable.nonzero()[0]
        )
        history, self.waiting, self.waited = self.history.followed_by(new.only(usable)), [], 0
        if len(history) < FEWEST_ROWS or not usable.any():
            self.history = history
        else:
            kept = thinned(len(history), self.settings.memory)
            self._train(history.only(kept), numbers[kept])
        if not usable[-1] and len(self.history):
            self._break()

    def _train(self, history: History, numbers: np.ndarray) -> None:
        settings, before, trusted = self.settings, self.model, history.trusted.any()
        lags = settings.lags
        if lags is None and before is not None and not trusted:
            lags = before.lags
        training = train(history, settings.covariance == "diagonal", lags, settings.screen)
        self.model, self.history = training.model, training.history
        self.history.records[:, ANOMALY] = 0
        rows, columns = training.wrong.nonzero()
        self.findings.wrong += zip(numbers[rows].tolist(), columns.tolist(), strict=True)
        self.findings.copies += training.copies
        if before is not None and not trusted:  # a failed sensor's rows must not excuse the next
            runs = slice(kernel.STUCK_AFTER, kernel.SILENT_AFTER + 1)
            known = np.isfinite(before.columns[runs])
            self.model.columns[runs][known] = before.columns[runs][known]
        else:
            state = self.model.replayed(History(self.history.records[-REPLAYED:]))[0]
            state[OFFSET] = 0 if before is None else self.state[OFFSET]
            self.state = state

    def saved(self) -> dict[str, Any]:
        counts = {name: getattr(self, name) for name in ("seen", "watched", "trust")}
        return counts | {
            "settings": asdict(self.settings),
            "history": self.history.records,
            "waiting": np.concatenate([self.history.records[:0], *self.waiting]),
            "model": self.model and vars(self.model).copy(),
            "state": self.state.copy(),
            "clock": asdict(self.clock),
            "events": self.log.state(),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Self:
        history = History(saved_array(state, "history", None, None, finite=False))
        p, settings = history.width, Settings(**state["settings"])
        if p < 1 or settings.covariance not in TYPES:
            raise ValueError("the saved monitor has no columns, or an unknown covariance")
        waiting = saved_array(state, "waiting", None, history.records.shape[1], finite=False)
        stream = cls(settings, history, EventLog.from_state(state["events"], p))
        stream.waiting, stream.waited = [waiting], len(waiting)
        stream.clock = Clock(
            **state["clock"] | {"first_steps": tuple(state["clock"]["first_steps"])}
        )
        for name in ("seen", "watched", "trust"):
            setattr(stream, name, saved_count(state, name))
        if state["model"] is not None:
            stream.model = Model.from_state(state["model"], p)
            stream.state = saved_array(
                state, "state", RECENT + stream.model.lags + 1, p, finite=False
            )
        return stream
