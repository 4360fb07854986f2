"""The pooled scatter of tied Gaussians, whole or diagonal, and held-out distances under it.

It may be thousands of columns wide, so the whole matrix is a packed triangle of float32.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from seqshrink.checks import is_array
from seqshrink.gaussians.leave_out import HeldOut, Products, diagonal_to_all, distances_to_all
from seqshrink.linalg import lapack

# In float32, what remains of the determinant without a row must be well above the rounding.
LEAST_REMAINDER = 1e-4


class TiedModel(NamedTuple):
    """Means under Σ = scale·scatter + loading·I, and the rows to be held out from them.

    In a distance, the first `head` columns count for `head_share`, and the others given those.
    """

    held: HeldOut
    residuals: np.ndarray  # of the held-out rows, about their own means
    means: np.ndarray
    scale: float
    loading: float
    head: int = 0
    head_share: float = 1.0


@dataclass(frozen=True)
class PackedScatter:
    """A float32 triangle, in LAPACK's rectangular full packed form."""

    values: np.ndarray
    width: int

    @classmethod
    def empty(cls, width: int) -> Self:
        return cls(np.zeros(width * (width + 1) // 2, np.float32), width)

    @classmethod
    def from_state(cls, values: np.ndarray, width: int) -> Self:
        if not is_array(values, np.float32, (width * (width + 1) // 2,)):
            raise ValueError(f"the saved scatter is not a triangle of {width} columns")
        return cls(values, width)

    def unpacked(self) -> np.ndarray:
        lower = np.tril(lapack.stfttr(self.width, self.values, uplo="L")[0]).astype(np.float64)
        return lower + np.tril(lower, -1).T

    def plus(self, rows: np.ndarray, other: Self | None = None) -> "PackedScatter":
        """With the outer products of these float32 rows, and another scatter."""
        values = np.array(self.values) if other is None else self.values + other.values
        if len(rows):
            values = lapack.ssfrk(
                self.width, len(rows), 1.0, rows.T, 1.0, values, uplo="L", overwrite_c=True
            )
        return PackedScatter(values, self.width)

    @property
    def trace(self) -> float:
        return float(self.values[self._diagonal].sum(dtype=np.float64))

    @property
    def _diagonal(self) -> np.ndarray:
        """The packed form holds two triangles, whose diagonals lie side by side."""
        odd, half = self.width % 2, np.arange((self.width + 1) // 2)
        first = half * (self.width + 2 - odd)
        return np.concatenate([first, first[1:] - 1 if odd else first + 1])

    def factor(self, model: TiedModel) -> "PackedFactor | None":
        """None where the loading is too small for float32."""
        matrix = self.values * np.float32(model.scale)
        matrix[self._diagonal] += model.loading
        factor, failed = lapack.spftrf(self.width, matrix, uplo="L", overwrite_a=True)
        if failed:
            return None
        result = PackedFactor(model, factor)
        return result if result.is_accurate else None


class PackedFactor:
    """Cholesky's factor whitens the head first, so the rest is the tail given the head."""

    def __init__(self, model: TiedModel, factor: np.ndarray) -> None:
        held, residuals, means, scale, _, head, self._head_share = model
        stacked = np.vstack([means, residuals], dtype=np.float32)
        white = lapack.stfsm(1.0, factor, stacked.T, uplo="L").T.astype(np.float64)
        means, residuals = white[: len(means)], white[len(means) :]
        self._held, self._removed, self._factor = held, scale * held.masses, factor
        self._whole, self._head = (
            Products.of(np.square(u).sum(axis=1), u, held.sample.labels, m, m)
            for u, m in ((residuals, means), (residuals[:, :head], means[:, :head]))
        )
        self._weighted = means * np.where(np.arange(means.shape[1]) < head, self._head_share, 1)
        self.lengths = (self._weighted * means).sum(axis=1)
        leverages = self._removed * self._whole.uu
        self.is_accurate = bool((1 - leverages > LEAST_REMAINDER).all())

    def held_out(self, trust: np.ndarray) -> np.ndarray:
        """Squared distances (rows, classes), each without its row."""
        whole, head = (
            distances_to_all(self._held, products, self._removed, trust)[0]
            for products in (self._whole, self._head)
        )
        return whole - (1 - self._head_share) * head

    def slopes(self) -> np.ndarray:
        """(classes, width). A distance is lengths − 2·slopes·row, plus a shared term."""
        weighted = self._weighted.T.astype(np.float32)
        return lapack.stfsm(1.0, self._factor, weighted, uplo="L", trans="T").T


@dataclass(frozen=True)
class DiagonalScatter:
    values: np.ndarray
    width: int

    @classmethod
    def empty(cls, width: int) -> Self:
        return cls(np.zeros(width), width)

    @classmethod
    def from_state(cls, values: np.ndarray, width: int) -> Self:
        if not is_array(values, np.float64, (width,)) or values.min() < 0:
            raise ValueError(f"the saved scatter is not {width} variances")
        return cls(values, width)

    def unpacked(self) -> np.ndarray:
        return self.values

    def plus(self, rows: np.ndarray, other: Self | None = None) -> "DiagonalScatter":
        values = self.values + np.square(rows).sum(axis=0, dtype=np.float64)
        return DiagonalScatter(values if other is None else values + other.values, self.width)

    @property
    def trace(self) -> float:
        return float(self.values.sum())

    def factor(self, model: TiedModel) -> "DiagonalFactor":
        return DiagonalFactor(model, model.scale * self.values + model.loading)


class DiagonalFactor:
    """As `PackedFactor`, where the tail does not depend on the head."""

    def __init__(self, model: TiedModel, variances: np.ndarray) -> None:
        self._model, self._variances = model, variances
        self.lengths = (self.slopes() * model.means).sum(axis=1)

    def held_out(self, trust: np.ndarray) -> np.ndarray:
        held, residuals, means, scale, _, head, head_share = self._model

        def distances(part: slice) -> np.ndarray:
            arrays = residuals[:, part], means[:, part], self._variances[part]
            return diagonal_to_all(held, *arrays, scale * held.masses, trust)[0]

        return head_share * distances(slice(head)) + distances(slice(head, None))

    def slopes(self) -> np.ndarray:
        slopes = self._model.means / self._variances
        slopes[:, : self._model.head] *= self._model.head_share
        return slopes
