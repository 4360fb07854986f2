"""The solved class nodes: what prediction needs, and no more."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from destin.checks import require, saved_array, saved_positive, whole
from destin.readouts.class_nodes.anomaly_score import AnomalyScore
from destin.readouts.protocol import NEVER, Tree
from seqshrink.toolkit import COVARIANCES, Density

_SAVED_AS = {"inverse_temperature": "sharpness", "anomaly": "gauge"}


def evidence(costs: np.ndarray, anomaly: np.ndarray) -> np.ndarray:
    """Logits at a temperature of 1. As with Student's t, a far row's costs count for less."""
    return (costs.min(axis=1, keepdims=True) - costs) / (1 + anomaly[:, None])


@dataclass(frozen=True)
class ClassPredictor:
    """One for each class that has rows. Its cost is −2·log density, up to a shared term."""

    class_count: int
    present: np.ndarray  # the numbers of those classes
    whiteners: np.ndarray  # (head, classes, head): lower-triangular W, with W·Wᵀ = Σ⁻¹
    centres: np.ndarray  # (classes, head): each head's mean times its W
    logdets: np.ndarray
    slopes: np.ndarray  # (width, classes): the cost under the shared covariance is linear
    offsets: np.ndarray
    log_priors: np.ndarray
    inverse_temperature: float
    anomaly: AnomalyScore
    usual: np.ndarray  # the sorted familiarities of held-out training rows
    priors_fade: bool = False  # for a far row, as its evidence does; not so in earlier releases

    def logits(self, rows: np.ndarray) -> np.ndarray:
        costs, anomaly = self.costs(rows)
        share = np.minimum(2 / (1 + anomaly[:, None]), 1) if self.priors_fade else 1
        logits = np.full((len(rows), self.class_count), NEVER)
        logits[:, self.present] = self.inverse_temperature * evidence(costs, anomaly)
        logits[:, self.present] += share * self.log_priors
        return logits

    def familiarity(self, rows: np.ndarray) -> np.ndarray:
        return -self.costs(rows)[1]

    def costs(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's costs, and its anomaly score."""
        rows = rows.astype(np.float64)  # so that batches round alike
        heads = self.heads.distances(rows[:, : len(self.whiteners)]).T
        linear = rows @ self.slopes + self.offsets
        costs = heads + self.logdets + linear
        return costs, self.anomaly.of(rows, heads, linear, costs.argmin(axis=1))

    @cached_property
    def heads(self) -> Density:
        whiteners = np.ascontiguousarray(self.whiteners.transpose(1, 2, 0), np.float64)
        means = np.linalg.solve(whiteners, self.centres[:, :, None])[:, :, 0]
        full = COVARIANCES["sample"].structure
        return Density(full, np.exp(self.log_priors), means, whiteners, self.logdets)

    def state(self) -> Tree:
        rows, columns = np.tril_indices(len(self.whiteners))
        tree = {_SAVED_AS.get(f.name, f.name): getattr(self, f.name) for f in fields(self)[1:]}
        if not self.priors_fade:  # a checkpoint's digest covers the tree of an earlier release
            del tree["priors_fade"]
        return tree | {"whiteners": self.whiteners[rows, :, columns], "gauge": self.anomaly.state()}

    def __setstate__(self, state: Tree) -> None:
        names = {saved: name for name, saved in _SAVED_AS.items()}
        vars(self).update({names.get(name, name): part for name, part in state.items()})

    @classmethod
    def from_state(cls, tree: Tree, width: int, class_count: int) -> "ClassPredictor":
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
            AnomalyScore.from_state(tree["gauge"], width, head, count),
            np.sort(saved_array(tree["usual"], np.float64, None)),
            bool(tree.get("priors_fade")),
        )
