"""Full and diagonal covariances. The rest of the mixture does not know which one is in use.

A *spread* is a covariance without shrinkage: (p, p) if full, (p,) if diagonal. Leading axes stack
several. A *tally* holds the running moments of some rows, as a centroid of destin does.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import lapack

from seqshrink.bank.diagonal import DiagonalUpdater, Marginals
from seqshrink.checks import saved_array
from seqshrink.intensity import oas
from seqshrink.mixture.units import Units
from seqshrink.moments import MEAN, Moments
from seqshrink.updater import ShrinkageUpdater

Tally = Any  # `Moments` if full, `Marginals` if diagonal

TINY = 1e-300  # keeps 0 / 0 out of an intensity


class Full:
    """Σ = keep·C + load·I, with the whole of C."""

    axes = 2

    @staticmethod
    @cache
    def blank(width: int) -> ShrinkageUpdater:
        return ShrinkageUpdater(width, shrinkage="oas")

    def decayed(self, tally: Moments, factor: float) -> Moments:
        tally = replace(tally, scalars=tally.scalars.copy())
        tally.decay(factor)
        return tally

    def mean(self, tally: Moments) -> np.ndarray:
        return tally.vectors[MEAN]

    def variances(self, tally: Moments) -> np.ndarray:
        return tally.variances

    def spread(self, tally: Moments, columns: np.ndarray) -> np.ndarray:
        lower = tally.scatter.dense().lower
        if len(columns) < len(lower):
            lower = lower[columns][:, columns]
        spread = lower + lower.T
        np.fill_diagonal(spread, tally.variances[columns])
        return spread

    def state(self, tally: Moments) -> dict[str, Any]:
        return tally.state()

    def from_state(self, state: Mapping[str, Any], width: int) -> Moments:
        return Moments.from_state(self.blank(width)._options, state)

    def gram(self, rows: np.ndarray) -> np.ndarray:
        return rows.T @ rows

    def outer(self, vectors: np.ndarray) -> np.ndarray:
        return vectors[..., :, None] * vectors[..., None, :]

    def diagonal(self, spreads: np.ndarray) -> np.ndarray:
        return spreads.diagonal(axis1=-2, axis2=-1)

    def intensity(self, counts: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        norm, trace = np.einsum("kij,kij->k", spreads, spreads), np.einsum("kii->k", spreads)
        gap = norm - trace * trace / max(spreads.shape[-1], 1)
        noise = oas(counts, norm, trace * trace, np.ones_like(gap))
        return noise / np.maximum(gap, noise + TINY)

    def spectra(self, spreads: np.ndarray) -> np.ndarray:
        return np.maximum(np.linalg.eigvalsh(spreads), 0)

    def shrunk(self, spread: np.ndarray, keep: float, load: float | np.ndarray) -> np.ndarray:
        estimate = keep * spread
        estimate.flat[:: len(spread) + 1] += load
        return estimate

    def whitener(self, covariance: np.ndarray) -> np.ndarray:
        """The lower-triangular W with WᵀW = Σ⁻¹."""
        factor = np.linalg.cholesky(covariance)
        return lapack.dtrtri(factor.T)[0].T if len(factor) else factor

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

    def covariance(self, whitener: np.ndarray, units: Units) -> np.ndarray:
        """Σ over all columns, in their own units. A constant column has a variance of one."""
        factor = units.scale[:, None] * np.linalg.inv(whitener)
        whole = np.eye(len(units.origin))
        whole[np.ix_(units.columns, units.columns)] = factor @ factor.T
        return whole


class Diagonal:
    """Σ = keep·diag(C) + load·I. The methods mean what those of `Full` mean."""

    axes = 1

    @staticmethod
    def blank(width: int) -> DiagonalUpdater:
        return DiagonalUpdater(width, ridge=0.0)

    def decayed(self, tally: Marginals, factor: float) -> Marginals:
        return tally.decayed(factor)

    def mean(self, tally: Marginals) -> np.ndarray:
        return tally.mean

    def variances(self, tally: Marginals) -> np.ndarray:
        return tally.scatter / tally.weight

    def spread(self, tally: Marginals, columns: np.ndarray) -> np.ndarray:
        return tally.scatter[columns] / tally.weight

    def state(self, tally: Marginals) -> dict[str, Any]:
        scalars = np.array([tally.weight, tally.squared_weight])
        return {"scalars": scalars, "mean": tally.mean, "scatter": tally.scatter}

    def from_state(self, state: Mapping[str, Any], width: int) -> Marginals:
        mean, scatter = saved_array(state, "mean", width), saved_array(state, "scatter", width)
        if scatter.min() < 0:
            raise ValueError("a saved component holds a negative variance")
        return Marginals(mean, scatter, *saved_array(state, "scalars", 2).tolist())

    def gram(self, rows: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->j", rows, rows)

    def outer(self, vectors: np.ndarray) -> np.ndarray:
        return vectors * vectors

    def diagonal(self, spreads: np.ndarray) -> np.ndarray:
        return spreads

    def intensity(self, counts: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """OAS over the diagonal alone, where both of its sums are Σ Cᵢᵢ²."""
        norm = np.einsum("ki,ki->k", spreads, spreads)
        gap = norm - spreads.sum(axis=1) ** 2 / max(spreads.shape[-1], 1)
        noise = oas(counts, norm, norm, np.ones_like(gap))
        return noise / np.maximum(gap, noise + TINY)

    def spectra(self, spreads: np.ndarray) -> np.ndarray:
        return spreads

    def shrunk(self, spread: np.ndarray, keep: float, load: float | np.ndarray) -> np.ndarray:
        return keep * spread + load

    def whitener(self, covariance: np.ndarray) -> np.ndarray:
        return covariance**-0.5

    def whiten(self, whiteners: np.ndarray, centred: np.ndarray) -> np.ndarray:
        return centred * whiteners[..., None, :]

    def solve(self, whiteners: np.ndarray, white: np.ndarray) -> np.ndarray:
        return self.whiten(whiteners, white)

    def precisions(self, whiteners: np.ndarray) -> np.ndarray:
        return whiteners * whiteners

    def blocks(self, terms: np.ndarray) -> np.ndarray:
        return terms

    def covariance(self, whitener: np.ndarray, units: Units) -> np.ndarray:
        whole = np.ones(len(units.origin))
        whole[units.columns] = (units.scale / whitener) ** 2
        return whole


Shape = Full | Diagonal
SHAPES: dict[str, Shape] = {"shrinkage": Full(), "diagonal": Diagonal()}
