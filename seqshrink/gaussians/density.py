"""Gaussians that are factored for scoring: the one Mahalanobis distance of every model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seqshrink.gaussians.leave_out import own_distances_without
from seqshrink.gaussians.structures import Structure

BLOCK_NUMBERS = 2**16  # rows are whitened in blocks of this many values, which stay in the cache
FEWEST_BLOCK_ROWS = {1: 4, 2: 128}  # by the axes of a whitener: a matrix product needs many


@dataclass(frozen=True)
class Density:
    structure: Structure
    counts: np.ndarray  # (K,), in observations
    means: np.ndarray  # (K, p)
    whiteners: np.ndarray  # one for each Gaussian, or a single one that all share
    logdets: np.ndarray

    @classmethod
    def of(
        cls, structure: Structure, counts: np.ndarray, means: np.ndarray, covariances: Iterable[Any]
    ) -> Density:
        whiteners = np.array([structure.whitener(covariance) for covariance in covariances])
        whiteners = whiteners.reshape(len(whiteners), *means.shape[1:] * structure.axes)
        logdets = -2 * np.log(structure.diagonal(whiteners)).sum(axis=1)
        return cls(structure, counts, means, whiteners, logdets)

    def astype(self, dtype: type) -> Density:
        return replace(self, means=self.means.astype(dtype), whiteners=self.whiteners.astype(dtype))

    def revised(self, which: list[int], new: Density) -> Density:
        """With the named Gaussians replaced."""
        arrays = {name: part.copy() for name, part in vars(self).items() if name != "structure"}
        for name, array in arrays.items():
            array[which] = getattr(new, name)
        return replace(self, **arrays)

    def whitened(self, rows: np.ndarray) -> np.ndarray:
        """(K, n, p): W(x − μ), for rows (n, p) or for each Gaussian's own rows (K, n, p)."""
        centred = rows - self.means[:, None]
        if len(self.whiteners) == 1 and centred.size:  # one large product is faster than K
            flat = centred.reshape(-1, centred.shape[-1])
            return self.structure.whiten(self.whiteners[0], flat).reshape(centred.shape)
        return self.structure.whiten(self.whiteners, centred)

    def distances(self, rows: np.ndarray) -> np.ndarray:
        """Squared Mahalanobis distances (K, n), for rows as in `whitened`."""
        count = rows.shape[-2]
        distances = np.empty((len(self.means), count), np.result_type(rows, self.means))
        for part in self._blocks(count, self.means.size):
            white = self.whitened(rows[..., part, :])
            distances[:, part] = np.einsum("knp,knp->kn", white, white)
        return distances

    def left_out(self, k: int, rows: np.ndarray, shares: np.ndarray, scale: float) -> np.ndarray:
        """The distances of rows from Gaussian k, had each one's share of its weight been left out.

        `scale` is the factor on the sample covariance in Σ.
        """
        distances = np.empty(len(rows))
        for part in self._blocks(*rows.shape):
            white = self.structure.whiten(self.whiteners[k], rows[part] - self.means[k])
            blocks = self.structure.blocks(white * white)
            distances[part] = own_distances_without(blocks, scale, shares[part, None])
        return distances

    def _blocks(self, count: int, row_size: int) -> list[slice]:
        step = max(BLOCK_NUMBERS // max(row_size, 1), FEWEST_BLOCK_ROWS[self.structure.axes])
        return [slice(start, start + step) for start in range(0, count, step)]

    def joint(self, distances: np.ndarray) -> np.ndarray:
        return log_joint(self.counts, distances + self.logdets[:, None])

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        """Of each row, under the mixture of the Gaussians in proportion to their counts."""
        return log_mixture(self.joint(self.distances(rows)), rows.shape[1])

    def winners(self, rows: np.ndarray) -> np.ndarray:
        if len(self.counts) == 1:
            return np.zeros(len(rows), np.intp)
        return self.joint(self.distances(rows)).argmax(axis=0)


def log_joint(sizes: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """log(share · density) + ½p·log 2π, from QDA scores (K, n): distance plus log-determinant."""
    return np.log(sizes / sizes.sum())[:, None] - 0.5 * scores


def log_mixture(joint: np.ndarray, width: int) -> np.ndarray:
    """Each sample's log-density under the whole mixture, from `log_joint`."""
    best = joint.max(axis=0)
    return best + np.log(np.exp(joint - best).sum(axis=0)) - 0.5 * width * np.log(2 * np.pi)
