"""Fit a model to rows that are given as normal, without their wrong values and their copies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seqshrink.monitor.history import History, within
from seqshrink.monitor.kernel import RESIDUAL
from seqshrink.monitor.model import Model
from seqshrink.screening import MOST_WRONG, exact_copy_groups, fence

FEWEST_ROWS = 10  # two for each held-out block
GAP = 2.5  # wrong values are this many times as far out as all others; a long tail has no gap
STATE, STATE_ROWS = 0.025, 5  # this share is a state of the plant, in several stays this long
COPIED_REACH = 8  # a row is a copy if the rows this near it repeat an earlier stretch too


@dataclass(frozen=True)
class Training:
    model: Model
    history: History  # what the model was fitted to
    wrong: np.ndarray  # (n, p): the given values that were left out
    copies: int  # rows


def train(history: History, diagonal: bool, lags: int | None, screen: bool) -> Training:
    """Only the history's trusted rows can be left out: all others have been judged before."""
    suspect = history.trusted
    screen = screen and bool(suspect.any())
    wrong, kept = np.zeros(history.values.shape, bool), np.ones(len(history), bool)
    if suspect.any():
        copied = suspect & _copied(history.values)
        kept = ~copied if (~copied).sum() >= FEWEST_ROWS else kept
    if screen:
        levels = history.values - history.offsets
        wrong = np.column_stack([_wrong_values(column) for column in levels.T]) & suspect[:, None]
    clean = history.without(wrong).only(kept)
    model, held_out = Model.fitted(clean, diagonal, lags)
    if screen:  # values within their column's range may still break its course or its relations
        errors = held_out[:, RESIDUAL]
        jumps = _apart(np.sqrt(errors.sum(axis=1))) & suspect[kept]
        if 0 < jumps.mean() <= STATE:
            wrong[kept] |= jumps[:, None] & (errors >= errors.max(axis=1, keepdims=True) / 25)
            clean = history.without(wrong).only(kept)
            model = Model.fitted(clean, diagonal, lags)[0]
    return Training(model, clean, wrong, int((~kept).sum()))


def _apart(distances: np.ndarray, least_spread: float = 0.0) -> np.ndarray:
    """Which distances lie beyond the fence, and beyond a gap."""
    limit = fence(np.sqrt(distances), least_spread=least_spread) ** 2
    if not (distances > limit).any():
        return distances > limit
    ordered = np.sort(distances)
    firsts = ordered[1:][(ordered[1:] > limit) & (ordered[1:] > GAP * ordered[:-1])]
    return distances >= firsts.min(initial=np.inf)


def _wrong_values(column: np.ndarray) -> np.ndarray:
    wrong = np.zeros(len(column), bool)
    values = column[present := np.isfinite(column)]
    steps = np.diff(np.unique(values))
    if not len(steps):
        return wrong
    far = _apart(np.abs(values - np.median(values)), np.sqrt(steps.min()) / 2)
    stays = np.count_nonzero(far & ~np.append(False, far[:-1]))
    is_code = far.any() and np.ptp(values[far]) == 0 and values[far][0] != 0  # such as −9999
    recurs = far.mean() > STATE and stays > 1 and far.sum() >= STATE_ROWS * stays
    wrong[present] = far & (is_code or not (recurs or far.mean() > MOST_WRONG))
    return wrong


def _copied(rows: np.ndarray) -> np.ndarray:
    """Which rows are in a stretch that repeats an earlier one. Single rows recur by chance."""
    groups = exact_copy_groups(rows)
    firsts = np.unique(groups, return_index=True)[1][groups]
    repeated = firsts < np.arange(len(rows))
    in_step = repeated & (np.diff(firsts, prepend=-1) == 1)
    return repeated & (within(in_step, COPIED_REACH) >= COPIED_REACH)
