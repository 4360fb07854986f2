"""Nonlinear shrinkage: the sample's eigenvectors, with each eigenvalue shrunk by its own amount.

The formula is the quadratic-inverse shrinkage of O. Ledoit and M. Wolf, "Quadratic shrinkage for
large covariance matrices" (Bernoulli, 2022). It reads only S and n, so the running moments serve.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from seqshrink.checks import require_matrix
from seqshrink.intensity import FIXED, bessel, target_diagonal
from seqshrink.linalg import blas
from seqshrink.moments import UNIT, Moments
from seqshrink.scatter import Rows, inner_products

SMALLEST_EIGENVALUE = 1e-13  # as a share of the largest; anything less is rounding error
BANDWIDTH_POWER = 0.35  # the authors' choice
_STEIN_ROWS = 256  # eigenvalues smoothed at a time, which bounds the memory


def eigenpairs(lower: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues, and eigenvectors in columns. SciPy 1.13's "evd" refuses one row."""
    from scipy.linalg import eigh

    return eigh(lower, driver="evd" if len(lower) > 1 else "ev", check_finite=False)


def stein_shrinker(values: np.ndarray, ratio: float, p: int) -> np.ndarray:
    """θ + i·Hθ, the smoothed Stein shrinker and its conjugate, at each of the eigenvalues.

    With x = 1/λ, its terms xⱼ·(xⱼ − xᵢ + i·h·xⱼ) / ((xⱼ − xᵢ)² + h²xⱼ²) are 1 / (1 − λⱼ/λᵢ − i·h).
    """
    bandwidth = (min(ratio, 1 / ratio) ** 2 / p) ** BANDWIDTH_POWER
    parts = np.array_split(values[:, None], 1 + len(values) // _STEIN_ROWS)
    return np.concatenate([(1 / (1 - 1j * bandwidth - values / own)).mean(axis=1) for own in parts])


def quadratic_inverse(values: np.ndarray, p: int, degrees: float) -> tuple[np.ndarray, float]:
    """What the ascending, positive eigenvalues become, and what those of 0 become.

    The trace is yet to be restored.
    """
    whole = round(degrees)
    if whole <= len(values) and whole < p:
        top, ratio = values[-whole:], p / whole
        shrunk = top / np.abs(stein_shrinker(top, ratio, p)) ** 2
        return shrunk, 1 / ((ratio - 1) * np.mean(1 / top))
    ratio = min(len(values) / degrees, 1)
    shrunk = values / np.abs(1 - ratio + ratio * stein_shrinker(values, ratio, len(values))) ** 2
    # The authors have no zeros here. Rows confined to a subspace are shrunk within it, and what is
    # left outside it fades as 1/n.
    return shrunk, ratio * shrunk.min()


def unequally_weighted(
    values: np.ndarray, p: int, degrees: float, rows: float
) -> tuple[np.ndarray, float]:
    """The same where weights differ. `rows` is what `degrees` would be if they did not.

    Weights spread the small eigenvalues further than the formula allows for, so only the largest
    follow it. The others share the true variance averaged over the eigenvectors in proportion to
    1 / (λ + μ)², for the least μ of the largest. With s = Σ λ / (λ + μ), the Marchenko-Pastur
    equation for weights w gives that average as Θ′(s)·Σ λ/(λ + μ)² / Σ 1/(λ + μ)², where
    s = Σ wΘ / (1 + wΘ). The form taken for Θ′ is exact for equal and for exponential weights.
    """
    count, trace, rows = _trusted(degrees), values.sum(), max(rows, len(values))
    stein = stein_shrinker(values, p / degrees, p)[-count:]
    shrunk = values[-count:] / np.abs(1 - len(values) / degrees * (1 - stein)) ** 2
    level = values[-count]
    shares = level / (values + level)
    average = values @ shares**2 / (shares @ shares + p - len(values))
    log_slope = -2 * rows / degrees * np.log1p(-(1 - shares).sum() / rows)
    rest = np.exp(min(np.log(average) + log_slope, np.log(trace / p)))
    return np.maximum(shrunk * ((trace - rest * (p - count)) / shrunk.sum()), rest), rest


def _trusted(degrees: float) -> int:
    """How many eigenvalues follow the formula under unequal weights, as simulations suggest."""
    return max(round(degrees / 2), 1)


def _shrink(moments: Moments, sample: np.ndarray) -> tuple[np.ndarray, float]:
    p, values = moments.options.n_features, sample[sample > SMALLEST_EIGENVALUE * sample[-1]]
    degrees, rows = max(moments.n - moments.means, 1), moments.steps - moments.means
    unequal = moments.scalars[UNIT] != 1 and degrees < rows * (1 - 1e-9)
    if unequal and _trusted(degrees) < len(values):
        return unequally_weighted(values, p, degrees, rows)
    return quadratic_inverse(values, p, degrees)


@dataclass(frozen=True)
class Spectrum:
    """Σ − ridge·I = D·(VᵀΔV + rest·(I − VᵀV))·D, for Δ = diag(values) and D = diag(units)."""

    units: np.ndarray  # ones, or the standard deviations for the diagonal target
    vectors: np.ndarray  # V: orthonormal rows, which need not span all features
    values: np.ndarray
    rest: float
    intensity: float  # the λ whose linear estimate is nearest to this one

    @classmethod
    def of(cls, moments: Moments) -> Spectrum:
        """The rows must have some spread."""
        options, p = moments.options, moments.options.n_features
        units = np.ones(p)
        if options.diagonal:
            units = np.sqrt(target_diagonal((FIXED, 1.0, True, 0.0, 0.0), moments.variances))
        sample, vectors = _decompose(moments, units)
        sample *= bessel(moments.n, moments.means * options.ddof)
        shrunk, rest = _shrink(moments, sample)
        values = np.append(np.full(p - len(shrunk), rest), shrunk)
        restore = sample.sum() / values.sum()
        values *= restore
        spread = np.append(np.zeros(p - len(sample)), sample) - values.mean()
        kept = spread @ (values - values.mean()) / (spread @ spread) if spread.any() else 0.0
        intensity = min(max(1 - float(kept), 0.0), 1.0)
        return cls(units, vectors, values[-len(vectors) :], rest * restore, intensity)

    def covariance(self, ridge: float) -> np.ndarray:
        """The lower triangle of Σ."""
        p = len(self.units)
        require_matrix(p)
        rest = self.rest if len(self.vectors) < p else 0.0
        scaled = self.vectors * self.units
        lower = np.tril(blas.dgemm(1.0, scaled.T * (self.values - rest), scaled))
        lower[np.diag_indices(p)] += rest * self.units**2 + ridge
        return lower


def _decompose(moments: Moments, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues of C in these units, and eigenvectors in rows.

    While the moments hold rows in place of a matrix, those of eigenvalue 0 are left out.
    """
    scatter = moments.scatter
    if not isinstance(scatter, Rows):
        lower = scatter.lower + np.diag(moments.variances)
        values, vectors = eigenpairs(lower / units / units[:, None])
        return np.maximum(values, 0), vectors.T
    rows = scatter.rows / units
    gram = inner_products(rows, rows) if moments.options.diagonal else scatter.gram
    values, mixes = eigenpairs(gram)
    real = values > SMALLEST_EIGENVALUE * values[-1]
    return values[real], blas.dgemm(1.0, rows.T, mixes[:, real] / np.sqrt(values[real])).T
