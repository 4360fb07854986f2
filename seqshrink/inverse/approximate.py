"""The paper's two rules, which carry an approximate inverse from row to row."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from seqshrink.checks import require_matrix, saved_array, saved_count, singular
from seqshrink.inverse.factors import Factor, GivenPrecision
from seqshrink.inverse.kernels import paper
from seqshrink.inverse.rule import NO_SCORES, Rule, rows_per_call
from seqshrink.moments import Moments


class ApproximateRule(Rule):
    """Drives `seqshrink.inverse.kernels.paper`, which holds the equations."""

    def __init__(self, moments: Moments) -> None:
        super().__init__(moments)
        p = moments.options.n_features
        require_matrix(p)
        self._precision = np.eye(p) / (moments.options.ridge or 1.0)  # right for one row

    def update(self, rows: np.ndarray, weights: np.ndarray, flat: bool) -> None:
        self._absorb(rows, weights, NO_SCORES)

    def advance(self, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> int:
        self._absorb(rows, weights, out)
        return len(rows)

    def _absorb(self, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
        moments, precision, restarts = self.moments.copy(), np.array(self._precision), self.restarts
        options, start = moments.options, 0
        while not moments.weight and start < len(rows):
            first = slice(start, start := start + 1)
            moments = moments.merge(Moments.of(options, rows[first], weights[first]))
        rule = options.forgetting, options.inverse == "approx1", options.guard
        step = rows_per_call(options.n_features)
        for index in range(start, len(rows), step):
            part = slice(index, index + step)
            count = paper.advance(
                moments.arrays(),
                precision,
                options.recipe,
                rule,
                rows[part],
                weights[part],
                out[part],
            )
            if count < 0:
                raise singular()
            restarts += count
        moments.steps += len(rows) - start
        self._factor = None
        self.moments, self._precision, self.restarts = moments, precision, restarts

    def _factorise(self) -> Factor:
        return GivenPrecision(self.moments, self._precision)

    def state(self) -> dict[str, Any]:
        own = {"precision": self._precision.copy(), "restarts": self.restarts}
        return self.moments.state() | own

    def restore(self, state: Mapping[str, Any]) -> None:
        options = self.moments.options
        p = options.n_features
        self._precision = saved_array(state, "precision", p, p, finite=options.guard)
        self.restarts = saved_count(state, "restarts")
