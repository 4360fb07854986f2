"""Choosing among settings by the scores that they give to held-out rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

# The width of the kernel that smooths the error rate, as a share of the typical margin. A narrow
# one follows the few rows at the boundary; a wide one rewards margins that change no decision.
BANDWIDTH = 0.15
# A rival must cut the loss to less than this share. On a plateau, rounding would otherwise decide.
IMPROVEMENT = 0.998

Ladder = tuple[
    Sequence[float], float
]  # the values of one setting in order, and the one to try first


def smoothed_error(costs: np.ndarray, labels: np.ndarray, shares: np.ndarray) -> float:
    """The error rate of choosing the lowest cost, where a near miss counts in part (Glick 1978).

    A few hundred rows may hold no error at all, yet still tell settings apart. It does not depend
    on the scale of the costs.
    """
    own = np.arange(len(costs)), labels
    rivals = costs.copy()
    rivals[own] = np.inf
    margins = rivals.min(axis=1) - costs[own]
    typical = np.median(np.abs(margins)) or 1.0
    return float(shares @ (1 - np.tanh(margins / (2 * BANDWIDTH * typical)))) / 2


def descend(loss: Callable[..., float], ladders: Sequence[Ladder]) -> tuple[float, ...]:
    """A local minimum of loss(*values): each value in turn walks its ladder while that helps."""

    def values(rungs: tuple[int, ...]) -> tuple[float, ...]:
        return tuple(float(ladder[rung]) for (ladder, _), rung in zip(ladders, rungs, strict=True))

    @cache
    def measured(rungs: tuple[int, ...]) -> float:
        inside = all(0 <= rung < len(one[0]) for one, rung in zip(ladders, rungs, strict=True))
        return loss(*values(rungs)) if inside else np.inf

    best = tuple(int(np.abs(np.subtract(ladder, first)).argmin()) for ladder, first in ladders)
    start = None
    while best != start:
        start = best
        for axis in range(len(ladders)):
            for step in (1, -1):
                while measured(near := _moved(best, axis, step)) < IMPROVEMENT * measured(best):
                    best = near
    return values(best)


def _moved(rungs: tuple[int, ...], axis: int, step: int) -> tuple[int, ...]:
    return (*rungs[:axis], rungs[axis] + step, *rungs[axis + 1 :])
