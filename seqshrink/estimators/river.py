"""The monitor and the detector in river's pipelines. river itself is optional."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Iterator, Mapping
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from seqshrink.columns import Labelled
from seqshrink.diagnostics import listed, warn
from seqshrink.estimators.detector import StreamingDetector
from seqshrink.estimators.monitor import StreamingMonitor

if TYPE_CHECKING:
    AnomalyDetector = object
else:
    try:
        from river.base import AnomalyDetector
    except ImportError:
        try:
            from river.anomaly.base import AnomalyDetector  # its place in older releases
        except ImportError:
            AnomalyDetector = object

FIRST_ROWS = 20  # the features that occur in this many rows are the model's columns


class RiverDetector(AnomalyDetector):
    """One of river's anomaly detectors, which takes each row as a dict.

    The features of the first 20 rows become the columns, unless the estimator is fitted. Later ones
    are named in a warning and ignored. A feature that is absent or None is missing, and one that
    holds a date is the row's time.

    Parameters
    ----------
    estimator : StreamingMonitor or StreamingDetector
        It does not change: a copy, `estimator_`, learns through `score_and_update`, and so learns
        no fault. A `StreamingDetector` gets a missing feature's last value.

    Examples
    --------
    >>> import numpy as np
    >>> from seqshrink import StreamingMonitor
    >>> detector = RiverDetector(StreamingMonitor())
    >>> for flow, heat in np.random.default_rng(0).normal(size=(500, 2)):
    ...     detector.learn_one({"flow": flow, "heat": heat})
    >>> detector.score_one({"flow": 0.3, "heat": 9.0}) > 0.99
    True
    """

    def __init__(self, estimator: StreamingMonitor | StreamingDetector) -> None:
        if not isinstance(estimator, StreamingMonitor | StreamingDetector):
            raise TypeError(
                "estimator must be a StreamingMonitor or a StreamingDetector; "
                f"got {type(estimator).__name__}"
            )
        self.estimator, self.estimator_ = estimator, copy.deepcopy(estimator)
        # The copy is given arrays, whose columns `_places` names.
        self.estimator_.__dict__.pop("feature_names_in_", None)
        self._first: list[dict[Hashable, Any]] = []
        self._places: dict[Hashable, int] = {}
        self._last: list[float] = []
        self._ignoring = False
        if estimator.__sklearn_is_fitted__():
            self._start(list(estimator._columns or range(estimator.n_features_in_)))

    def learn_one(self, x: Mapping[Hashable, Any]) -> None:
        """Take the stream's next row."""
        if self._places:
            values, when = self._values(x)
            if when or self._step(values, learn=True) is None:
                row, fitted = np.array([values]), self.estimator_.__sklearn_is_fitted__()
                self.estimator_.score_and_update(
                    row if fitted else Labelled(row, self._places), **when
                )
            self._last = values
            return
        self._first.append({key: _value(key, value) for key, value in x.items()})
        if len(self._first) >= FIRST_ROWS:
            first, self._first = self._first, []
            numbers = {k: v for early in first for k, v in early.items() if _is_number(v)}
            self._start(sorted(numbers, key=repr))
            self._last = [numbers[key] for key in self._places]
            for early in first if numbers else ():
                self.learn_one(early)

    def score_one(self, x: Mapping[Hashable, Any]) -> float:
        """How anomalous this would be as the next row.

        Returns
        -------
        A number from 0 to 1, above 0.99 for 1% of normal rows. It is 1 less the p-value, until
        that is 0.01; lower ones are spaced by their logarithm, so that they stay distinct.
        """
        if not self._places:
            return 0.0
        values, when = self._values(x)
        if when or (score := self._step(values, learn=False)) is None:
            ready = self.estimator_.__sklearn_is_fitted__()
            if ready and isinstance(self.estimator_, StreamingMonitor):
                ready = self.estimator_._stream.model is not None
            score = self.estimator_.score_samples(np.array([values]), **when)[0] if ready else 0.0
        beyond = math.log(0.01) - score
        return float(1 - 0.01 / (1 + beyond)) if beyond > 0 else -math.expm1(score)

    def _start(self, keys: list[Any]) -> None:
        self._places = {key: place for place, key in enumerate(keys)}
        if (
            isinstance(self.estimator_, StreamingDetector)
            and self.estimator.__sklearn_is_fitted__()
        ):
            self._last = (self.estimator_.weights_ @ self.estimator_.means_).tolist()

    def _step(self, values: list[float], learn: bool) -> float | None:
        quick = type(self.estimator_) is StreamingMonitor and "_stream" in self.estimator_.__dict__
        return self.estimator_._step(values, learn) if quick else None

    def _values(self, x: Mapping[Hashable, Any]) -> tuple[list[float], dict[str, Any]]:
        """The values in the order of the columns, and the keyword argument for the row's time."""
        if type(self.estimator_) is StreamingMonitor and len(x) == len(self._places):
            try:
                return list(map(float, map(x.get, self._places))), {}  # type: ignore[arg-type]
            except (TypeError, ValueError):
                pass
        values, when, unknown = [math.nan] * len(self._places), {}, []
        for key, value in x.items():
            value = _value(key, value)
            if isinstance(value, date):
                when = {"times": [value]}
            elif key in self._places:
                values[self._places[key]] = value
            else:
                unknown.append(key)
        if unknown and not self._ignoring:
            self._ignoring = True
            named = listed("feature", range(len(unknown)), tuple(unknown))  # type: ignore[arg-type]
            warn(f"ignoring {named}, and any other that the model did not begin with")
        if isinstance(self.estimator_, StreamingDetector):
            return np.where(np.isnan(values), self._last, values).tolist(), {}
        return values, when

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"estimator": StreamingMonitor()}


def _value(key: Hashable, value: Any) -> float | date:
    try:
        return value if isinstance(value, date) else math.nan if value is None else float(value)
    except (TypeError, ValueError):
        raise ValueError(f"feature {key!r} holds {value!r:.40}, which is not a number") from None


def _is_number(value: float | date) -> bool:
    return isinstance(value, float) and not math.isnan(value)
