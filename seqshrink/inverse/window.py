"""The exact estimate of a stream's last rows.

A row that leaves is never subtracted, since a huge one would take the digits of the others with it.
The rows are kept in blocks of about √n. The blocks between the first and the last are summarised
together whenever they change, so an estimate costs O(√n·p²), and rows that nobody asks about O(p).
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from numbers import Integral
from typing import Any, Self

import numpy as np

from seqshrink.checks import as_rows, as_weights, saved_array, saved_count
from seqshrink.inverse.factors import Factor, factorise
from seqshrink.inverse.rule import Rule
from seqshrink.moments import Moments
from seqshrink.options import Options

SHORTEST_BLOCK = 64  # a merge costs more than summarising this many rows
WHOLE_NUMBERS = 8192  # and a window of this few values is quickest to summarise in one piece


class WindowRule(Rule):
    """Blocks end at fixed places in the stream, so neither batches nor saving change a bit."""

    options: Options
    _length: int  # of a block
    _steps: int

    def __init__(self, options: Options, window: int) -> None:
        if not isinstance(window, Integral) or isinstance(window, bool) or window < 1:
            raise ValueError(f"window must be None or a positive integer; got {window!r:.60}")
        if options.inverse != "exact":
            raise ValueError(
                f"inverse={options.inverse!r} cannot drop a row; a window needs inverse='exact'"
            )
        self.options, self.window, self.restarts = options, int(window), 0
        self._length = max(math.isqrt(window), SHORTEST_BLOCK)
        if window * options.n_features <= WHOLE_NUMBERS:
            self._length = 2**62
        self._steps = 0
        self._blocks: tuple[np.ndarray, ...] = ()  # rows, each followed by its weight
        self._factor: Factor | None = None
        self._middle: tuple[tuple[int, int], Moments] | None = None  # by its place in the stream

    def update(self, rows: np.ndarray, weights: np.ndarray, flat: bool) -> None:
        assert self.window is not None
        steps, length, blocks = self._steps + len(rows), self._length, list(self._blocks)
        table = np.column_stack([rows[-self.window :], weights[-self.window :]])
        if len(table) == self.window:
            blocks = []
        elif blocks:
            table = np.concatenate([blocks.pop(), table])
        ends = range(length - (steps - len(table)) % length, len(table), length)
        blocks += [block.copy() for block in np.split(table, list(ends))]
        excess = sum(map(len, blocks)) - self.window
        while excess > 0:
            first = blocks.pop(0)
            if len(first) > excess:
                blocks.insert(0, first[excess:])
            excess -= len(first)
        vars(self).pop("moments", None)
        self._factor, self._blocks, self._steps = None, tuple(blocks), steps

    def advance(self, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> int:
        distances, logdet = self.score(self.moments.centre(rows[:1]))
        out[0] = distances[0] + logdet
        self.update(rows[:1], weights[:1], flat=False)
        return 1

    @cached_property
    def moments(self) -> Moments:  # type: ignore[override]
        if len(self._blocks) < 3:
            return self._summary(self._blocks)
        first, *middle, last = self._blocks
        place, known = (self._steps - len(last), len(middle)), self._middle
        if known is None or known[0] != place:
            self._middle = known = place, self._summary(middle)
        return reduce(Moments.merge, [self._summary([first]), known[1], self._summary([last])])

    def _summary(self, blocks: Sequence[np.ndarray]) -> Moments:
        if not blocks:
            return Moments.empty(self.options)
        table = np.concatenate(blocks)
        return Moments.of(self.options, table[:, :-1], table[:, -1])

    def _factorise(self) -> Factor:
        return factorise(self.moments)

    def fork(self) -> Self:
        return copy.copy(self)

    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows in the window, and their weights."""
        table = np.concatenate([np.empty((0, self.options.n_features + 1)), *self._blocks])
        return table[:, :-1], table[:, -1]

    def state(self) -> dict[str, Any]:
        rows, weights = self.rows()
        return {"window": self.window, "steps": self._steps, "rows": rows, "weights": weights}

    def restore(self, state: Mapping[str, Any]) -> None:
        p, steps = self.options.n_features, saved_count(state, "steps")
        count = min(steps, state["window"])
        rows = as_rows(saved_array(state, "rows", count, p), p)[0]
        self._steps = steps - count
        if count:
            self.update(rows, as_weights(saved_array(state, "weights", count), count), flat=False)
