"""Warnings about rows that are valid, and would silently give a poor answer."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from seqshrink.columns import Columns
from seqshrink.moments import Moments

LISTED = 10  # a message names this many rows or columns
UNLIKE = 100  # standard deviations in this ratio are taken for different units
SERIAL, SERIAL_ROWS = 0.5, 50  # a higher autocorrelation is reported, from so many rows on
HARMFUL = 0.3  # rounding errors of this share of a column's own noise raise alarms
# What values pass through: whole numbers, an export with some decimals, and float32.
ROUNDINGS: list[Any] = [*(partial(np.round, decimals=d) for d in range(9)), np.float32]


def warn(message: str) -> None:
    """Warn, and blame the line that called the package."""
    import inspect

    frame, level = inspect.currentframe(), 1
    while frame and Path(__file__).parent in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def listed(noun: str, places: Sequence[int] | np.ndarray, labels: Columns = None) -> str:
    """Such as "row 3", or "columns 'flow', 'heat' and 12 more"."""
    names = ", ".join(repr(labels[i] if labels else int(i)) for i in places[:LISTED])
    more = f" and {len(places) - LISTED:,} more" if len(places) > LISTED else ""
    return f"{noun}{'s' * (len(places) > 1)} {names}{more}"


def warn_of_suspects(suspects: np.ndarray) -> None:
    if len(suspects):
        warn(
            f"left out {listed('row', suspects)} of X, far from all other rows (see suspects_); "
            "pass screen=False to learn such rows"
        )


def warn_of_units(moments: Moments, centred: np.ndarray, labels: Columns) -> None:
    """If the identity target drowns columns in small units.

    A column that is nearly always constant, such as a corner pixel, has a small variance too.
    The `centred` rows tell the two apart.
    """
    variances = moments.variances
    small = variances * UNLIKE**2 < variances.max()
    if not (moments.options.spherical and len(centred) and moments.n >= 10 and small.any()):
        return
    small &= (variances > 0) & (variances < moments.shrink()[0] * variances.mean())
    small &= (centred[:64] ** 2 > 0.1 * variances).mean(axis=0) > 0.5
    if small.any():
        warn(
            f"shrinkage drowns {listed('column', np.flatnonzero(small), labels)}, with a spread "
            f"below 1/{UNLIKE} of the largest; if the units differ, pass target='diagonal' or "
            "scale the columns"
        )


def warn_of_dependence(rows: np.ndarray, variances: Any, labels: Columns) -> None:
    """If rows resemble their predecessors more than other rows of their component, whose pooled
    `variances` are given. This is von Neumann's (1941) ratio.
    """
    rows = rows[: max(2**18 // rows.shape[1], 2 * SERIAL_ROWS)]
    steps = rows - np.roll(rows, 1, axis=0)
    if (count := steps.any(axis=1).sum()) < SERIAL_ROWS:
        return
    limit = min(1 - SERIAL, 1 - 5.5 / np.sqrt(count)) * np.minimum(variances, rows.var(axis=0))
    if len(serial := np.flatnonzero((steps * steps).sum(axis=0) / (2 * count) < limit)):
        warn(
            f"the rows are not independent: each is close to the one before it in "
            f"{listed('column', serial, labels)}, so false alarms may far exceed false_alarm_rate; "
            "for rows in time order, use StreamingMonitor"
        )


def warn_of_rounding(
    rows: np.ndarray, learned: np.ndarray, noise: np.ndarray, labels: Columns
) -> None:
    """If new rows were rounded and learned ones not, or the reverse, by more than their `noise`."""
    rows, learned = rows[:64], learned[:: len(learned) // 64 + 1]
    for coarse, fine, roundings, which in (
        (rows, learned, ROUNDINGS, "X has"),
        (learned, rows, ROUNDINGS[1:], "the learned rows had"),
    ):
        if len(found := np.flatnonzero(_rounded(coarse, fine, noise, roundings))):
            warn(
                f"{which} rounded values in {listed('column', found, labels)}, where rounding "
                "alone can raise alarms; learn and score at one precision"
            )


def _rounded(
    coarse: np.ndarray, fine: np.ndarray, noise: np.ndarray, roundings: list[Any]
) -> np.ndarray:
    """The columns in which `coarse` looks like `fine` after a rounding that matters."""
    found, fine = np.zeros(len(noise), bool), fine.clip(-1e30, 1e30)
    coarse = coarse.clip(-1e30, 1e30)
    for rounding in roundings:
        moved = rounding(coarse)
        slack = 0 if rounding is np.float32 else 1e-7  # the export may have been read as float32
        rounded = (np.abs(moved - coarse) <= slack * np.abs(coarse)).all(axis=0)
        # One round value is too often chance, unless its whole row is round.
        if len(columns := np.flatnonzero(rounded)) and (len(coarse) > 1 or rounded.all()):
            own, moved, after = fine[:, columns], moved[:, columns], rounding(fine[:, columns])
            errors = np.abs(after - own)
            harmful = np.median(errors, axis=0) > HARMFUL * noise[columns]
            by_chance = (errors == 0).mean(axis=0) ** len(coarse) > 1e-3
            alike = ((moved >= after.min(axis=0)) & (moved <= after.max(axis=0))).mean(axis=0) > 0.5
            found[columns] |= harmful & alike & ~by_chance
    return found
