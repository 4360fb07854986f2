"""The scatter of all rows about their own classes' means, and the distances that it defines.

It has two forms: a whole matrix, and its diagonal.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from destin.checks import saved_array
from seqshrink.toolkit import HeldOut, Products, diagonal_to_all, distances_to_all

# In float32, what remains of the determinant without a probe must be well above the rounding.
LEAST_REMAINDER = 1e-4
# The head counts for less than the tail here, since each class's own Gaussian judges it again.
HEAD_SHARE = 0.4


class Question(NamedTuple):
    """Probes about their classes' means, and those means, under Σ = scale·scatter + loading·I."""

    held: HeldOut
    residuals: np.ndarray
    means: np.ndarray
    head: int
    scale: float
    loading: float


@dataclass(frozen=True)
class Matrix:
    """A float32 triangle, in LAPACK's rectangular full packed form."""

    values: np.ndarray
    width: int

    @classmethod
    def empty(cls, width: int) -> Self:
        return cls(np.zeros(width * (width + 1) // 2, np.float32), width)

    @classmethod
    def from_state(cls, values: np.ndarray, width: int) -> Self:
        return cls(saved_array(values, np.float32, width * (width + 1) // 2), width)

    def plus(self, rows: np.ndarray, other: Self | None = None) -> "Matrix":
        """With the outer products of these float32 rows, and another scatter."""
        values = np.array(self.values) if other is None else self.values + other.values
        if len(rows):
            values = lapack.ssfrk(
                self.width, len(rows), 1.0, rows.T, 1.0, values, uplo="L", overwrite_c=True
            )
        return Matrix(values, self.width)

    @property
    def trace(self) -> float:
        return float(self.values[self._diagonal].sum(dtype=np.float64))

    @property
    def _diagonal(self) -> np.ndarray:
        """The packed form holds two triangles, whose diagonals lie side by side."""
        odd, half = self.width % 2, np.arange((self.width + 1) // 2)
        first = half * (self.width + 2 - odd)
        return np.concatenate([first, first[1:] - 1 if odd else first + 1])

    def answer(self, question: Question) -> "MatrixAnswer | None":
        """None where the loading is too small for float32."""
        matrix = self.values * np.float32(question.scale)
        matrix[self._diagonal] += question.loading
        factor, failed = lapack.spftrf(self.width, matrix, uplo="L", overwrite_a=True)
        if failed:
            return None
        answer = MatrixAnswer(question, factor)
        return answer if answer.is_accurate else None


class MatrixAnswer:
    """Cholesky's factor whitens the head first, so the rest is the tail given the head."""

    def __init__(self, question: Question, factor: np.ndarray) -> None:
        held, residuals, means, head, scale, _ = question
        stacked = np.vstack([means, residuals], dtype=np.float32)
        white = lapack.stfsm(1.0, factor, stacked.T, uplo="L").T.astype(np.float64)
        means, residuals = white[: len(means)], white[len(means) :]
        self._held, self._removed, self._factor = held, scale * held.masses, factor
        self._whole, self._head = (
            Products.of(np.square(u).sum(axis=1), u, held.probes.labels, m, m)
            for u, m in ((residuals, means), (residuals[:, :head], means[:, :head]))
        )
        self._weighted = means * np.where(np.arange(means.shape[1]) < head, HEAD_SHARE, 1)
        self.lengths = (self._weighted * means).sum(axis=1)
        leverages = self._removed * self._whole.uu
        self.is_accurate = bool((1 - leverages > LEAST_REMAINDER).all())

    def held_out(self, trust: np.ndarray) -> np.ndarray:
        """Squared distances (probes, classes), each without its probe."""
        whole, head = (
            distances_to_all(self._held, products, self._removed, trust)[0]
            for products in (self._whole, self._head)
        )
        return whole - (1 - HEAD_SHARE) * head

    def slopes(self) -> np.ndarray:
        """(classes, width). A distance is lengths − 2·slopes·row, plus a shared term."""
        weighted = self._weighted.T.astype(np.float32)
        return lapack.stfsm(1.0, self._factor, weighted, uplo="L", trans="T").T


@dataclass(frozen=True)
class Diagonal:
    values: np.ndarray
    width: int

    @classmethod
    def empty(cls, width: int) -> Self:
        return cls(np.zeros(width), width)

    @classmethod
    def from_state(cls, values: np.ndarray, width: int) -> Self:
        if saved_array(values, np.float64, width).min() < 0:
            raise ValueError("the class nodes hold a negative variance")
        return cls(values, width)

    def plus(self, rows: np.ndarray, other: Self | None = None) -> "Diagonal":
        values = self.values + np.square(rows).sum(axis=0, dtype=np.float64)
        return Diagonal(values if other is None else values + other.values, self.width)

    @property
    def trace(self) -> float:
        return float(self.values.sum())

    def answer(self, question: Question) -> "DiagonalAnswer":
        return DiagonalAnswer(question, question.scale * self.values + question.loading)


class DiagonalAnswer:
    """As `MatrixAnswer`, where the tail does not depend on the head."""

    def __init__(self, question: Question, variances: np.ndarray) -> None:
        self._question, self._variances = question, variances
        self.lengths = (self.slopes() * question.means).sum(axis=1)

    def held_out(self, trust: np.ndarray) -> np.ndarray:
        held, residuals, means, head, scale, _ = self._question

        def distances(part: slice) -> np.ndarray:
            arrays = residuals[:, part], means[:, part], self._variances[part]
            return diagonal_to_all(held, *arrays, scale * held.masses, trust)[0]

        return HEAD_SHARE * distances(slice(head)) + distances(slice(head, None))

    def slopes(self) -> np.ndarray:
        slopes = self._question.means / self._variances
        slopes[:, : self._question.head] *= HEAD_SHARE
        return slopes
