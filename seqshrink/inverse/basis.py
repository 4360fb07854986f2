"""A reused basis with a low-rank correction: exact scores without a factorisation for each row.

With the identity target the estimate is a multiple of I + r·M, where M gains one outer product a
row and the ratio r drifts with λ. An orthogonal Q that makes M tridiagonal does so for every r.
Woodbury's identity adds the k rows since, through a k×k Cholesky factor that grows by one row at a
time. That factor depends on r, so it is kept for eight values of r, and scores are interpolated
between them as in `sweep`. A row costs O(p² + pk), and an O(p³) reduction in k rows renews Q.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from seqshrink.checks import saved_array
from seqshrink.compiler import jitable
from seqshrink.inverse.factors import LARGEST_CONDITION, lower_estimate
from seqshrink.linalg import lapack
from seqshrink.moments import OFF_NORM, Moments

REDUCTION_BLOCK = 16  # columns at a time; LAPACK's own choice is a tenth slower
LONGEST_CALL = 128  # rows, since a compiled loop cannot be interrupted
SMALLEST_SHARE = 1e-4  # once T is so small a part of C, the correction would cancel digits
NODES = 8  # values of r, one for each of `kernels.lanes`
# Entries of the header. The nodes lie about a MIDDLE z = log(1 + CEILING·r), and SPENT is the cost
# of moving them so far. Then come r and log |I + r·M| for each node, and a root for each row.
COUNT, SHARE, LEAST, CEILING, MIDDLE, SPENT, RATIOS = range(7)
LOGDETS, ROOTS = RATIOS + NODES, RATIOS + 2 * NODES

_CATCHING_UP = threading.Lock()


def kernels() -> Any:
    """They are imported late, as they bring in numba."""
    from seqshrink.inverse.kernels import woodbury

    return woodbury


def capacity(p: int) -> int:
    """Rows between renewals. It balances p³/k for the reduction against pk for the correction.

    It is a multiple of four, since `woodbury` reads so many rows at a time.
    """
    return 8 * min(8 + p // 28, 80)


def lazy_capacity(p: int) -> int:
    """The same where it is not known how often the nodes move, at a cost of pk² each time."""
    return 10 + round(1.5 * p ** (2 / 3))


@jitable
def frobenius(variances: np.ndarray, off_norm: float) -> float:
    return math.sqrt(off_norm + (variances * variances).sum())


@jitable
def serves(scale: float, loading: float, norm: float, share: float, least: float) -> bool:
    """Whether a basis is accurate. The eigenvalues of C lie between share·least and `norm`."""
    floor = loading + scale * share * least
    return share >= SMALLEST_SHARE and scale * norm < LARGEST_CONDITION * floor


@jitable
def aligned_rows(count: int) -> np.ndarray:
    """Room for (count, NODES) values, with each row in one line of the cache."""
    room = np.empty((count + 1) * NODES)
    start = (64 - np.int64(room.ctypes.data) % 64) // 8
    return room[start : start + count * NODES].reshape(count, NODES)


def estimate_of(moments: Moments) -> tuple[float, float, float]:
    """The first three entries of a step in `woodbury`'s log."""
    _, scale, loading = moments.shrink()
    return scale, loading[0], frobenius(moments.variances, moments.scalars[OFF_NORM])


class Basis:
    """C = share·Q·(T + least·I + Σⱼ rootⱼ²·uⱼuⱼᵀ)·Qᵀ. Rows change it in place; questions do not.

    `reflectors` hold Q as LAPACK's Householder vectors. `bands` hold the diagonal of T, the entry
    to the left of each, and the vectors' factors. Neither changes.
    """

    def __init__(self, reflectors: np.ndarray, bands: np.ndarray) -> None:
        p, most = len(reflectors), capacity(len(reflectors))
        self.header = np.zeros(ROOTS + most)
        columns, tables = np.zeros((most, p)), np.zeros((2, p, NODES))
        factors = aligned_rows(most * (most + 1) // 2)
        self.arrays = self.header, reflectors, bands, columns, tables, factors

    @classmethod
    def of(cls, moments: Moments) -> Basis:
        p = moments.options.n_features
        matrix, bands = lower_estimate(moments, 1.0, np.zeros(p)), np.zeros((3, p))
        packed, diagonal, bands[1, 1:], bands[2, :-1], _ = lapack.dsytrd(
            matrix.T, lwork=p * REDUCTION_BLOCK, overwrite_a=True
        )
        reflectors = packed.T
        reflectors.ravel()[p :: p + 1] = 1  # the last entry of each vector, which LAPACK implies
        margin = 1e-9 * diagonal.max()
        least = lapack.dstebz(diagonal, bands[1, 1:], 2, 0, 0, 1, 1, margin, "E")[1][0]
        least = max(least - margin, 0.0)
        bands[0] = diagonal - least
        basis = cls(reflectors, bands)
        basis.header[SHARE], basis.header[LEAST] = 1, least
        return basis

    @property
    def count(self) -> int:
        return int(self.header[COUNT])

    def serves(self, estimate: tuple[float, ...]) -> bool:
        scale, loading, norm = estimate
        return serves(scale, loading, norm, self.header[SHARE], self.header[LEAST])

    def score(self, moments: Moments, centred: np.ndarray) -> tuple[float, float] | None:
        """The distance of a block of one row, and the log-determinant. None if inaccurate."""
        if not self.serves(estimate := estimate_of(moments)):
            return None
        return kernels().score(self.arrays, centred, np.array(estimate))

    def advance(
        self, moments: Moments, rows: np.ndarray, weights: np.ndarray, out: np.ndarray
    ) -> int:
        """Score and absorb rows into `moments` while there is room and accuracy, and count them."""
        rows, options = rows[:LONGEST_CALL], moments.options
        count = kernels().advance(
            moments.arrays(), options.recipe, options.forgetting, self.arrays, rows, weights, out
        )
        moments.steps += count
        return count

    def copy(self) -> Basis:
        twin, k = Basis(*self.arrays[1:3]), self.count
        for index, used in ((0, None), (3, k), (4, None), (5, k * (k + 1) // 2)):
            twin.arrays[index][:used] = self.arrays[index][:used]
        return twin

    def state(self) -> dict[str, np.ndarray]:
        header, reflectors, bands, columns = self.arrays[:4]
        parts = header[: ROOTS + self.count], reflectors, bands, columns[: self.count]
        names = "header", "reflectors", "bands", "columns"
        return {name: part.copy() for name, part in zip(names, parts, strict=True)}

    @classmethod
    def from_state(cls, p: int, state: Mapping[str, Any]) -> Basis:
        basis = cls(saved_array(state, "reflectors", p, p), saved_array(state, "bands", 3, p))
        k = len(columns := saved_array(state, "columns", None, p))
        header = saved_array(state, "header", ROOTS + k, finite=False)
        if not header[COUNT] == k <= capacity(p):
            raise ValueError("the saved basis miscounts its rows")
        basis.header[: ROOTS + k], basis.arrays[3][:k] = header, columns
        if header[CEILING]:
            kernels().factorise_nodes(basis.arrays)
        return basis


class LazyBasis:
    """A basis that is worked out only when a score needs it, so that updates alone pay nothing.

    Where it starts depends on the updates only. So its bits are the same whenever it is worked out,
    and asking for a score changes no later answer.
    """

    def __init__(self, start: Basis | Moments) -> None:
        self._start = start
        self._steps: list[tuple[np.ndarray, tuple[float, ...]]] = []

    @property
    def count(self) -> int:
        return len(self._steps) + (self._start.count if isinstance(self._start, Basis) else 0)

    def add(self, innovation: np.ndarray, step: tuple[float, ...]) -> None:
        self._steps.append((innovation, step))

    def get(self) -> Basis:
        with _CATCHING_UP:  # several threads may ask at once
            if not isinstance(self._start, Basis):
                self._start = Basis.of(self._start)
            while self._steps:
                innovation, step = self._steps.pop(0)
                if self._start.serves(step[:3]):
                    log = np.array([step])
                    kernels().replay(self._start.arrays, innovation[None].copy(), log, np.empty(1))
                else:
                    self._start.header[SHARE] = 0
            return self._start

    def copy(self) -> LazyBasis:
        with _CATCHING_UP:
            twin = LazyBasis(self._start.copy() if isinstance(self._start, Basis) else self._start)
            twin._steps = list(self._steps)
        return twin
