"""Full and diagonal covariances: the arithmetic in which they differ.

A covariance is (p, p) if full and (p,) if diagonal, and so is its whitener W, for which
WᵀW = Σ⁻¹. Leading axes stack several.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from seqshrink.gaussians.diagonal import DiagonalUpdater, IdentityUpdater, Marginals
from seqshrink.linalg import lapack
from seqshrink.moments import Moments
from seqshrink.updater import ShrinkageUpdater

NARROW = 32  # up to this width NumPy inverts a factor, so that destin predicts without SciPy

Member = ShrinkageUpdater | DiagonalUpdater
Statistics = Any  # the sufficient statistics of a member: `Moments` or `Marginals`


@dataclass(frozen=True)
class Full:
    axes = 2

    def updater(
        self, width: int, ridge: float, intensity: float | None, options: dict[str, Any]
    ) -> Member:
        return ShrinkageUpdater(width, ridge=ridge, **options)

    def saved_updater(self, state: Mapping[str, Any], intensity: float | None) -> Member:
        return ShrinkageUpdater._from_state(state)

    def saved_statistics(self, state: Mapping[str, Any], blank: Any) -> Statistics:
        return Moments.from_state(blank._options, state)

    def estimate(self, member: Any) -> np.ndarray:
        """A member's Σ. The paper's rules are judged by the inverse that they have carried."""
        exact = member._options.inverse == "exact"
        return member.covariance if exact else np.linalg.inv(member.precision)

    def sample_covariance(self, statistics: Statistics, columns: np.ndarray) -> np.ndarray:
        """C over some columns, with no shrinkage and no Bessel's correction."""
        lower = statistics.scatter.dense().lower
        if len(columns) < len(lower):
            lower = lower[columns][:, columns]
        covariance = lower + lower.T
        np.fill_diagonal(covariance, statistics.variances[columns])
        return covariance

    def gram(self, rows: np.ndarray) -> np.ndarray:
        return rows.T @ rows

    def outer(self, vectors: np.ndarray) -> np.ndarray:
        return vectors[..., :, None] * vectors[..., None, :]

    def diagonal(self, covariances: np.ndarray) -> np.ndarray:
        return covariances.diagonal(axis1=-2, axis2=-1)

    def eigenvalues(self, covariances: np.ndarray) -> np.ndarray:
        return np.maximum(np.linalg.eigvalsh(covariances), 0)

    def shrunk(self, covariance: np.ndarray, scale: float, loading: Any) -> np.ndarray:
        """scale·C + diag(loading)"""
        estimate = scale * covariance
        estimate.flat[:: len(covariance) + 1] += loading
        return estimate

    def whitener(self, covariance: np.ndarray) -> np.ndarray:
        """The inverse of Cholesky's factor, which is lower-triangular."""
        factor = np.linalg.cholesky(covariance)
        if len(factor) <= NARROW:  # an upper triangle needs no pivots, so its zeros stay exact
            return np.linalg.inv(factor.T).T
        return lapack.dtrtri(factor.T)[0].T

    def covariance(self, whitener: np.ndarray) -> np.ndarray:
        return self.gram(np.linalg.inv(whitener).T)

    def whiten(self, whiteners: np.ndarray, centred: np.ndarray) -> np.ndarray:
        """(K, n, p) rows, each stack by its own whitener."""
        return centred @ whiteners.swapaxes(-1, -2)

    def solve(self, whiteners: np.ndarray, white: np.ndarray) -> np.ndarray:
        """Σ⁻¹·z, from rows z that are already whitened."""
        return white @ whiteners

    def precisions(self, whiteners: np.ndarray) -> np.ndarray:
        """The diagonal of Σ⁻¹: one over each column's variance, given all the other columns."""
        return np.einsum("...ij,...ij->...j", whiteners, whiteners)

    def blocks(self, terms: np.ndarray) -> np.ndarray:
        """Sum (…, p) terms over each block of columns whose covariance is estimated as one."""
        return terms.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Diagonal:
    """The methods mean what those of `Full` mean."""

    axes = 1
    _updater = DiagonalUpdater

    def updater(
        self, width: int, ridge: float, intensity: float | None, options: dict[str, Any]
    ) -> Member:
        return self._updater(width, ridge, intensity or 0.0)

    def saved_updater(self, state: Mapping[str, Any], intensity: float | None) -> Member:
        return self._updater._from_state(state, intensity or 0.0)

    def saved_statistics(self, state: Mapping[str, Any], blank: Any) -> Statistics:
        return Marginals.from_state(state, blank.n_features)

    def estimate(self, member: Any) -> np.ndarray:
        return member.variances

    def sample_covariance(self, statistics: Statistics, columns: np.ndarray) -> np.ndarray:
        return statistics.variances[columns]

    def gram(self, rows: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->j", rows, rows)

    def outer(self, vectors: np.ndarray) -> np.ndarray:
        return vectors * vectors

    def diagonal(self, covariances: np.ndarray) -> np.ndarray:
        return covariances

    eigenvalues = blocks = diagonal

    def shrunk(self, covariance: np.ndarray, scale: float, loading: Any) -> np.ndarray:
        return scale * covariance + loading

    def whitener(self, covariance: np.ndarray) -> np.ndarray:
        return covariance**-0.5

    def covariance(self, whitener: np.ndarray) -> np.ndarray:
        return whitener**-2.0

    def whiten(self, whiteners: np.ndarray, centred: np.ndarray) -> np.ndarray:
        return centred * whiteners[..., None, :]

    solve = whiten

    def precisions(self, whiteners: np.ndarray) -> np.ndarray:
        return whiteners * whiteners


class Identity(Diagonal):
    """Diagonal, with updaters whose estimate ignores the variances."""

    _updater = IdentityUpdater


Structure = Full | Diagonal
