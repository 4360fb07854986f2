"""The exact rule: picks the cheapest exact route to each answer."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from seqshrink.checks import saved_count, singular
from seqshrink.inverse import sweep
from seqshrink.inverse.basis import Basis, LazyBasis, estimate_of, kernels, lazy_capacity
from seqshrink.inverse.factors import Factor, factorise
from seqshrink.inverse.kernels import direct, series
from seqshrink.inverse.kernels.rows import add_row, innovation
from seqshrink.inverse.rule import Rule, rows_per_call
from seqshrink.inverse.shortcut import Shortcut
from seqshrink.moments import SMALLEST_WEIGHT, Moments
from seqshrink.scatter import Dense, Rows

# From these sizes on a reused basis beats a factor for each row: in one call, and in two.
BASIS_FEATURES, LAZY_FEATURES = 33, 128
SHORTEST_RUN = 4  # a basis that serves fewer rows has not repaid its making
# From these on a sweep beats a factor for each row. Fast forgetting moves the estimate too quickly.
SWEEP_ROWS, SWEEP_FEATURES, SWEEP_FORGETTING = 48, 36, 0.98
BASIS_BLOCK_FEATURES = range(128, 512)  # here a basis is faster still, as it stays in the cache
# A stream this young, narrow and short is swept in less time than numba takes to load.
YOUNG_STEPS, YOUNG_FEATURES, YOUNG_ROWS = 1000, 127, (8, 10_000)
PLAIN_FEATURES = 32  # up to here NumPy alone takes such a stream's single rows quickly enough
# From these on the diagonal target's series is tried. Its start costs three Cholesky factors, which
# SERIES_RUN rows repay.
SERIES_FEATURES, SERIES_SIZE, SERIES_RUN = 16, 2000, 8
SERIES_LONGEST = 2000  # rows, after which a fresh inverse sheds the rounding errors of its updates


class ExactRule(Rule):
    """Blocks cost one matrix product; nothing is factorised until someone asks."""

    _shortcut: Shortcut | None = None  # the compiled call that served the last row

    def __init__(self, moments: Moments) -> None:
        super().__init__(moments)
        self._basis: LazyBasis | None = None
        self._singly = False  # the last update brought one row, so the next one may too
        self._retry_step = 0  # after a fast route has failed, the next try waits for this row

    def absorb(self, other: Moments) -> None:
        self.moments = self.moments.merge(other)
        self._factor = self._basis = self._shortcut = None
        self._singly = other.steps == 1

    def update(self, rows: np.ndarray, weights: np.ndarray, flat: bool) -> None:
        basis, before, options = self._basis, self.moments.weight, self.moments.options
        # Where rows come one at a time, so do scores, and a basis serves those.
        in_turn = len(rows) == 1 and self._singly and before and self._suits_basis(LAZY_FEATURES)
        met = (self.moments.centre(rows[0]), estimate_of(self.moments)) if in_turn else None
        if flat and isinstance(self.moments.scatter, Dense) and not self._is_young(PLAIN_FEATURES):
            self._add_row(rows[0], weights[0])
        else:
            self.absorb(Moments.of(options, rows, weights))
        self._basis = self._factor = self._shortcut = None
        if met is None:
            return
        if basis is None or basis.count >= lazy_capacity(options.n_features):
            self._basis = LazyBasis(self.moments.copy())
        else:
            faded = max(options.forgetting * before, min(SMALLEST_WEIGHT, before))
            keep, share = faded / self.moments.weight, weights[0] / self.moments.weight
            basis.add(met[0], (*met[1], keep, keep * share))
            self._basis = basis

    def _add_row(self, row: np.ndarray, weight: float) -> None:
        state, options, d = self.moments.arrays(), self.moments.options, np.empty(len(row))
        innovation(state, row, d)
        add_row(state, d, weight, options.forgetting, options.diagonal)
        self.moments.steps += 1
        self._singly = True

    def advance(self, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> int:
        self._shortcut = None
        if self._suits_sweep(len(rows)):
            self.moments, count = sweep.advance(self.moments, rows, weights, out)
            self._factor, self._basis, self._singly = None, None, False
            if count < len(rows):
                self._retry_step = self.moments.steps + len(rows) - count
            return count
        plain = self._is_young(PLAIN_FEATURES) and len(rows) <= YOUNG_STEPS
        if plain or self._rows_only() or self.moments.options.nonlinear:
            distances, logdet = super().score(self.moments.centre(rows[:1]))
            out[0] = distances[0] + logdet
            self.update(rows[:1], weights[:1], flat=False)
            return 1
        self._factor, self._singly = None, len(rows) == 1
        if count := self._advance_by_basis(rows, weights, out):
            return count
        if self._suits_series(len(rows)):
            return self._advance_by_series(rows, weights, out)
        return self._advance_directly(rows, weights, out)

    def step(self, row: np.ndarray) -> float | None:
        if self._shortcut is None or (score := self._shortcut.take(row)) is None:
            return None
        self.moments.steps += 1
        self._factor = None
        return score

    def _advance_by_basis(self, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> int:
        """No rows are taken where a basis would not pay, or not be accurate."""
        moments, lazy, self._basis = self.moments, self._basis, None
        if not self._suits_basis(BASIS_FEATURES) or moments.steps < self._retry_step:
            return 0
        basis = lazy.get() if lazy else None
        count = basis.advance(moments, rows, weights, out) if basis else 0
        if not count and (basis is None or basis.count >= SHORTEST_RUN):
            basis = Basis.of(moments)
            count = basis.advance(moments, rows, weights, out)
        if basis is None or not count:
            self._retry_step = moments.steps + lazy_capacity(rows.shape[1])
            return 0
        self._basis = LazyBasis(basis)
        if self._singly:
            self._shortcut = Shortcut(kernels().advance, moments, basis)
        return count

    def _advance_directly(self, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> int:
        options = self.moments.options
        rows = rows[: rows_per_call(options.n_features)]
        state = self.moments.arrays()
        if not direct.score_rows(state, options.recipe, options.forgetting, rows, weights, out):
            raise singular()
        self.moments.steps += len(rows)
        if self._singly and not self._suits_basis(BASIS_FEATURES):
            self._shortcut = Shortcut(direct.score_rows, self.moments)
        return len(rows)

    def _advance_by_series(self, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> int:
        moments, options, p = self.moments, self.moments.options, rows.shape[1]
        # As in `rows_per_call`, a call is kept short, here to no less than repays its start.
        rows = rows[: min(max(10**8 // p**2, p // 4), SERIES_LONGEST)]
        state = moments.arrays()
        count = series.score_rows(state, options.recipe, options.forgetting, rows, weights, out)
        moments.steps += count
        if count < min(SERIES_RUN, len(rows)):
            self._retry_step = moments.steps + 8 * SERIES_RUN
        return count

    def _suits_series(self, count: int) -> bool:
        moments, options = self.moments, self.moments.options
        return (
            options.diagonal
            and count >= SERIES_RUN
            and options.n_features >= SERIES_FEATURES
            and moments.n >= SERIES_SIZE
            and moments.steps >= self._retry_step
        )

    def _is_young(self, most_features: int) -> bool:
        return self.moments.steps < YOUNG_STEPS and self.moments.options.n_features <= most_features

    def _rows_only(self) -> bool:
        return isinstance(self.moments.scatter, Rows) and self.moments.most_rows > 0

    def _suits_sweep(self, count: int) -> bool:
        if count < YOUNG_ROWS[0]:
            return False
        moments, options, p = self.moments, self.moments.options, self.moments.options.n_features
        scatter, steps = moments.scatter, moments.steps
        if (
            not options.spherical
            or options.forgetting < SWEEP_FORGETTING
            or options.shrinkage == options.ridge == 0
            or steps < self._retry_step
            or (isinstance(scatter, Rows) and len(scatter.rows) + count <= moments.most_rows)
        ):
            return False
        young = self._is_young(YOUNG_FEATURES) and count <= YOUNG_ROWS[1]
        long = p >= SWEEP_FEATURES and count >= max(SWEEP_ROWS, lazy_capacity(p))
        return young or (long and p not in BASIS_BLOCK_FEATURES)

    def _suits_basis(self, fewest_features: int) -> bool:
        options = self.moments.options
        return options.n_features >= fewest_features and options.spherical and not self._rows_only()

    def _score_by_basis(self, centred: np.ndarray) -> tuple[float, float] | None:
        return self._basis.get().score(self.moments, centred) if self._basis else None

    def score(self, centred: np.ndarray) -> tuple[np.ndarray, float]:
        if len(centred) == 1 and self._singly and (found := self._score_by_basis(centred)):
            return np.array(found[:1]), found[1]
        return super().score(centred)

    def logdet(self) -> float:
        found = self._score_by_basis(np.zeros((1, self.moments.options.n_features)))
        return found[1] if found else super().logdet()

    def _factorise(self) -> Factor:
        return factorise(self.moments)

    def fork(self) -> Self:
        fork = super().fork()
        fork._basis, fork._shortcut = self._basis and self._basis.copy(), None
        return fork

    def state(self) -> dict[str, Any]:
        # The basis is saved because a fresh one would round differently.
        basis = {"basis": self._basis.get().state()} if self._basis else {}
        scalars = {"singly": self._singly, "retry_step": self._retry_step}
        return self.moments.state() | scalars | basis

    def restore(self, state: Mapping[str, Any]) -> None:
        """Earlier releases kept a basis in other entries, which only spared a factorisation."""
        self._singly = state.get("singly") is True
        self._retry_step = saved_count(state, "retry_step")
        if "basis" in state:
            if not isinstance(state["basis"], Mapping):
                raise ValueError("the saved basis is not a mapping")
            self._basis = LazyBasis(
                Basis.from_state(self.moments.options.n_features, state["basis"])
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only pickles from before they had a version hold a rule."""
        vars(self).update(state, _basis=None)
