"""A density's whiteners, laid out for the kernel. Samples are the columns of a (p, n) array."""

import numpy as np

from seqshrink.bank import kernel
from seqshrink.gaussians.density import Density, log_joint, log_mixture


class Bank:
    def __init__(self, density: Density) -> None:
        self.counts, self.logdets = density.counts, density.logdets.astype(np.float32)
        self._centre = density.means.mean(axis=0).astype(np.float32)
        self._full = density.structure.axes == 2
        whiteners, p = density.whiteners, len(self._centre)
        offsets = density.whitened(self._centre[None])[:, 0]
        if self._full:
            rows, columns = np.tril_indices(p, 1, p + 1)
            weights = np.concatenate([offsets[:, :, None], whiteners], axis=2)[:, rows, columns]
        else:
            weights = np.stack([offsets, whiteners], axis=2).reshape(len(offsets), -1)
        self._packed = kernel.pack(weights)

    def __len__(self) -> int:
        return len(self.counts)

    def mahalanobis(self, columns: np.ndarray) -> np.ndarray:
        """Squared distances (K, n) in float32."""
        columns, out = self._prepared(columns)
        kernel.distances(self._packed, self._full, self._centre, columns, out)
        return out

    def softmax(self, columns: np.ndarray, temperature: float, totals: np.ndarray) -> np.ndarray:
        """softmax(−(distance + logdet) / temperature) of each sample, times its total: (K, n)."""
        columns, out = self._prepared(columns)
        totals = np.require(totals, np.float32, ["C", "W"]).reshape(out.shape[1])
        weights = self._packed, self._full, self._centre
        kernel.softmax(*weights, columns, out, self.logdets, temperature, totals)
        return out

    def _prepared(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's input and output. It checks no bounds."""
        if len(columns) != len(self._centre):
            raise ValueError(f"samples have {len(columns)} features; expected {len(self._centre)}")
        out = kernel.aligned(len(self), columns.shape[1])
        return np.require(columns, np.float32, ["C", "W"]), out

    def log_density(self, columns: np.ndarray) -> np.ndarray:
        """Each sample's log-density under the mixture, in which every count is raised by one."""
        scores = self.mahalanobis(columns) + self.logdets[:, None]
        return log_mixture(log_joint(self.counts + 1, scores), len(columns))
