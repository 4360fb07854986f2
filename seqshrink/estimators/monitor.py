"""A monitor of sensors: rows in time order, with gaps and missing values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OutlierMixin
from sklearn.utils.validation import check_is_fitted

from seqshrink.calibration import samples_needed
from seqshrink.checks import LARGEST_VALUE
from seqshrink.columns import shaped_like, split_times
from seqshrink.diagnostics import listed, warn, warn_of_rounding
from seqshrink.estimators.base import Estimator
from seqshrink.estimators.inputs import checked_rows, checked_training_set
from seqshrink.mixture.settings import is_count, is_number, require
from seqshrink.monitor.events import Event, EventLog, blame_of, scores_of
from seqshrink.monitor.stream import TYPES, Findings, Scored, Settings, Stream
from seqshrink.monitor.times import Clock, disordered
from seqshrink.monitor.training import FEWEST_ROWS


class StreamingMonitor(OutlierMixin, Estimator):
    """Watches sensors whose rows come in time order, and joins its alarms into events.

    It models a row together with the rows just before it, and watches both the level and the error
    of one-step prediction. Columns need no scaling, and a missing value is NaN. A frame's column
    or index of times, or the argument `times`, shows gaps and rows that are out of order.

    A score is a log p-value, from contiguous held-out blocks of the normal rows.

    Parameters
    ----------
    false_alarm_rate : float in (0, 0.5]
        The share of new, normal rows that should alarm. It has no effect on what is learned.
    lags : int or "auto"
        How many earlier rows predict a row. "auto" chooses from 1 to 8 on held-out blocks.
    covariance : "shrinkage" or "diagonal"
        With "diagonal" each column is an AR(1) process of its own.
    memory : int
        The most rows that are kept and fitted to. More are thinned to stretches spread over all.
    patience : int, optional
        After an anomaly of this many rows, `score_and_update` learns afresh what is normal. By
        default a fault alarms for as long as it lasts.
    screen : bool
        Leave wrong values, such as −9999, out of the rows that are given as normal, and name them.

    References
    ----------
    Ku, Storer and Georgakis (1995). Disturbance detection and isolation by dynamic principal
    component analysis.
    Lowry, Woodall, Champ and Rigdon (1992). A multivariate exponentially weighted moving average
    control chart.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> X = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(1500, 4)), axis=0)
    >>> X[1200:1300, 2] += 15
    >>> monitor = StreamingMonitor().fit(X[:1000])
    >>> [(event.start, event.columns) for event in monitor.events(X[1000:])]
    [(200, (2,))]
    """

    _inner = ("_stream",)
    _stream: Stream

    def __init__(
        self,
        false_alarm_rate: float = 0.01,
        lags: int | str = "auto",
        *,
        covariance: str = "shrinkage",
        memory: int = 10_000,
        patience: int | None = None,
        screen: bool = True,
    ) -> None:
        self.false_alarm_rate = false_alarm_rate
        self.lags = lags
        self.covariance = covariance
        self.memory = memory
        self.patience = patience
        self.screen = screen

    def fit(self, X: ArrayLike, y: Any = None, *, times: ArrayLike | None = None) -> Self:  # type: ignore[override]
        """Start afresh from at least 10 normal rows. After an error, nothing has changed."""
        with self._all_or_nothing():
            stream, rows, seconds = self._begin(X, times, afresh=True)
            stream.learn(rows, seconds)
            if stream.model is None:
                raise ValueError(
                    f"fit needs at least {FEWEST_ROWS} rows that hold a value; "
                    f"got n_samples = {len(stream.history)}"
                )
            self._end(stream)
            if (count := len(stream.history)) < samples_needed(self.false_alarm_rate):
                warn(
                    f"{count} rows can vouch for a false alarm rate of {1 / (count + 1):.1%} at "
                    f"best; {self.false_alarm_rate:g} needs {samples_needed(self.false_alarm_rate)}"
                )
        return self

    def partial_fit(self, X: ArrayLike, y: Any = None, *, times: ArrayLike | None = None) -> Self:
        """Take the stream's next rows as normal, one or many.

        The model is fitted again once they have added a tenth, or at once for a block that alarms.
        """
        with self._all_or_nothing():
            stream, rows, seconds = self._begin(X, times, not self.__sklearn_is_fitted__())
            stream.learn(rows, seconds)
            self._end(stream)
        return self

    def score_and_update(self, X: ArrayLike, *, times: ArrayLike | None = None) -> Any:
        """Score the stream's next rows, follow slow drift, and learn the rows that are calm.

        A row is an alarm if its score is below `offset_`. Scores and events are the same however
        the stream is cut into calls. Without a `fit`, the first 400 rows are taken as normal, and
        the first 50 score 0.

        Returns
        -------
        ndarray of shape (n,) as from `score_samples`, or a float for a flat row
        """
        if times is None and self._is_plain_row(X):
            score = self._step(X.ravel().tolist())  # type: ignore[union-attr]
            if score is not None:
                return score if X.ndim == 1 else np.array([score])  # type: ignore[union-attr]
        flat = _is_flat(X)
        with self._all_or_nothing():
            X = _as_block(X) if flat else X
            stream, rows, seconds = self._begin(X, times, not self.__sklearn_is_fitted__())
            scores = stream.watch(rows, seconds, math.log(self.false_alarm_rate), self.patience)
            self._end(stream)
        return scores[0] if flat else scores

    def score_samples(self, X: ArrayLike, *, times: ArrayLike | None = None) -> np.ndarray:
        """The log of the share of normal rows that are at least as anomalous. Nothing is learned.

        The rows are taken for the stream's next ones. Several rows whose first does not fit there
        are taken for a run of their own.

        Returns
        -------
        ndarray of shape (n,), at most 0. High is normal.
        """
        return scores_of(self._judged(X, times)[0][0])

    def decision_function(self, X: ArrayLike, *, times: ArrayLike | None = None) -> np.ndarray:
        """The score less `offset_`: negative for an alarm."""
        return self.score_samples(X, times=times) - self.offset_

    def predict(self, X: ArrayLike, *, times: ArrayLike | None = None) -> np.ndarray:
        """+1 for a normal row, −1 for an alarm."""
        return np.where(self.decision_function(X, times=times) < 0, -1, 1)

    def explain(self, X: ArrayLike, *, times: ArrayLike | None = None) -> Any:
        """How much each column is to blame, in squared standard deviations.

        Normal entries are below about 10. A missing value has 0, and a stuck sensor 100.

        Returns
        -------
        ndarray of shape (n, p), or a data frame of X's kind
        """
        return shaped_like(split_times(X)[0], blame_of(*self._judged(X, times)[0]))

    def events(self, X: ArrayLike | None = None, *, times: ArrayLike | None = None) -> list[Event]:
        """The events in X as `predict` sees it, or else the last 1,000 of `score_and_update`.

        Alarms up to 10 rows apart are joined. Fewer than eight weak ones make no event. Rows are
        numbered from 0: within X, or over all the rows that `score_and_update` was given.

        Returns
        -------
        A list of `Event`, in the order of their starts
        """
        check_is_fitted(self)
        log, clock = self._stream.log, self._stream.clock
        if X is not None:
            scored, seconds, irregular, clock = self._judged(X, times)
            log = EventLog(self.n_features_in_, kept=None)
            log.add(0, scored, self.offset_, seconds, irregular, clock.step)
        return sorted((self._shown(event, clock) for event in log.events()), key=lambda e: e.start)

    @property
    def offset_(self) -> float:
        """The threshold on scores: log(false_alarm_rate)."""
        check_is_fitted(self)
        self._settings()
        return math.log(self.false_alarm_rate)

    @property
    def lags_(self) -> int:
        """How many earlier rows predict a row."""
        check_is_fitted(self)
        return self._stream.model.lags if self._stream.model else 0

    def _settings(self) -> Settings:
        rate, lags, patience = self.false_alarm_rate, self.lags, self.patience
        require("false_alarm_rate", rate, is_number(rate) and 0 < rate <= 0.5, "in (0, 0.5]")
        require("lags", lags, is_count(lags, 0) or lags == "auto", "'auto' or a number of rows")
        require("covariance", self.covariance, self.covariance in TYPES, f"one of {TYPES}")
        require("memory", self.memory, is_count(self.memory, 100), "a number of rows, 100 or more")
        require("patience", patience, patience is None or is_count(patience), "None or a count")
        require("screen", self.screen, self.screen in (True, False), "True or False")
        chosen = None if lags == "auto" else int(lags)
        return Settings(chosen, self.covariance, int(self.memory), bool(self.screen))

    def _is_plain_row(self, X: Any) -> bool:
        """Whether X is one row that needs none of the checks, which cost more than its score."""
        return (
            type(X) is np.ndarray
            and "_stream" in self.__dict__
            and X.shape in ((self.n_features_in_,), (1, self.n_features_in_))
            and X.dtype.kind in "fiu"
            and "feature_names_in_" not in self.__dict__
        )

    def _step(self, values: list[float], learn: bool = True) -> float | None:
        """The score of the stream's next row, or None if that takes the general way."""
        rate = self.false_alarm_rate
        if not (type(rate) is float and 0 < rate <= 0.5 and self.patience is None):
            return None
        if not max(0.0, *map(abs, values)) <= LARGEST_VALUE:  # NaN is never the largest
            return None
        row = np.array([values], np.float64)
        return self._stream.step(row, math.log(rate)) if learn else self._stream.peek(row)

    def _begin(self, X: Any, times: Any, afresh: bool) -> tuple[Stream, np.ndarray, Any]:
        """A stream that may be changed, the rows, and their times."""
        settings, (X, seconds, dated) = self._settings(), split_times(X, times)
        rows = checked_training_set(self, X, None, None, afresh, missing=True)[0]
        stream = Stream.empty(settings, rows.shape[1]) if afresh else self._stream.fork()
        if settings != stream.settings:
            raise ValueError(
                "lags, covariance, memory or screen has changed since the monitor began to learn; "
                "set it back, or call fit to start afresh"
            )
        if seconds is not None:
            stream.clock = _agreed(stream.clock, dated)
        return stream, rows, seconds

    def _end(self, stream: Stream) -> None:
        self._stream, found = stream, stream.findings
        if found.wrong:
            rows, columns = (sorted(set(part)) for part in zip(*found.wrong, strict=True))
            warn(
                f"left out wrong values in {listed('column', columns, self._columns)}, in "
                f"{listed('row', rows)} of the stream, counted from 0; "
                "pass screen=False to learn such values"
            )
        if found.copies:
            warn(f"left out {found.copies:,} rows that repeat an earlier stretch")
        for row in found.restarts:
            warn(f"the anomaly has outlasted patience; learning afresh from row {row}")
        self._warn_of(found.disordered, found.rounding)
        stream.findings = Findings()

    def _judged(self, X: Any, times: Any) -> tuple[Scored, np.ndarray, dict[int, float], Clock]:
        check_is_fitted(self)
        X, seconds, dated = split_times(X, times)
        rows, stream = checked_rows(self, X, missing=True), self._stream
        if seconds is not None:
            stream = replace(stream, clock=_agreed(stream.clock, dated))
        scored, irregular, clock = stream.judge(rows, seconds)
        seconds = np.full(len(rows), np.nan) if seconds is None else seconds
        self._warn_of(disordered(seconds, irregular), stream.rounding(rows, scored[0]))
        return scored, seconds, irregular, clock

    def _warn_of(self, late: list[int], rounding: Any) -> None:
        if late:
            warn(f"times are out of order in {listed('row', late)} of X, taken without a past")
        if rounding:
            warn_of_rounding(*rounding, self._columns)  # type: ignore[call-arg]

    def _shown(self, event: Event, clock: Clock) -> Event:
        start, end = clock.shown(event.start_time), clock.shown(event.end_time)
        labels = tuple(self._columns[j] if self._columns else j for j in event.columns)
        return replace(event, columns=labels, start_time=start, end_time=end)

    def __copy__(self) -> Self:
        """An independent monitor, since single rows change the stream in place."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        if self.__sklearn_is_fitted__():
            twin._stream = self._stream.fork()
        return twin

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_stream")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _learned_state(self) -> dict[str, Any]:
        return {"stream": self._stream.saved()}

    def _restore(self, state: Mapping[str, Any]) -> None:
        self._stream = Stream.from_state(state["stream"])
        self.n_features_in_ = self._stream.history.width


def _is_flat(X: Any) -> bool:
    if isinstance(X, list | tuple):
        return bool(X) and np.ndim(X[0]) == 0
    return len(getattr(X, "shape", ())) == 1


def _as_block(row: Any) -> Any:
    return row.to_frame().T.infer_objects() if hasattr(row, "iloc") else [row]


def _agreed(clock: Clock, dated: bool) -> Clock:
    if dated != clock.dated and not math.isnan(clock.previous):
        kinds = ["numbers", "dates"]
        raise ValueError(f"the times are {kinds[dated]}, but were {kinds[clock.dated]} before")
    return replace(clock, dated=dated)
