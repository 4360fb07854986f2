"""The score that a row would get from Gaussians that had never seen it.

A row x of weight w, in a class of weight N and mean μ, has the residual u = x − μ. Without it, the
mean is μ − step·u and the class's scatter is smaller by mass·uuᵀ, where

    step = w / (N − w)        mass = N·step

So each covariance changes by rank one, and no refit is needed (Friedman 1989, section 4). Divisors
and shrinkage targets keep the values that they have with the row.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seqshrink.gaussians.reservoir import Reservoir
from seqshrink.scatter import inner_products

# A row that holds more of its class's weight than this leaves nothing to compare it with.
LARGEST_SHARE = 0.9
# What remains of a determinant without a row is a difference, and below this it is rounding error.
LEAST_REMAINDER = 1e-12


@dataclass(frozen=True)
class HeldOut:
    """Rows whose labels are class numbers, and what it takes to remove each from its class."""

    sample: Reservoir
    steps: np.ndarray
    masses: np.ndarray

    @classmethod
    def of(cls, sample: Reservoir, class_weights: np.ndarray) -> HeldOut:
        sample = sample.take(sample.weights < LARGEST_SHARE * class_weights[sample.labels])
        totals = class_weights[sample.labels]
        steps = sample.weights / (totals - sample.weights)
        return cls(sample, steps, totals * steps)


class Products(NamedTuple):
    """Inner products under Σ⁻¹, for the residuals u of m rows and for K means μ.

    They are taken of residuals, not of rows: under a nearly singular Σ the means are so long that
    a residual's length would be lost in the difference.
    """

    uu: np.ndarray  # (m,)
    um: np.ndarray  # (m, K)
    mm: np.ndarray  # (m, K): of each row's own mean with every mean
    lengths: np.ndarray  # (K,): of each mean with itself

    @classmethod
    def of(
        cls,
        uu: np.ndarray,
        residuals: np.ndarray,
        labels: np.ndarray,
        means: np.ndarray,
        solved: np.ndarray,
    ) -> Products:
        """`solved` is means·Σ⁻¹."""
        present, places = np.unique(labels, return_inverse=True)
        mm = inner_products(means[present], solved)[places]
        return cls(uu, inner_products(residuals, solved), mm, np.einsum("ij,ij->i", means, solved))


def without_row(
    uu: np.ndarray, ug: Any, gg: Any, step: np.ndarray, removed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The squared length of g + (1 + step)·u under Σ − removed·uuᵀ, and the share of |Σ| left.

    g leads from a class's centre to the mean of the row's own. uu, ug and gg are inner products
    under Σ⁻¹. This is Sherman and Morrison's formula.
    """
    along = ug + (1 + step) * uu
    remainder = np.maximum(1 - removed * uu, LEAST_REMAINDER)
    return gg + (1 + step) * (ug + along) + removed * along * along / remainder, remainder


def own_distances_without(distances: np.ndarray, scale: Any, share: np.ndarray) -> np.ndarray:
    """`without_row` for a row's own Gaussian, of whose weight it holds this share.

    `distances` are those with the row, for each block of columns on the last axis, and `scale` is
    the factor on the sample covariance in Σ.
    """
    step = share / (1 - share)
    removed = np.where(scale * step * distances < 1, scale * step, 0)  # or it was never learned
    return without_row(distances, 0.0, 0.0, step, removed)[0].sum(axis=-1)


def distances_to_all(
    held: HeldOut, products: Products, removed: np.ndarray, trust: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`without_row` for each row and class, under one Σ. Class k is centred at trust[k]·μₖ."""
    uu, um, mm, lengths = products
    own = np.arange(len(uu)), held.sample.labels
    along = um[own][:, None] - trust * um
    apart = mm[own][:, None] - 2 * trust * mm + trust * trust * lengths
    steps = np.zeros_like(along)
    steps[own] = held.steps * trust[own[1]]
    return without_row(uu[:, None], along, apart, steps, removed[:, None])


def variances_without(
    variances: np.ndarray, residuals: np.ndarray, removed: np.ndarray
) -> np.ndarray:
    """The diagonal of Σ − removed·uuᵀ, for each row."""
    left = variances - removed[:, None] * residuals * residuals
    return np.maximum(left, LEAST_REMAINDER * variances)


def diagonal_to_all(
    held: HeldOut,
    residuals: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    removed: np.ndarray,
    trust: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Squared distances and log-determinants (rows, classes), under one diagonal Σ."""
    labels, centres = held.sample.labels, trust[:, None] * means
    rows = residuals + means[labels]
    precisions = 1 / variances_without(variances, residuals, removed)
    distances = inner_products(precisions, centres * centres)
    distances -= 2 * inner_products(precisions * rows, centres)
    distances += (precisions * rows * rows).sum(axis=1, keepdims=True)
    gaps = rows - centres[labels] + (held.steps * trust[labels])[:, None] * residuals
    distances[np.arange(len(rows)), labels] = (precisions * gaps * gaps).sum(axis=1)
    logdets = -np.log(precisions).sum(axis=1, keepdims=True)
    return distances, np.broadcast_to(logdets, distances.shape)
