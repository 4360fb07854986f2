"""The exact rule: picks the cheapest exact route to each answer."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from seqshrink.checks import saved_count, singular
from seqshrink.inverse import sweep
from seqshrink.inverse.basis import Basis, LazyBasis, capacity
from seqshrink.inverse.factors import Factor, factorise
from seqshrink.inverse.kernels import direct, series
from seqshrink.inverse.kernels.rows import add_row, innovation
from seqshrink.inverse.rule import Rule, rows_per_call
from seqshrink.moments import SMALLEST_WEIGHT, Moments
from seqshrink.scatter import Dense, Rows

# From these sizes on a reused basis beats a factor for each row, in blocks and in single calls.
BASIS_FEATURES, BASIS_FEATURES_SINGLY = 45, 128
# From these on a sweep beats the compiled loops. Fast forgetting moves the estimate too quickly.
SWEEP_ROWS, SWEEP_FEATURES, SWEEP_FORGETTING = 48, 36, 0.98
# A stream this young, narrow and short is swept in less time than numba takes to load.
YOUNG_STEPS, YOUNG_FEATURES, YOUNG_ROWS = 1000, 127, (8, 10_000)
# From these on the diagonal target's series is tried. Its start costs three Cholesky factors, which
# SERIES_RUN rows repay.
SERIES_FEATURES, SERIES_SIZE, SERIES_RUN = 16, 2000, 8
SERIES_LONGEST = 2000  # rows, after which a fresh inverse sheds the rounding errors of its updates


class ExactRule(Rule):
    """Blocks cost one matrix product; nothing is factorised until someone asks."""

    def __init__(self, moments: Moments) -> None:
        super().__init__(moments)
        self._basis: LazyBasis | None = None
        self._singly = False  # the last update brought one row, so the next one may too
        self._retry_step = 0  # after a fast route has failed, the next try waits for this row

    def absorb(self, other: Moments) -> None:
        self.moments = self.moments.merge(other)
        self._factor, self._basis, self._singly = None, None, other.steps == 1

    def update(self, rows: np.ndarray, weights: np.ndarray, flat: bool) -> None:
        basis, before = self._basis, self.moments.weight
        # Where rows come one at a time, so do scores, and a basis serves those.
        in_turn = len(rows) == 1 and self._singly and self._suits_basis(BASIS_FEATURES_SINGLY)
        departure = self.moments.centre(rows[0]) if in_turn else None
        if flat and isinstance(self.moments.scatter, Dense):
            self._add_row(rows[0], weights[0])
        else:
            self.absorb(Moments.of(self.moments.options, rows, weights))
        self._basis = self._factor = None
        if departure is None or not before:
            return
        if basis is None or not basis.room:
            self._basis = LazyBasis(self.moments.copy())
        else:
            faded = max(self.moments.options.forgetting * before, min(SMALLEST_WEIGHT, before))
            keep, share = faded / self.moments.weight, weights[0] / self.moments.weight
            self._basis = basis.after((departure, keep, keep * share))

    def _add_row(self, row: np.ndarray, weight: float) -> None:
        state, options, d = self.moments.arrays(), self.moments.options, np.empty(len(row))
        innovation(state, row, d)
        add_row(state, d, weight, options.forgetting, options.diagonal)
        self.moments.steps += 1
        self._singly = True

    def advance(self, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> int:
        if self._suits_sweep(len(rows)):
            self.moments, count = sweep.advance(self.moments, rows, weights, out)
            self._factor, self._basis, self._singly = None, None, False
            if count < len(rows):
                self._retry_step = self.moments.steps + len(rows) - count
            return count
        if self._rows_only() or self.moments.options.nonlinear:
            distances, logdet = super().score(self.moments.centre(rows[:1]))
            out[0] = distances[0] + logdet
            self.update(rows[:1], weights[:1], flat=False)
            return 1
        self._factor, self._singly = None, len(rows) == 1
        basis = self._ready_basis(BASIS_FEATURES_SINGLY if self._singly else BASIS_FEATURES)
        self._basis = None
        if basis is not None:
            basis, count = basis.advance(self.moments, rows, weights, out)
            if count:
                self._basis = LazyBasis(basis)
                return count
        if self._suits_series(len(rows)):
            return self._advance_by_series(rows, weights, out)
        return self._advance_directly(rows, weights, out)

    def _advance_directly(self, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> int:
        options = self.moments.options
        rows = rows[: rows_per_call(options.n_features)]
        state = self.moments.arrays()
        if not direct.score_rows(state, options.recipe, options.forgetting, rows, weights, out):
            raise singular()
        self.moments.steps += len(rows)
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
        young = steps <= YOUNG_STEPS and count <= YOUNG_ROWS[1] and p <= YOUNG_FEATURES
        return young or (p >= SWEEP_FEATURES and count >= max(SWEEP_ROWS, capacity(p)))

    def _suits_basis(self, fewest_features: int) -> bool:
        options = self.moments.options
        return options.n_features >= fewest_features and options.spherical and not self._rows_only()

    def _ready_basis(self, fewest_features: int) -> Basis | None:
        """A basis with room for a row, or None where one would not pay or not be accurate."""
        if not self._suits_basis(fewest_features) or self.moments.steps < self._retry_step:
            return None
        if self._basis and self._basis.room:  # it stops by itself once it is inaccurate
            return self._basis.get()
        basis = Basis.of(self.moments)
        if basis.is_accurate(self.moments):
            return basis
        self._retry_step = self.moments.steps + capacity(self.moments.options.n_features)
        return None

    def _accurate_basis(self) -> Basis | None:
        basis = self._basis.get() if self._basis else None
        return basis if basis and basis.is_accurate(self.moments) else None

    def score(self, centred: np.ndarray) -> tuple[np.ndarray, float]:
        if len(centred) == 1 and self._singly and (basis := self._accurate_basis()):
            distance, logdet = basis.score(self.moments, centred[0])
            return np.array([distance]), logdet
        return super().score(centred)

    def logdet(self) -> float:
        if basis := self._accurate_basis():
            return basis.score(self.moments, np.zeros(self.moments.options.n_features))[1]
        return super().logdet()

    def _factorise(self) -> Factor:
        return factorise(self.moments)

    def state(self) -> dict[str, Any]:
        # The basis is saved because a fresh one would round differently.
        arrays = vars(self._basis.get()) if self._basis else {}
        scalars = {"singly": self._singly, "retry_step": self._retry_step}
        return (
            self.moments.state() | scalars | {name: array.copy() for name, array in arrays.items()}
        )

    def restore(self, state: Mapping[str, Any]) -> None:
        self._singly = state.get("singly") is True
        self._retry_step = saved_count(state, "retry_step")
        if "reflectors" in state:
            self._basis = LazyBasis(Basis.from_state(self.moments.options.n_features, state))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only pickles from before they had a version hold a rule."""
        vars(self).update(state)
        if basis := state["_basis"]:  # copied, as kernels are compiled anew for read-only arrays
            self._basis = LazyBasis(Basis(**{k: np.array(v) for k, v in vars(basis).items()}))
