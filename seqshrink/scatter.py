"""The off-diagonal part of a covariance C, held as a matrix or as the few rows that make it.

All products go through SciPy's BLAS: NumPy ships another, and their thread pools fight.
BLAS is column-major, so it is handed transposes, which cost nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seqshrink.checks import require_matrix
from seqshrink.linalg import blas


def inner_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right.T"""
    if left.size == 0 or right.size == 0:
        return np.zeros((len(left), len(right)))
    if len(left) == 1:
        return blas.dgemv(1.0, right.T, left[0], trans=1)[None]
    return blas.dgemm(1.0, right.T, left.T, trans_a=1).T


def _squared_norm(matrix: np.ndarray) -> float:
    return blas.ddot(matrix.ravel(), matrix.ravel()) if matrix.size else 0.0


def _add_outer_products(lower: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Add rowsᵀ·rows below the diagonal, in place."""
    if len(rows):
        lower = blas.dsyrk(1.0, rows.T, beta=1.0, c=lower.T, overwrite_c=True).T
        lower.ravel()[:: len(lower) + 1] = 0
    return lower


@dataclass
class Dense:
    """The entries of C below the diagonal, with zeros elsewhere."""

    lower: np.ndarray

    def dense(self) -> Dense:
        return self

    def times(self, vector: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """(C − diag C)·vector"""
        return blas.dsymv(1.0, self.lower.T, vector)

    def norm(self, variances: np.ndarray) -> float:
        """‖C − diag C‖²"""
        return 2 * _squared_norm(self.lower)

    def plus(self, share: float, rows: np.ndarray) -> Dense:
        """share·C + rowsᵀ·rows"""
        return Dense(_add_outer_products(share * self.lower, rows))


@dataclass
class Rows:
    """C = rowsᵀ·rows, with gram = rows·rowsᵀ: the form for n ≪ p. Never changed in place."""

    rows: np.ndarray
    gram: np.ndarray

    @classmethod
    def empty(cls, p: int) -> Rows:
        return cls(np.empty((0, p)), np.empty((0, 0)))

    def dense(self) -> Dense:
        p = self.rows.shape[1]
        require_matrix(p)
        return Dense(_add_outer_products(np.zeros((p, p)), self.rows))

    def times(self, vector: np.ndarray, variances: np.ndarray) -> np.ndarray:
        if not len(self.rows):
            return np.zeros_like(vector)
        along = inner_products(vector[None], self.rows)[0]
        return blas.dgemv(1.0, self.rows.T, along) - variances * vector

    def norm(self, variances: np.ndarray) -> float:
        return max(_squared_norm(self.gram) - _squared_norm(variances), 0.0)

    def plus(self, share: float, rows: np.ndarray) -> Rows:
        old = len(self.rows)
        stacked = np.empty((old + len(rows), rows.shape[1]))
        np.multiply(self.rows, np.sqrt(share), out=stacked[:old])
        stacked[old:] = rows
        gram = np.empty((len(stacked), len(stacked)))
        gram[:old, :old] = share * self.gram
        gram[old:] = inner_products(rows, stacked)
        gram[:old, old:] = gram[old:, :old].T
        return Rows(stacked, gram)


Scatter = Dense | Rows


def extend(scatter: Scatter, share: float, rows: np.ndarray, most_rows: int) -> Scatter:
    """share·C + rowsᵀ·rows, as a matrix once it would take more than `most_rows` rows."""
    if isinstance(scatter, Rows) and len(scatter.rows) + len(rows) > most_rows:
        lower = scatter.dense().lower
        if len(scatter.rows):
            lower *= share
        return Dense(_add_outer_products(lower, rows))
    return scatter.plus(share, rows)


def mix(
    first: Scatter, second: Scatter, shares: tuple[float, float], row: np.ndarray, most_rows: int
) -> Scatter:
    """shares[0]·first + shares[1]·second + row·rowᵀ"""
    if isinstance(second, Rows):
        rows = np.vstack([np.sqrt(shares[1]) * second.rows, row])
        return extend(first, shares[0], rows, most_rows)
    lower = first.dense().plus(shares[0], row[None]).lower
    return Dense(blas.daxpy(second.lower.ravel(), lower.ravel(), a=shares[1]).reshape(lower.shape))
