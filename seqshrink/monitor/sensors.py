"""Each column on its own: its centre, scale and resolution, and how long it rests or is absent."""

from __future__ import annotations

import numpy as np

from seqshrink.monitor.history import History
from seqshrink.screening import FEWEST

FLOAT32 = 1e-6  # a constant column may differ by this share of its value, several times over
SAME = 1e-14  # values this close, in proportion, differ only by rounding
SOONEST_STUCK, SOONEST_SILENT = 12, 30  # rows
PATIENCE = 3  # a run is a fault at this many times the second longest of the normal runs
REPEATED = 0.1  # a logger repeats whole rows if this share equal the row before
FEWEST_CHANGES = 20  # a column that changed less often is a setting, and cannot be stuck


def new_rows(rows: np.ndarray) -> np.ndarray:
    """Which rows are not a logger's repeats of the row before. Coarse rows recur by chance too."""
    same = (rows[1:] == rows[:-1]) | (np.isnan(rows[1:]) & np.isnan(rows[:-1]))
    new = np.append(True, ~same.all(axis=1))
    if new.mean() < 1 - REPEATED and len(np.unique(rows[new], axis=0)) > max(
        0.8 * new.sum(), 2 * FEWEST
    ):
        return new
    return np.ones(len(rows), bool)


def describe(history: History) -> tuple[np.ndarray, np.ndarray]:
    """`Model.columns` but for HELD, and the least variance of each standardised column's error.

    That is the variance of rounding to its resolution, or 1 for a constant column. A constant
    column has a negative scale, and one without values has NaN for its centre.
    """
    described = np.array(list(map(_column, history.values.T, history.offsets.T))).T
    return np.ascontiguousarray(described[:-1]), described[-1]


def _column(column: np.ndarray, offsets: np.ndarray) -> tuple[float, ...]:
    present = np.flatnonzero(np.isfinite(column))
    if not len(present):
        return np.nan, -1.0, np.inf, np.inf, 1.0
    values = column[present]
    levels, steps = values - offsets[present], np.abs(np.diff(values))
    silent = _limit(np.diff(present, prepend=-1, append=len(column)) - 1, SOONEST_SILENT)
    changes = np.flatnonzero(steps > SAME * np.abs(values).max())
    if not len(changes) or _is_rounded_constant(values) or not (scale := levels.std()) > 0:
        return levels[-1], -max(FLOAT32 * abs(values[0]), 1e-30), np.inf, silent, 1.0
    runs = np.diff(changes, prepend=-1, append=len(steps))
    stuck = _limit(runs, SOONEST_STUCK) if len(changes) >= FEWEST_CHANGES else np.inf
    rounding = min((steps[changes].min() / scale) ** 2 / 12, 0.5)
    return levels.mean(), scale, stuck, silent, rounding


def _is_rounded_constant(values: np.ndarray) -> bool:
    """Whether they are one number, of which some copies passed through float32."""
    low, high = values.min(), values.max()
    return bool(high - low < FLOAT32 / 8 * abs(high) and np.isin(values, [low, high]).all())


def spread_values(rows: np.ndarray, count: int = 64) -> np.ndarray:
    """(count, p): values of each column from all over these rows, NaN only if it has none."""
    spread = np.full((count, rows.shape[1]), np.nan)
    for j, column in enumerate(rows.T):
        if len(values := column[np.isfinite(column)]):
            spread[:, j] = values[np.arange(count) * len(values) // count]
    return spread


def _limit(runs: np.ndarray, least: int) -> float:
    """The longest run is passed over, since it may have been a fault itself."""
    return max(PATIENCE * np.partition(runs, -2)[-2], least)
