"""A mixture's Gaussians, factored for scoring rows in scaled units.

destin's bank scores in float32, which suits patches of one scale. Tables need float64.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from seqshrink.bank.competition import log_joint
from seqshrink.mixture.shapes import Shape
from seqshrink.mixture.stack import Stack

BLOCK_NUMBERS = 2**16  # rows are whitened in blocks of this many values, which stay in the cache
FEWEST_BLOCK_ROWS = 128


@dataclass(frozen=True)
class Density:
    shape: Shape
    counts: np.ndarray
    means: np.ndarray
    whiteners: np.ndarray
    logdets: np.ndarray
    eases: np.ndarray  # as for `Stack.shrinkage`
    keeps: np.ndarray  # the share of each spread that shrinkage kept

    @classmethod
    def of(cls, stack: Stack, eases: np.ndarray, blur: float | np.ndarray = 0.0) -> Density:
        shape, (keeps, loads) = stack.shape, stack.shrinkage(eases)
        whiteners = np.empty_like(stack.spreads)
        for k, spread in enumerate(stack.spreads):
            whiteners[k] = shape.whitener(shape.shrunk(spread, keeps[k], loads[k] + blur))
        logdets = -2 * np.log(shape.diagonal(whiteners)).sum(axis=1)
        return cls(shape, stack.counts, stack.means, whiteners, logdets, eases, keeps)

    def __getitem__(self, which: np.ndarray) -> Density:
        return Density(self.shape, *(array[which] for array in self._arrays()))

    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)[1:]]

    def revised(self, which: list[int], new: Density, decay: float) -> Density:
        """With the named components replaced, and the counts of the others decayed."""
        arrays = [array.copy() for array in replace(self, counts=self.counts * decay)._arrays()]
        for array, values in zip(arrays, new._arrays(), strict=True):
            array[which] = values
        return Density(self.shape, *arrays)

    def distances(self, rows: np.ndarray) -> np.ndarray:
        """Squared Mahalanobis distances (K, n)."""
        distances = np.empty((len(self.counts), len(rows)))
        step = max(BLOCK_NUMBERS // max(self.means.size, 1), FEWEST_BLOCK_ROWS)
        for start in range(0, len(rows), step):
            centred = rows[start : start + step] - self.means[:, None]
            white = self.shape.whiten(self.whiteners, centred)
            distances[:, start : start + step] = np.einsum("knp,knp->kn", white, white)
        return distances

    def joint(self, distances: np.ndarray) -> np.ndarray:
        return log_joint(self.counts, distances + self.logdets[:, None])

    def winners(self, rows: np.ndarray) -> np.ndarray:
        if len(self.counts) == 1:
            return np.zeros(len(rows), np.intp)
        return self.joint(self.distances(rows)).argmax(axis=0)
