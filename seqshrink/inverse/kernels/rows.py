"""One row into the moments, in place: `Moments.merge` with a group of one."""

from __future__ import annotations

import numpy as np

from seqshrink.intensity import Recipe, shrink
from seqshrink.inverse.kernels import kernel, ordered_kernel
from seqshrink.moments import (
    FOURTH,
    MEAN,
    MEAN_ERROR,
    OFF_NORM,
    SMALLEST_WEIGHT,
    THIRD,
    UNIT,
    VARIANCES,
    WEIGHT,
)

# `Moments.arrays()`: scalars, vectors, and the covariance below its diagonal.
State = tuple[np.ndarray, np.ndarray, np.ndarray]


@ordered_kernel
def innovation(state: State, row: np.ndarray, d: np.ndarray) -> None:
    """d = x − m"""
    vectors = state[1]
    for i in range(len(d)):
        d[i] = (row[i] - vectors[MEAN, i]) - vectors[MEAN_ERROR, i]


@ordered_kernel
def _move_mean(vectors: np.ndarray, d: np.ndarray, share: float) -> None:
    """Equation (7), keeping what rounding drops."""
    for i in range(len(d)):
        origin, offset = vectors[MEAN, i], vectors[MEAN_ERROR, i] + share * d[i]
        vectors[MEAN, i] = origin + offset
        vectors[MEAN_ERROR, i] = offset - (vectors[MEAN, i] - origin)


@kernel
def _move_covariance(
    lower: np.ndarray, d: np.ndarray, keep: float, gain: float, pull: np.ndarray
) -> float:
    """Equation (8) off the diagonal. The same pass finds the old C·d and the new squared norm."""
    norm = 0.0
    for i in range(len(d)):
        line, own, step, total = lower[i], d[i], gain * d[i], 0.0
        for j in range(i):
            entry = line[j]
            total += entry * d[j]
            pull[j] += entry * own
            entry = keep * entry + step * d[j]
            line[j] = entry
            norm += entry * entry
        pull[i] = total
    return 2 * norm


@ordered_kernel
def _partner_sums(values: np.ndarray, diagonal: bool) -> None:
    """Replace each value by the sum of all of them or, for the diagonal target, of the others."""
    if not diagonal:
        values[:] = values.sum()
        return
    largest, rest = 0, 0.0
    for i in range(1, len(values)):
        rest += min(values[i], values[largest])
        largest = i if values[i] > values[largest] else largest
    total = rest + values[largest]
    for i in range(len(values)):
        values[i] = rest if i == largest else total - values[i]


@kernel
def _move_higher_moments(
    state: State, d: np.ndarray, pull: np.ndarray, old: float, new: float, diagonal: bool
) -> None:
    """The old rows' centre moves by new·d, and the new row lies old·d from it."""
    scalars, vectors, _ = state
    spread, reach = np.empty(len(d)), np.empty(len(d))
    for i in range(len(d)):
        spread[i], reach[i] = vectors[VARIANCES, i], d[i] * d[i]
    _partner_sums(spread, diagonal)
    _partner_sums(reach, diagonal)
    change = 0.0
    for i in range(len(d)):
        along = new * (pull[i] if diagonal else pull[i] + vectors[VARIANCES, i] * d[i])
        shift, third = new * d[i], vectors[THIRD, i]
        change += shift * (
            4 * (along - third) + 2 * shift * spread[i] + (1 - 3 * old * new) * d[i] * reach[i]
        )
        vectors[THIRD, i] = old * (third - 2 * along + shift * ((old - new) * reach[i] - spread[i]))
    scalars[FOURTH] = old * (scalars[FOURTH] + change)


@kernel
def add_row(
    state: State, d: np.ndarray, weight: float, forgetting: float, diagonal: bool
) -> tuple[float, float]:
    """Absorb the row at d from the mean. Returns (keep, gain), where C ← keep·C + gain·ddᵀ."""
    scalars, vectors, lower = state
    fade = max(forgetting, min(SMALLEST_WEIGHT / scalars[WEIGHT], 1.0))
    before, unit = fade * scalars[WEIGHT], fade * scalars[UNIT]
    old, new = before / (before + weight), weight / (before + weight)
    scalars[WEIGHT] = before + weight
    scalars[UNIT] = unit if unit == min(weight, 1.0) else old * unit + new * min(weight, 1.0)
    pull = np.empty(len(d))
    scalars[OFF_NORM] = _move_covariance(lower, d, old, old * new, pull)
    _move_higher_moments(state, d, pull, old, new, diagonal)
    for i in range(len(d)):
        vectors[VARIANCES, i] = old * (vectors[VARIANCES, i] + new * d[i] * d[i])
    _move_mean(vectors, d, new)
    return old, old * new


@kernel
def current_estimate(state: State, recipe: Recipe) -> tuple[float, float, np.ndarray]:
    """`Moments.shrink`, compiled."""
    scalars, vectors, _ = state
    n = scalars[WEIGHT] / scalars[UNIT]
    return shrink(recipe, n, vectors[VARIANCES], scalars[OFF_NORM], scalars[FOURTH])


@kernel
def fill_lower(state: State, scale: float, loading: np.ndarray, out: np.ndarray) -> None:
    """The lower triangle of out = scale·C + diag(loading)."""
    _, vectors, lower = state
    for i in range(len(loading)):
        for j in range(i):
            out[i, j] = scale * lower[i, j]
        out[i, i] = scale * vectors[VARIANCES, i] + loading[i]
