"""All that is fitted to normal rows: the Gaussian, and limits from contiguous held-out blocks.

Neighbouring rows vouch for each other, so a held-out score needs its whole stretch held out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from seqshrink.calibration import lowest_rate, threshold
from seqshrink.checks import saved_array
from seqshrink.monitor import kernel
from seqshrink.monitor.history import History
from seqshrink.monitor.lagged import (
    Estimator,
    centre_estimator,
    error_whitener,
    lagged_rows,
    whitener,
)
from seqshrink.monitor.sensors import describe, new_rows

BLOCKS = 5
LAGS = (1, 2, 3, 5, 8)  # tried in turn, until one predicts held-out blocks no better
LEAST_GAIN = 0.001  # in log-likelihood for each value, that more lags must bring
WIDEST = 400  # values in a lagged row, beyond which no more lags are tried
CHI2_95 = 3.84  # a column whose held-out statistics have a higher 95th percentile weighs less
LEVEL_POWER = 2.5  # a level that strayed in training will stray further, and weighs less still
# A chart reaches the anomaly score 1 at its margin times the way from its median to its 99th
# percentile. Successive errors are independent, so their percentile is known well. The other charts
# have few independent values: their margins grow with that, and the way has a floor.
MARGINS = np.array([[1.0, 1.2], [1.0, 1.0], [1.8, 1.8], [1.05, 1.05]])  # statistic, (sum, largest)
CAUTION = 28.0  # the margin added for a chart that is worth a single independent value
LEAST_WAYS = np.array([1.3, 1.6, 1.6, 1.6])[:, None]  # independent Gaussian values give about 1.6
TAIL = 7.0  # the fall in log p-value for each unit of anomaly score, beyond the held-out scores
_NONE_SKIPPED = np.zeros(1)
_NO_CURVE = np.array([[0.0, 1.0], [0.0, -1.0]])


@dataclass(frozen=True)
class Model:
    """The arrays that `kernel.watch` reads, for p columns and lagged rows of w values."""

    columns: np.ndarray  # (5, p), as `kernel` names them
    # (4p + w, w): from a lagged row to its whitened error, its whitened level, its centre, and the
    # part of that centre that wanders; and then its precision matrix
    gaussian: np.ndarray
    # (4, p + 4): for each statistic its columns' weights, and each chart's median and spread
    limits: np.ndarray
    curve: np.ndarray  # (2, k): rising anomaly scores, and their log p-values

    def __post_init__(self) -> None:
        for name, array in list(vars(self).items()):
            object.__setattr__(self, name, np.ascontiguousarray(array, np.float64))

    @classmethod
    def fitted(cls, history: History, diagonal: bool, lags: int | None) -> tuple[Self, np.ndarray]:
        """The model, and each row's held-out statistics. Without `lags`, it chooses them."""
        columns, least = describe(history)
        p, new = columns.shape[1], new_rows(history.values)
        columns = np.vstack([columns, np.full(p, not new.all())])
        history = history if new.all() else History(history.records[new])
        values, skipped = history.values, history.skipped
        rows = (values - columns[kernel.CENTRE]) / columns[kernel.SCALE]
        drift = history.offsets / columns[kernel.SCALE] * (least < 1)
        rows[:, least >= 1] = 0
        estimator = Estimator.of(diagonal, rows, skipped, least)
        lagged, folds = _chosen(estimator, rows, drift, skipped, lags)

        unlimited = columns.copy()
        unlimited[[kernel.STUCK_AFTER, kernel.SILENT_AFTER]] = np.inf
        limits = np.hstack([np.ones((4, p)), np.full((4, 4), [0, np.inf, 0, np.inf])])
        parts = []
        for block, (centre, gaussian) in zip(_blocks(len(rows)), folds, strict=True):
            fold = cls(unlimited.copy(), gaussian, limits, _NO_CURVE)
            fold.columns[kernel.CENTRE] += centre * columns[kernel.SCALE]
            parts.append(fold.replayed(History(history.records[block]))[1])
        statistics = np.concatenate(parts)[:, : kernel.RUNS]

        # Means over different rows, as where values are missing, would break tight relations.
        columns[kernel.CENTRE] += lagged[:, :p].mean(axis=0) * columns[kernel.SCALE]
        gaussian = _gaussian(estimator, lagged)
        gaussian[2 * p : 3 * p] = centring = centre_estimator(gaussian[4 * p :], p)
        gaussian[3 * p : 4 * p] = estimator.wandering(lagged[:, :p] + drift) @ centring
        # Rows that lack values score nearer to the middle, and would set the limits too low.
        absent = np.isnan(values).sum(axis=1)
        absent[1:] += absent[:-1]
        limits, curve = _calibrated(statistics[absent <= np.median(absent)])
        return cls(columns, gaussian, limits, curve), statistics[np.cumsum(new) - 1]

    @property
    def lags(self) -> int:
        return self.gaussian.shape[1] // self.columns.shape[1] - 1

    @property
    def noise(self) -> np.ndarray:
        """Each column's standard deviation, given the rest of its row and the rows before it."""
        p = self.columns.shape[1]
        return np.abs(self.columns[kernel.SCALE]) / np.sqrt(self.gaussian[4 * p :].diagonal()[:p])

    def new_state(self) -> np.ndarray:
        """The state of a stream that has no past."""
        state = np.zeros((kernel.RECENT + self.lags + 1, self.columns.shape[1]))
        state[kernel.LAST_VALUE] = state[kernel.RECENT :] = np.nan
        return state

    def watched(
        self, rows: np.ndarray, skipped: np.ndarray, state: np.ndarray, mode: int = kernel.FROZEN
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows' records and statistics. The state moves on, in place."""
        n, p = rows.shape
        records, statistics = np.empty((n, kernel.VALUES + 2 * p)), np.empty((n, 5, p))
        arrays = self.columns, self.gaussian, self.limits, self.curve
        kernel.watch(rows, skipped, *arrays, state, mode, records, statistics)
        return records, statistics

    def watched_one(
        self, row: np.ndarray, state: np.ndarray, mode: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """`watched` for a C-ordered float64 row (1, p), without the cost of checking types."""
        records, statistics = (
            np.empty((1, kernel.VALUES + 2 * row.size)),
            np.empty((1, 5, row.size)),
        )
        arrays = self.columns, self.gaussian, self.limits, self.curve
        _compiled()(row, _NONE_SKIPPED, *arrays, state, mode, records, statistics)
        return records, statistics

    def replayed(self, history: History) -> tuple[np.ndarray, np.ndarray]:
        """The state after these rows, each at its own offset; and their statistics."""
        state, statistics = self.new_state(), np.empty((len(history), 5, history.width))
        rows, records = np.ascontiguousarray(history.values), history.records.copy()
        arrays = self.columns, self.gaussian, self.limits, self.curve
        kernel.watch(rows, history.skipped, *arrays, state, kernel.REPLAYING, records, statistics)
        return state, statistics

    @classmethod
    def from_state(cls, state: Mapping[str, Any], p: int) -> Self:
        model = cls(
            saved_array(state, "columns", 5, p, finite=False),
            saved_array(state, "gaussian", None, None),
            saved_array(state, "limits", 4, p + 4),
            saved_array(state, "curve", 2, None),
        )
        width = (model.lags + 1) * p
        if not width or model.gaussian.shape != (4 * p + width, width) or model.curve.size < 4:
            raise ValueError("the saved monitor's arrays do not fit together")
        return model


@cache
def _compiled() -> Callable[..., None]:
    matrix, cube = np.empty((2, 2)), np.empty((2, 2, 2))
    return kernel.watch.specialised(matrix, _NONE_SKIPPED, *[matrix] * 5, 0, matrix, cube)


def _blocks(count: int) -> Iterator[slice]:
    return (slice(k * count // BLOCKS, (k + 1) * count // BLOCKS) for k in range(BLOCKS))


def _gaussian(estimator: Estimator, lagged: np.ndarray) -> np.ndarray:
    p, (precision, level) = len(estimator.rho), estimator.precision(lagged)
    gaussian = np.zeros((4 * p + len(precision), len(precision)))
    gaussian[:p], gaussian[p : 2 * p, :p] = error_whitener(precision, p), whitener(level)
    gaussian[4 * p :] = precision
    return gaussian


def _chosen(
    estimator: Estimator, rows: np.ndarray, drift: np.ndarray, skipped: np.ndarray, lags: int | None
) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """The completed lagged rows, and for each block the centre and Gaussian of all the others."""
    (n, p), best = rows.shape, -np.inf
    allowed = [k for k in LAGS if k == LAGS[0] or (k + 1) * p <= min(n / 2, WIDEST)]
    for candidate in allowed if lags is None else [lags]:
        lagged = lagged_rows(rows, skipped, candidate) - np.tile(drift, candidate + 1)
        lagged = estimator.completed(lagged)
        folds, likelihood = [], 0.0
        for block in _blocks(n):
            others = np.delete(lagged, block, axis=0)
            centre, gaussian = others[:, :p].mean(axis=0), _gaussian(estimator, others)
            folds.append((centre, gaussian))
            if lags is None:
                errors = (lagged[block] - np.tile(centre, candidate + 1)) @ gaussian[:p].T
                likelihood += np.linalg.slogdet(gaussian[:p, :p])[1] * len(errors)
                likelihood -= np.minimum(errors * errors, 25).sum() / 2
        if likelihood < best + LEAST_GAIN * rows.size:
            break
        best, chosen = likelihood, (lagged, folds)
    return chosen


def _calibrated(statistics: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The limits and the curve, from held-out statistics (n, 4, p)."""
    by_column = np.ascontiguousarray(statistics.transpose(1, 2, 0))
    rank = int(0.95 * len(statistics))
    weights = CHI2_95 / np.maximum(np.partition(by_column, rank)[..., rank], CHI2_95)
    by_column *= weights[..., None]
    weights[kernel.LEVEL] **= LEVEL_POWER
    charts = np.sqrt(np.stack([by_column.sum(axis=1), by_column.max(axis=1)], axis=1))
    medians, highs = np.quantile(charts, [0.5, 0.99], axis=2)
    doubt = _uncertainty(charts)
    doubt[kernel.SHIFT :] += doubt[kernel.LEVEL]  # a slow level biases the errors too
    spreads = (MARGINS + CAUTION * doubt) * np.maximum(highs - medians, LEAST_WAYS)
    anomalies = ((charts - medians[..., None]) / spreads[..., None]).max(axis=(0, 1))

    rates = np.geomspace(1, min(3 * lowest_rate(anomalies), 0.5), 24)
    knots = threshold(anomalies, rates) + 1e-9 * np.arange(len(rates))
    curve = np.array([[*knots, knots[-1] + 1], [*np.log(rates), np.log(rates[-1]) - TAIL]])
    return np.hstack([weights, np.stack([medians, spreads], axis=2).reshape(4, 4)]), curve


def _uncertainty(charts: np.ndarray) -> np.ndarray:
    """1/m − 1/n, where a chart's n values are worth m = n·(1 − r)/(1 + r) independent ones."""
    steps = np.square(np.diff(charts)).mean(axis=-1)
    fresh = np.divide(steps, 2 * charts.var(axis=-1), out=np.ones_like(steps), where=steps > 0)
    return np.clip(2 * (1 / fresh - 1) / charts.shape[-1], 0, 1)
