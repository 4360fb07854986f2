"""Shrinkage for a density: a multiple of the OAS intensity, chosen by cross-validation.

OAS aims at the squared error of Σ. A density also needs the small eigenvalues, which OAS swamps.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from seqshrink.gaussians.density import Density
from seqshrink.gaussians.leave_out import own_distances_without
from seqshrink.gaussians.stack import Stack
from seqshrink.intensity import oas

WIDE = 512  # more columns than this, and than rows, are not worth an eigendecomposition
TIE = 1e-3  # costs as close as this differ by rounding
CONDITION = 1e-11  # the least loading, as a share of the trace: Cholesky's factor then exists
TINY = 1e-300  # keeps 0 / 0 out of an intensity


class AdaptiveShrinkage(NamedTuple):
    """With the defaults, each Gaussian is that of `ShrinkageUpdater(shrinkage="oas")`.

    Attributes
    ----------
    factors : The multiples of the intensity among which each Gaussian chooses.
    prior_rows : A Gaussian of this many rows takes a quarter of its Σ from the identity. The rows
        should be in units in which that is the pooled variance.
    """

    factors: tuple[float, ...] = (1.0,)
    prior_rows: float = 0.0

    def density(self, stack: Stack, factors: np.ndarray | None = None, ridge: Any = 0.0) -> Density:
        """With these factors or the best ones. The ridge may differ between columns."""
        structure = stack.kind.structure
        scales, loadings = self.loadings(stack, self.best(stack) if factors is None else factors)
        estimates = (
            structure.shrunk(covariance, scale, loading + ridge)
            for covariance, scale, loading in zip(stack.covariances, scales, loadings, strict=True)
        )
        return Density.of(structure, stack.counts, stack.means, estimates)

    def loadings(self, stack: Stack, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """scale and loading, where Σ = scale·C + loading·I, for factors of shape (…, K)."""
        n, width, kind = np.maximum(stack.counts, 2), max(stack.means.shape[1], 1), stack.kind
        trace = stack.variances.sum(axis=1)
        if kind.intensity is None:
            intensity = factors * _oas(stack, n, trace, width)
        else:
            intensity = np.full_like(factors, kind.intensity)
        prior = (self.prior_rows / (n + self.prior_rows)) ** 2
        if self.prior_rows and kind.pooling:
            prior = np.maximum(prior, kind.pooling)
        own = (1 - prior) * n / (n - 1)
        loading = (own * intensity / width + CONDITION) * trace + prior
        return own * (1 - intensity), np.where(loading > 0, loading, 1)  # with no spread, Σ = I

    def costs(self, stack: Stack) -> np.ndarray:
        """(factors, K): −2 log-likelihood of each group's rows when left out, up to a constant.

        This is generalised cross-validation: every row is given the mean distance and leverage.
        """
        structure, factors = stack.kind.structure, np.outer(self.factors, np.ones(len(stack)))
        scale, loading = (part[..., None] for part in self.loadings(stack, factors))
        values = structure.eigenvalues(stack.covariances)
        shrunk, n = scale * values + loading, np.maximum(stack.counts, 2)[:, None]
        distances = own_distances_without(structure.blocks(values / shrunk), scale, 1 / n)
        return stack.counts * (np.log(shrunk).sum(axis=-1) + distances)

    def best(self, stack: Stack) -> np.ndarray:
        """For each group, the factor that costs least. Ties go to the first."""
        if len(self.factors) == 1 or stack.counts.max() < stack.means.shape[1] > WIDE:
            return np.full(len(stack), self.factors[0])
        costs = self.costs(stack)
        return np.array(self.factors)[(costs <= costs.min(axis=0) + TIE).argmax(axis=0)]


def _oas(stack: Stack, n: np.ndarray, trace: np.ndarray, width: int) -> np.ndarray:
    """Its sums run over the entries that are estimated, which for a diagonal makes them equal."""
    entries = stack.covariances.reshape(
        len(stack), stack.means.shape[1] ** stack.kind.structure.axes
    )
    norm = np.einsum("ki,ki->k", entries, entries)
    products = np.square(stack.kind.structure.blocks(stack.variances)).sum(axis=1)
    noise = oas(n, norm, products, np.ones_like(norm))
    return noise / np.maximum(norm - trace * trace / width, noise + TINY)
