"""A reused basis with a low-rank correction: exact scores without a factorisation for each row.

With the identity target the estimate is scale·C + loading·I, so an orthogonal Q that makes C
tridiagonal does so for every λ. A few rows later, QᵀCQ is that tridiagonal matrix plus one outer
product for each row. Woodbury's identity and the determinant lemma then give a distance and the
log-determinant in O(p² + pk²) for k rows, and one O(p³) reduction in k rows renews the basis.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import lapack

from seqshrink.checks import saved_array
from seqshrink.inverse.factors import lower_estimate
from seqshrink.inverse.kernels import woodbury
from seqshrink.moments import OFF_NORM, Moments

LAPACK_BLOCK = 64
_MANY_ROWS = 32  # from here on LAPACK's blocked rotation repays a copy of the reflectors


# What one row did to the covariance: d, keep and gain, where C ← keep·C + gain·ddᵀ.
Step = tuple[np.ndarray, float, float]


def capacity(p: int) -> int:
    """Rows between renewals. It balances p³/k for the reduction against pk² for the correction."""
    return 10 + round(1.5 * p ** (2 / 3))


@dataclass(frozen=True)
class Basis:
    """C = Q·(shares[0]·T + Σⱼ shares[j + 1]·uⱼuⱼᵀ)·Qᵀ. Never changed in place."""

    reflectors: np.ndarray  # Q as LAPACK's Householder vectors, one to a row
    taus: np.ndarray
    bands: np.ndarray  # the diagonal of T, and the entry to the left of each
    columns: np.ndarray  # the vectors u
    shares: np.ndarray
    least: np.ndarray  # the least eigenvalue of T, alone in an array

    @classmethod
    def of(cls, moments: Moments) -> Basis:
        p = moments.options.n_features
        matrix = np.asfortranarray(lower_estimate(moments, 1.0, np.zeros(p)))
        packed, diagonal, beside, taus, _ = lapack.dsytrd(
            matrix, lower=True, lwork=p * LAPACK_BLOCK, overwrite_a=True
        )
        bands = np.array([diagonal, np.append(0.0, beside)])
        least = lapack.dstebz(diagonal, beside, 2, 0, 0, 1, 1, 0, "E")[1][:1].clip(min=0)
        return cls(packed[1:, :-1].T.copy(), taus, bands, np.empty((p, 0)), np.ones(1), least)

    @property
    def room(self) -> int:
        return capacity(len(self.columns)) - self.columns.shape[1]

    @property
    def floor(self) -> float:
        """No eigenvalue of C is below this."""
        return self.shares[0] * self.least[0]

    def is_accurate(self, moments: Moments) -> bool:
        _, scale, loading = moments.shrink()
        off_norm = moments.scalars[OFF_NORM]
        return woodbury.well_conditioned(scale, loading[0], self.floor, moments.variances, off_norm)

    def _followed_by(self, centred: np.ndarray) -> np.ndarray:
        """The columns, and Qᵀ times each row after them. Q leaves the first feature alone."""
        if len(centred) < _MANY_ROWS:
            rotated = centred.copy()
            woodbury.rotate(self.reflectors, self.taus, rotated)
        else:
            scratch = np.array(self.reflectors).T  # LAPACK writes to it, and restores it
            work = (len(centred) + LAPACK_BLOCK + 1) * LAPACK_BLOCK
            rest = lapack.dormqr("L", "T", scratch, self.taus, centred[:, 1:].T, work)[0]
            rotated = np.column_stack([centred[:, 0], rest.T])
        known = self.columns.shape[1]
        columns = np.empty((len(self.columns), known + len(centred)))
        columns[:, :known], columns[:, known:] = self.columns, rotated.T
        return columns

    def after(self, step: Step) -> Basis:
        innovation, keep, gain = step
        columns = self._followed_by(innovation[None])
        return replace(self, columns=columns, shares=np.append(keep * self.shares, gain))

    def score(self, moments: Moments, centred: np.ndarray) -> tuple[float, float]:
        """The distance of one row, and the log-determinant."""
        _, scale, loading = moments.shrink()
        columns, known = self._followed_by(centred[None]), self.columns.shape[1]
        return woodbury.score_column(self.bands, columns, self.shares, known, scale, loading[0])

    def advance(
        self, moments: Moments, rows: np.ndarray, weights: np.ndarray, out: np.ndarray
    ) -> tuple[Basis, int]:
        """Absorb rows into `moments` while there is room and accuracy, and count them.

        Unless `out` is empty it gets each row's distance plus log-determinant.
        """
        rows, options = rows[: self.room], moments.options
        innovations, log = np.empty(rows.shape), np.empty((len(rows), 4))
        state, recipe, forgetting = moments.arrays(), options.recipe, options.forgetting
        count = woodbury.log_steps(
            state, recipe, forgetting, self.floor, rows, weights, innovations, log
        )
        if not count:
            return self, 0
        moments.steps += count
        columns = self._followed_by(innovations[:count])
        shares = np.append(self.shares, np.zeros(count))
        woodbury.replay(self.bands, columns, shares, log[:count], out)
        return replace(self, columns=columns, shares=shares), count

    @classmethod
    def from_state(cls, p: int, state: Mapping[str, Any]) -> Basis:
        columns = saved_array(state, "columns", p, None)
        if columns.shape[1] > capacity(p):
            raise ValueError(f"the saved basis holds more than {capacity(p)} rows")
        return cls(
            saved_array(state, "reflectors", p - 1, p - 1),
            saved_array(state, "taus", p - 1),
            saved_array(state, "bands", 2, p),
            columns,
            saved_array(state, "shares", columns.shape[1] + 1),
            saved_array(state, "least", 1),
        )


class LazyBasis:
    """A basis that is worked out only when a score needs it, so that updates alone pay nothing.

    Where it starts depends on the updates only. So its bits are the same whenever it is worked out,
    and asking for a score changes no later answer.
    """

    def __init__(self, start: Basis | Moments, steps: tuple[Step, ...] = ()) -> None:
        self._recipe = start, steps  # one attribute, so that threads see both parts change at once

    @property
    def room(self) -> int:
        start, steps = self._recipe
        room = start.room if isinstance(start, Basis) else capacity(start.options.n_features)
        return room - len(steps)

    def after(self, step: Step) -> LazyBasis:
        start, steps = self._recipe
        return LazyBasis(start, (*steps, step))

    def get(self) -> Basis:
        start, steps = self._recipe
        basis = reduce(Basis.after, steps, start if isinstance(start, Basis) else Basis.of(start))
        self._recipe = basis, ()
        return basis
