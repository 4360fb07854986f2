"""A density's whiteners, laid out for the kernel. Samples are the columns of a (p, n) array."""

from typing import Any

import numpy as np

from seqshrink.bank import kernel
from seqshrink.gaussians.density import Density, log_joint, log_mixture


class Bank:
    def __init__(self, density: Density) -> None:
        self.counts, self.logdets = density.counts, density.logdets.astype(np.float32)
        self._centre = density.means.mean(axis=0).astype(np.float32)
        offsets = density.whitened(self._centre[None])[:, 0]
        self._weights = np.ascontiguousarray(np.dstack([offsets, density.whiteners]), np.float32)

    def __len__(self) -> int:
        return len(self.counts)

    def mahalanobis(self, columns: np.ndarray) -> np.ndarray:
        """Squared distances (K, n) in float32."""
        return kernel.scores(self._weights, np.zeros_like(self.logdets), self._centre, columns)

    def softmax(self, columns: np.ndarray, temperature: float, totals: np.ndarray) -> np.ndarray:
        """Each sample's total, shared out as exp(−score / temperature): (K, n).

        A score is distance + logdet. No share is below 10⁻¹³ of a sample's largest.
        """
        return self._shares(self.logdets, columns, kernel.SOFTMAX, temperature, totals)

    def triangle(self, columns: np.ndarray, temperature: float, totals: np.ndarray) -> np.ndarray:
        """Shares of max(mean score − score − temperature, 0)², after Coates, Lee and Ng (2011).

        Where no score is that far below the mean, the best ones share the total.
        """
        return self._shares(self.logdets, columns, kernel.TRIANGLE, temperature, totals)

    def reciprocal(self, columns: np.ndarray, temperature: float, totals: np.ndarray) -> np.ndarray:
        """Shares of 1 / distance: the rule of DeSTIN as published. It has no temperature."""
        return self._shares(0 * self.logdets, columns, kernel.RECIPROCAL, temperature, totals)

    def _shares(self, logdets: np.ndarray, *arguments: Any) -> np.ndarray:
        return kernel.scores(self._weights, logdets - logdets.min(), self._centre, *arguments)

    def log_density(self, columns: np.ndarray) -> np.ndarray:
        """Each sample's log-density under the mixture, in which every count is raised by one."""
        scores = self.mahalanobis(columns) + self.logdets[:, None]
        return log_mixture(log_joint(self.counts + 1, scores), len(columns))
