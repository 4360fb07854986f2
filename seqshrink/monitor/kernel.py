"""The compiled steps for one row. They take and fill arrays only.

A row gives four statistics for each column, all about χ² with one degree while it is normal:

    RESIDUAL   its error of one-step prediction, whitened and squared
    LEVEL      its distance from the centre, likewise
    SHIFT      the moving average of the errors, squared: a MEWMA chart (Lowry et al. 1992)
    NOISE      the logarithm of the moving average of the squared errors, squared, if it is high

Each statistic is charted twice: by its sum over the columns, and by its largest column. The row's
anomaly score is that of the highest chart.
"""

from __future__ import annotations

import math

import numpy as np

from seqshrink.compiler import kernel

# RUNS follows the statistics: a stuck sensor's repeats, or the negative of a silent one's absences.
RESIDUAL, LEVEL, SHIFT, NOISE, RUNS = range(5)
# Rows of `Model.columns`. Two are lengths of runs. HELD is 1 if the logger repeats whole rows.
CENTRE, SCALE, STUCK_AFTER, SILENT_AFTER, HELD = range(5)
# Rows of a stream's `state`. The latest rows follow from RECENT on, newest first.
OFFSET, MEAN_ERROR, EXCESS_NOISE, LAST_VALUE, REPEATS, ABSENCES, UNREST, HEIGHT, RECENT = range(9)
# Entries of a row's record. Its values follow from VALUES on, and then the offsets.
SCORE, ANOMALY, FAILED, SKIPPED, VALUES = range(5)
SILENT, STUCK = 1, 2  # values of FAILED
# How the offset moves: never; as the records already say; unless the row alarms; always
FROZEN, REPLAYING, FOLLOWING, TRUSTING = range(4)

SMOOTHING = 1 / 16  # the weight of a new row in the moving averages
CLIP = 3.0  # standard deviations; no single row moves an average or the offset by more
CEILING = 2.0  # the moving averages stop at this anomaly score, so that they end soon after a fault
FOLLOWING_RATE = 1 / 50  # the share of its distance from a normal row that the offset covers
HALT = 1.3  # the anomaly score at which the offset has stopped; it slows from 1 on
FADE = 0.01  # the fall of the unrest in each row
HEIGHT_SMOOTHING = 0.01  # the weight of a new row in the level's recent height
HIGHEST = 12.0  # standard deviations; no level adds more to that height
RECOVERED = 0.58  # a fault is over when the level has fallen to this share of its height
FARTHEST = 1e9  # standard deviations


@kernel
def factor_missing(precision: np.ndarray, lagged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Replace each NaN by its mean given the other values, −Pₘₘ⁻¹·Pₘₒ·zₒ.

    Returns the places m, and a matrix R for which Rᵀ·R = Pₘₘ⁻¹, their covariance given the others.
    """
    places, count = np.empty(len(lagged), np.intp), 0
    for i in range(len(lagged)):
        if math.isnan(lagged[i]):
            lagged[i], places[count] = 0.0, i
            count += 1
    lower, root, pulls = np.zeros((count, count)), np.zeros((count, count)), np.zeros(count)
    for a in range(count):
        for i in range(len(lagged)):
            pulls[a] += precision[places[a], i] * lagged[i]
        root[a, a], rest = 1.0, precision[places[a], places[a]]
        for b in range(a):  # a row of Cholesky's factor, and of its inverse
            entry = precision[places[a], places[b]]
            for c in range(b):
                entry -= lower[a, c] * lower[b, c]
            lower[a, b] = entry = entry / lower[b, b]
            rest -= entry * entry
            pulls[a] -= entry * pulls[b]
            for c in range(b + 1):
                root[a, c] -= entry * root[b, c]
        lower[a, a] = math.sqrt(max(rest, 1e-14 * precision[places[a], places[a]]))
        pulls[a] /= lower[a, a]
        for c in range(a + 1):
            root[a, c] /= lower[a, a]
    for a in range(count):
        for c in range(a + 1):
            lagged[places[c]] -= root[a, c] * pulls[a]
    return places[:count], root


@kernel
def draw_missing(precision: np.ndarray, rows: np.ndarray, noise: np.ndarray) -> None:
    """Replace each NaN by a draw given its row's other values. `noise` is standard normal."""
    used = 0
    for t in range(len(rows)):
        places, root = factor_missing(precision, rows[t])
        for a in range(len(places)):
            for c in range(a + 1):
                rows[t, places[c]] += root[a, c] * noise[used]
            used += 1


@kernel
def _is_repeat(row: np.ndarray, state: np.ndarray) -> bool:
    for j in range(len(row)):
        was_absent = state[ABSENCES, j] > 0
        if math.isnan(row[j]) != was_absent or not (was_absent or row[j] == state[LAST_VALUE, j]):
            return False
    return True


@kernel
def _remember(
    row: np.ndarray, shift: int, columns: np.ndarray, state: np.ndarray, runs: np.ndarray
) -> int:
    """Move the recent rows back by `shift`, and put this one first. A stuck value is missing.

    Returns STUCK or SILENT if a sensor is that, and otherwise 0.
    """
    failed = 0
    for j in range(len(row)):
        for k in range(len(state) - 1, RECENT, -1):
            state[k, j] = state[k - shift, j] if k - shift >= RECENT else np.nan
        if math.isnan(row[j]):
            state[ABSENCES, j] += 1
        else:
            state[REPEATS, j] = state[REPEATS, j] + 1 if row[j] == state[LAST_VALUE, j] else 1
            state[ABSENCES, j], state[LAST_VALUE, j] = 0, row[j]
        state[RECENT, j], runs[j] = row[j], 0
        if state[ABSENCES, j] >= columns[SILENT_AFTER, j]:
            state[REPEATS, j], runs[j], failed = 0, -state[ABSENCES, j], max(failed, SILENT)
        elif state[REPEATS, j] >= columns[STUCK_AFTER, j]:
            state[RECENT, j], runs[j], failed = np.nan, state[REPEATS, j], STUCK
    return failed


@kernel(fastmath={"reassoc", "contract"})
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Over the length of b."""
    total = 0.0
    for i in range(len(b)):
        total += a[i] * b[i]
    return total


@kernel
def _measure(
    lagged: np.ndarray,
    gaussian: np.ndarray,
    weight: float,
    state: np.ndarray,
    statistics: np.ndarray,
) -> None:
    """A row's statistics. Where values are missing, a squared error is its expectation."""
    p, width, complete = state.shape[1], len(lagged), True
    for i in range(width):
        complete &= not math.isnan(lagged[i])
    for j in range(p):
        statistics[RESIDUAL, j] = 0.0
    if not complete:
        places, root = factor_missing(gaussian[4 * p :], lagged)
        for j in range(p):
            for a in range(len(places)):
                spread = 0.0
                for c in range(a + 1):
                    spread += root[a, c] * gaussian[j, places[c]]
                statistics[RESIDUAL, j] += spread * spread
    samples = (2 - SMOOTHING) / SMOOTHING  # that a moving average is worth
    for j in range(p):
        error = _dot(gaussian[j], lagged)
        statistics[RESIDUAL, j] += error * error
        statistics[LEVEL, j] = _dot(gaussian[p + j], lagged[:p]) ** 2
        excess = min(statistics[RESIDUAL, j], CLIP * CLIP) - 1
        state[MEAN_ERROR, j] += weight * (min(max(error, -CLIP), CLIP) - state[MEAN_ERROR, j])
        state[EXCESS_NOISE, j] += weight * (excess - state[EXCESS_NOISE, j])
        statistics[SHIFT, j] = samples * state[MEAN_ERROR, j] ** 2
        statistics[NOISE, j] = samples / 2 * math.log1p(max(state[EXCESS_NOISE, j], 0.0)) ** 2


@kernel
def _chart(statistics: np.ndarray, limits: np.ndarray, state: np.ndarray) -> float:
    """Weigh the statistics in place, and give the anomaly score. `Model.limits` has the layout."""
    p, anomaly = state.shape[1], -np.inf
    for k in range(RUNS):
        total, largest, kept = 0.0, 0.0, 1.0
        for j in range(p):
            statistics[k, j] *= limits[k, j]
            total, largest = total + statistics[k, j], max(largest, statistics[k, j])
        for chart in range(2):
            value = math.sqrt(largest if chart else total)
            median, spread = limits[k, p + 2 * chart], limits[k, p + 2 * chart + 1]
            anomaly = max(anomaly, (value - median) / spread)
            if value > median + CEILING * spread:
                kept = min(kept, (median + CEILING * spread) / value)
        if k >= SHIFT and kept < 1:
            for j in range(p):
                state[MEAN_ERROR if k == SHIFT else EXCESS_NOISE, j] *= kept
    return anomaly


@kernel
def _calm(anomaly: float, levels: np.ndarray, state: np.ndarray) -> float:
    """How fully the offset follows this row, from 0 in an alarm to 1.

    A weak fault dips under the limit at times, so calm returns only as the UNREST fades. But drift
    goes on unfollowed during a fault, and would prolong the alarm for ever. So the offset catches
    up when the level falls far below its recent HEIGHT. Each is one number, in the first column.
    """
    level = 0.0
    for j in range(len(levels)):
        level = max(level, levels[j])
    level = min(math.sqrt(level), HIGHEST)
    state[HEIGHT, 0] += HEIGHT_SMOOTHING * (level - state[HEIGHT, 0])
    state[UNREST, 0] = max(state[UNREST, 0] - FADE, min(anomaly, CEILING))
    if level < RECOVERED * state[HEIGHT, 0] and state[HEIGHT, 0] > CLIP:
        return 1.0
    return min(max((HALT - state[UNREST, 0]) / (HALT - 1), 0.0), 1.0)


@kernel
def _follow(
    lagged: np.ndarray, calm: float, gaussian: np.ndarray, scales: np.ndarray, state: np.ndarray
) -> None:
    """Move the offset towards a row. In an alarm, only along directions that always wander."""
    p = len(scales)
    steps, longest = np.empty(p), CLIP
    for j in range(p):
        steps[j] = calm * _dot(gaussian[2 * p + j], lagged)
        if calm < 1:
            steps[j] += (1 - calm) * _dot(gaussian[3 * p + j], lagged)
        longest = max(longest, abs(steps[j]))
    for j in range(p):
        if scales[j] > 0:
            state[OFFSET, j] += FOLLOWING_RATE * CLIP / longest * steps[j] * scales[j]


@kernel
def watch(
    rows: np.ndarray,
    skipped: np.ndarray,
    columns: np.ndarray,
    gaussian: np.ndarray,
    limits: np.ndarray,
    curve: np.ndarray,
    state: np.ndarray,
    mode: int,
    records: np.ndarray,
    statistics: np.ndarray,
) -> None:
    """Fill each row's record and statistics, and carry the state on. See `model.Model`.

    The scale of a constant column is negative, and its offset stays.
    """
    p = rows.shape[1]
    lagged = np.empty(gaussian.shape[1])
    for t in range(len(rows)):
        new = not (columns[HELD, 0] and _is_repeat(rows[t], state))  # a repeat keeps its score
        shift = new * (int(min(skipped[t], len(state))) + 1)
        failed = _remember(rows[t], shift, columns, state, statistics[t, RUNS])
        if mode == REPLAYING:
            for j in range(p):
                state[OFFSET, j] = records[t, VALUES + p + j]
        for k in range(len(lagged) // p):
            for j in range(p):
                z = (state[RECENT + k, j] - columns[CENTRE, j] - state[OFFSET, j]) / columns[
                    SCALE, j
                ]
                lagged[k * p + j] = math.copysign(FARTHEST, z) if abs(z) > FARTHEST else z
        _measure(lagged, gaussian, new * SMOOTHING, state, statistics[t])
        anomaly = _chart(statistics[t], limits, state)
        knot = 1
        while knot < curve.shape[1] - 1 and curve[0, knot] < anomaly:
            knot += 1
        share = (anomaly - curve[0, knot - 1]) / (curve[0, knot] - curve[0, knot - 1])
        score = min(curve[1, knot - 1] + share * (curve[1, knot] - curve[1, knot - 1]), 0.0)
        records[t, SCORE], records[t, ANOMALY] = score, anomaly
        records[t, FAILED], records[t, SKIPPED] = failed, skipped[t]
        for j in range(p):
            absent = math.isnan(state[RECENT, j])
            records[t, VALUES + j] = np.nan if absent else rows[t, j]
            records[t, VALUES + p + j] = state[OFFSET, j]
        if new and mode >= FOLLOWING:
            calm = 1.0 if mode == TRUSTING else _calm(anomaly, statistics[t, LEVEL], state)
            _follow(lagged, calm, gaussian, columns[SCALE], state)
