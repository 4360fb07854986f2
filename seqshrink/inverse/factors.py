"""Factorisations of one estimate, made when someone asks and kept until the next row."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from seqshrink.checks import require_matrix, singular
from seqshrink.linalg import lapack
from seqshrink.moments import Moments
from seqshrink.scatter import Rows, inner_products
from seqshrink.spectrum import Spectrum, eigenpairs

# With no loading, a pivot that keeps less than this share of its variance is rounding error.
SMALLEST_PIVOT = 1e-12
# A rotation or an explicit inverse loses up to this factor of accuracy, and Cholesky's does not.
LARGEST_CONDITION = 1e7
LOG_2PI = math.log(2 * math.pi)


def log_density(distances: np.ndarray, logdet: float | np.ndarray, p: int) -> np.ndarray:
    return -0.5 * (distances + logdet + p * LOG_2PI)


def lower_estimate(moments: Moments, scale: float, loading: np.ndarray) -> np.ndarray:
    """The lower triangle of scale·C + diag(loading)."""
    lower = scale * moments.scatter.dense().lower
    lower.ravel()[:: len(lower) + 1] = scale * moments.variances + loading
    return lower


def covariance(moments: Moments) -> np.ndarray:
    if not moments.is_linear:
        return mirrored(Spectrum.of(moments).covariance(moments.options.ridge))
    return mirrored(lower_estimate(moments, *moments.shrink()[1:]))


def intensity(moments: Moments) -> float:
    """λ or, for nonlinear shrinkage, the λ that comes nearest to it."""
    return float(moments.shrink()[0]) if moments.is_linear else Spectrum.of(moments).intensity


def mirrored(triangle: np.ndarray) -> np.ndarray:
    full = np.add(triangle, triangle.T, order="C")
    full.ravel()[:: len(full) + 1] = triangle.diagonal()
    return full


def _cholesky(lower: np.ndarray) -> np.ndarray | None:
    """U with UᵀU = the matrix, which is overwritten. None unless it is positive definite."""
    upper, info = lapack.dpotrf(lower.T, overwrite_a=True, clean=False)
    return None if info else upper


def _solve(upper: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """rows·(UᵀU)⁻¹. Older releases of SciPy refuse an empty block."""
    return lapack.dpotrs(upper, rows.T)[0].T if len(rows) else rows.copy()


def _half_solve(upper: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """rows·U⁻¹"""
    return lapack.dtrtrs(upper, rows.T, trans=1)[0].T if len(rows) else rows.copy()


def _logdet(upper: np.ndarray) -> float:
    return 2 * float(np.log(upper.diagonal()).sum())


def _squared_lengths(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


class Factor(ABC):
    """Answers questions about one estimate Σ. All methods take centred rows."""

    def __init__(self, moments: Moments) -> None:
        _, self.scale, self.loading = moments.shrink()

    @property
    @abstractmethod
    def logdet(self) -> float: ...

    @abstractmethod
    def precision(self) -> np.ndarray:
        """A new array that holds Σ⁻¹."""

    @abstractmethod
    def solve(self, rows: np.ndarray) -> np.ndarray:
        """rows·Σ⁻¹"""

    def distances(self, rows: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", rows, self.solve(rows))

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Divide by the root of the loading, then apply the symmetric inverse root of the rest."""
        return inner_products(rows, self._whitener)

    @cached_property
    def _whitener(self) -> np.ndarray:
        units = np.sqrt(self.loading) if self.loading.all() else np.ones_like(self.loading)
        values, vectors = eigenpairs(units[:, None] * self.precision() * units)
        return inner_products(vectors * np.sqrt(np.maximum(values, 0)), vectors) / units


class Cholesky(Factor):
    """The estimate as a p×p matrix."""

    def __init__(self, moments: Moments) -> None:
        super().__init__(moments)
        upper = _cholesky(lower_estimate(moments, self.scale, self.loading))
        if upper is None or (
            self.loading[0] == 0
            and (upper.diagonal() ** 2 < SMALLEST_PIVOT * self.scale * moments.variances).any()
        ):
            raise singular()
        self.upper = upper

    @property
    def logdet(self) -> float:
        return _logdet(self.upper)

    def precision(self) -> np.ndarray:
        return mirrored(lapack.dpotri(self.upper)[0])

    def solve(self, rows: np.ndarray) -> np.ndarray:
        return _solve(self.upper, rows)

    def distances(self, rows: np.ndarray) -> np.ndarray:
        return _squared_lengths(_half_solve(self.upper, rows))


class LowRank(Factor):
    """Σ = D + scale·RᵀR for a few rows R, through the small matrix K = I + scale·RD⁻¹Rᵀ.

    Woodbury's identity gives the inverse, and the determinant lemma |Σ| = |D||K|.
    """

    def __init__(self, moments: Moments, scatter: Rows) -> None:
        super().__init__(moments)
        if not self.loading.all():
            raise singular()
        if not len(scatter.rows):  # older releases of SciPy refuse empty matrices
            scatter = Rows(np.zeros((1, len(self.loading))), np.zeros((1, 1)))
        self.rows = scatter.rows
        if moments.options.diagonal:
            self.gram = self.scale * inner_products(self.rows / self.loading, self.rows)
        else:
            self.gram = self.scale / self.loading[0] * scatter.gram
        upper = _cholesky(self.gram + np.eye(len(self.gram)))
        if upper is None:
            raise singular()
        self.upper = upper

    @property
    def logdet(self) -> float:
        return float(np.log(self.loading).sum()) + _logdet(self.upper)

    def precision(self) -> np.ndarray:
        require_matrix(len(self.loading))
        return mirrored(np.tril(self.solve(np.eye(len(self.loading)))))

    def solve(self, rows: np.ndarray) -> np.ndarray:
        along = inner_products(rows / self.loading, self.rows)
        along = _solve(self.upper, self.scale * along)
        return (rows - along @ self.rows) / self.loading

    def distances(self, rows: np.ndarray) -> np.ndarray:
        scaled = rows / self.loading
        along = _half_solve(self.upper, inner_products(scaled, self.rows))
        explained = self.scale * _squared_lengths(along)
        return np.maximum(np.einsum("ij,ij->i", rows, scaled) - explained, 0)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        along = inner_products(rows / self.loading, self.rows)
        return (rows - along @ self._whitener @ self.rows) / np.sqrt(self.loading)

    @cached_property
    def _whitener(self) -> np.ndarray:
        # (I + BᵀB)^-½ = I − Bᵀ·f(BBᵀ)·B, where f(x) = 1 / (r(1 + r)) and r = √(1 + x).
        values, vectors = eigenpairs(self.gram)
        roots = np.sqrt(1 + np.maximum(values, 0))
        return inner_products(vectors * (self.scale / (roots * (1 + roots))), vectors)


class Spectral(Factor):
    """Nonlinear shrinkage, from the eigenvectors that it needs anyway."""

    def __init__(self, spectrum: Spectrum, ridge: float) -> None:
        self.units, self.vectors = spectrum.units, spectrum.vectors
        self.values, self.rest = spectrum.values + ridge, spectrum.rest + ridge
        self.others = len(self.units) - len(self.values)

    @property
    def logdet(self) -> float:
        logs = np.log(self.values).sum() + 2 * np.log(self.units).sum()
        return float(logs + self.others * math.log(self.rest))

    def _power(self, rows: np.ndarray, power: float) -> np.ndarray:
        """The rows in the spectrum's units, times that power of its matrix."""
        rows, rest = rows / self.units, self.rest**power if self.others else 0.0
        along = inner_products(rows, self.vectors) * (self.values**power - rest)
        return rest * rows + inner_products(along, self.vectors.T)

    def precision(self) -> np.ndarray:
        require_matrix(len(self.units))
        return mirrored(np.tril(self.solve(np.eye(len(self.units)))))

    def solve(self, rows: np.ndarray) -> np.ndarray:
        return self._power(rows, -1) / self.units

    def distances(self, rows: np.ndarray) -> np.ndarray:
        if self.others:
            return _squared_lengths(self.whiten(rows))
        along = inner_products(rows / self.units, self.vectors)
        return _squared_lengths(along / np.sqrt(self.values))

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        return self._power(rows, -0.5)


class RidgedSpectral(Cholesky):
    """With the diagonal target, a ridge does not share the eigenvectors of nonlinear shrinkage."""

    def __init__(self, spectrum: Spectrum, ridge: float) -> None:
        upper = _cholesky(spectrum.covariance(ridge))
        if upper is None:
            raise singular()
        self.upper, self.loading = upper, spectrum.units**2 + ridge


class GivenPrecision(Factor):
    """An inverse that one of the paper's rules has carried along."""

    def __init__(self, moments: Moments, precision: np.ndarray) -> None:
        super().__init__(moments)
        self._precision = precision

    @cached_property
    def logdet(self) -> float:
        """NaN once an unguarded rule has lost positive definiteness."""
        upper = _cholesky(self.precision())
        return math.nan if upper is None else -_logdet(upper)

    def precision(self) -> np.ndarray:
        return np.array(self._precision)

    def solve(self, rows: np.ndarray) -> np.ndarray:
        return inner_products(rows, self._precision)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        return np.full_like(rows, np.nan) if math.isnan(self.logdet) else super().whiten(rows)


def factorise(moments: Moments) -> Factor:
    if not moments.is_linear:
        options = moments.options
        kind = RidgedSpectral if options.diagonal and options.ridge else Spectral
        return kind(Spectrum.of(moments), options.ridge)
    if isinstance(moments.scatter, Rows) and moments.most_rows:
        return LowRank(moments, moments.scatter)
    return Cholesky(moments)
