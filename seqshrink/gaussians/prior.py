"""Estimates that lean on the pooled covariance for as long as a Gaussian has few rows of its own.

    Σₖ = (nₖ·Σ̂ₖ + m·S) / (nₖ + m)

Σ̂ₖ is the member's own estimate from nₖ rows, and S the covariance of all rows about their own
members' means. That is the form of the posterior mean under an inverse-Wishart prior of m rows.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from seqshrink.gaussians.collection import Gaussians
from seqshrink.gaussians.density import Density


def with_pooled_prior(gaussians: Gaussians, rows: float, ridge: float) -> Density:
    """The members' density, if all have rows. A type with a fixed `pooling` takes no prior."""
    structure, columns = gaussians.kind.structure, np.arange(gaussians.width)
    if not rows or gaussians.kind.pooling is not None:
        return gaussians.density()
    shares, sizes = gaussians.weights / gaussians.weights.sum(), gaussians.sizes
    pairs = zip(shares, gaussians.statistics, strict=True)
    pooled = reduce(np.add, (w * structure.sample_covariance(part, columns) for w, part in pairs))
    intensity = gaussians.kind.intensity or 0.0
    loading = intensity * structure.diagonal(pooled).mean() + ridge
    prior = rows * structure.shrunk(pooled, 1 - intensity, loading)
    estimates = (
        (n * structure.estimate(member) + prior) / (n + rows)
        for n, member in zip(sizes, gaussians.members, strict=True)
    )
    return Density.of(structure, sizes, gaussians.means, estimates)
