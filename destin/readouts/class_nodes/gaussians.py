"""The solved class nodes: what prediction needs, and no more."""

from dataclasses import dataclass

import numpy as np

from destin.checks import require, saved_array, saved_positive, whole
from destin.readouts.class_nodes.familiarity import Gauge
from destin.readouts.protocol import NEVER, Tree


def evidence(costs: np.ndarray, oddness: np.ndarray) -> np.ndarray:
    """Logits before their sharpness. As with Student's t, a far row's costs count for less."""
    return (costs.min(axis=1, keepdims=True) - costs) / (1 + oddness[:, None])


@dataclass(frozen=True)
class Gaussians:
    """One for each class that has rows. Its cost is −2·log density, up to a shared term."""

    class_count: int
    present: np.ndarray  # the numbers of those classes
    whiteners: np.ndarray  # (head, classes, head): lower-triangular W, with W·Wᵀ = Σ⁻¹
    centres: np.ndarray  # (classes, head): each head's mean times its W
    logdets: np.ndarray
    slopes: np.ndarray  # (width, classes): the cost under the shared covariance is linear
    offsets: np.ndarray
    log_priors: np.ndarray
    sharpness: float
    gauge: Gauge
    usual: np.ndarray

    def logits(self, rows: np.ndarray) -> np.ndarray:
        logits = np.full((len(rows), self.class_count), NEVER)
        logits[:, self.present] = self.sharpness * evidence(*self._judged(rows)) + self.log_priors
        return logits

    def familiarity(self, rows: np.ndarray) -> np.ndarray:
        return -self._judged(rows)[1]

    def _judged(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's costs, and its oddness."""
        head, rows = len(self.whiteners), rows.astype(np.float64)  # so batches round alike
        white = rows[:, :head] @ self.whiteners.reshape(head, -1)
        gaps = white.reshape(len(rows), *self.centres.shape) - self.centres
        heads = np.einsum("ijk,ijk->ij", gaps, gaps)
        linear = rows @ self.slopes + self.offsets
        costs = heads + self.logdets + linear
        return costs, self.gauge.oddness(rows, heads, linear, costs.argmin(axis=1))

    def state(self) -> Tree:
        rows, columns = np.tril_indices(len(self.whiteners))
        tree = vars(self) | {"whiteners": self.whiteners[rows, :, columns]}
        del tree["class_count"]
        return tree | {"gauge": self.gauge.state()}

    @classmethod
    def from_state(cls, tree: Tree, width: int, class_count: int) -> "Gaussians":
        present = saved_array(tree["present"], np.int64, None)
        if not len(present) or (np.diff([-1, *present, class_count]) <= 0).any():
            raise ValueError("the read-out refers to a class that does not exist")
        count = len(present)
        centres = saved_array(tree["centres"], np.float64, count, None)
        require("the width of a class node's head", head := centres.shape[1], whole(1, width))
        triangles = saved_array(tree["whiteners"], np.float32, head * (head + 1) // 2, count)
        whiteners = np.zeros((head, count, head), np.float32)
        rows, columns = np.tril_indices(head)
        whiteners[rows, :, columns] = triangles
        return cls(
            class_count,
            present,
            whiteners,
            centres,
            saved_array(tree["logdets"], np.float64, count),
            saved_array(tree["slopes"], np.float32, width, count),
            saved_array(tree["offsets"], np.float64, count),
            saved_array(tree["log_priors"], np.float64, count),
            saved_positive(tree["sharpness"]),
            Gauge.from_state(tree["gauge"], width - head, count),
            np.sort(saved_array(tree["usual"], np.float64, None)),
        )
