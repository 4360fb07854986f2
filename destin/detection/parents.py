"""The layers above the cells: nodes that model their children's beliefs.

A cell cannot tell that a piece is missing, or that two distant details do not belong together. But
the beliefs of many cells, pooled, say how much there is of each kind of thing, and a parent learns
which mixtures are usual: one parent for each block of the image, and one for all of it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from destin.detection.beliefs import settled
from destin.detection.grids import enlarged, pooled
from destin.hierarchy.node import Node
from seqshrink.toolkit import COVARIANCES, Gaussians

LAYERS = {"blocks": 4, "image": 1}  # parents along each side
CENTROIDS, COMPONENTS = 64, 32  # of a child, which reads the leading components of a cell
CHILD_RIDGE, TEMPERATURE = 0.3, 0.3
OVERLAP = 0.4  # the standard deviation of a block's window, in blocks
SHRINKAGE = 0.003  # of a parent. OAS would shrink away the small variances that matter.
RIDGE = 0.001  # of a parent of one cell; that of more cells is smaller in proportion


@dataclass(frozen=True)
class Parents:
    """Learning returns new parents. Their children are fixed by the first images."""

    children: tuple[Node, ...]  # one for each group of features, shared by all cells
    nodes: tuple[Node, ...]  # one for each place of each layer, with a single centroid

    @classmethod
    def seeded(
        cls, samples: Sequence[np.ndarray], grid: tuple[int, int], covariance: str, seed: int
    ) -> "Parents":
        """Parents that know nothing yet, from a sample (n, p) of each group's cells."""
        kind, children = COVARIANCES[covariance], []
        for cells in samples:
            columns = np.ascontiguousarray(cells[:, :COMPONENTS].T)
            empty = Gaussians.empty(kind, CENTROIDS, len(columns), CHILD_RIDGE)
            children.append(settled(empty, columns, seed))
        width, nodes = CENTROIDS * len(children), []
        for side in LAYERS.values():
            ridge = RIDGE * side**2 / math.prod(grid)
            empty = Gaussians.empty(kind, 1, width, ridge, shrinkage=SHRINKAGE)
            nodes += [Node(empty, np.ones(1), 1.0)] * side**2
        return cls(tuple(children), tuple(nodes))

    def emptied(self) -> "Parents":
        nodes = (replace(node, gaussians=node.gaussians.regrouped([-1], 1)) for node in self.nodes)
        return Parents(self.children, tuple(nodes))

    def inputs(self, groups: Sequence[np.ndarray]) -> np.ndarray:
        """What each parent reads (places, beliefs) of one image's features (rows, columns, p)."""
        maps = []
        for child, cells in zip(self.children, groups, strict=False):
            columns = cells.reshape(-1, cells.shape[2])[:, :COMPONENTS].T
            maps.append(
                child.believe(columns, "softmax", TEMPERATURE).reshape(-1, *cells.shape[:2])
            )
        beliefs = np.concatenate(maps)
        means = [
            pooled(beliefs, side, side, OVERLAP) if side > 1 else beliefs.mean(axis=(1, 2))
            for side in LAYERS.values()
        ]
        # The root gives rare and common kinds of cell about the same variance.
        return np.sqrt(np.hstack([part.reshape(len(beliefs), -1) for part in means]).T)

    def updated(self, inputs: np.ndarray) -> "Parents":
        """After more images, whose inputs are (n, places, beliefs)."""
        unmarked = np.ones(len(inputs))
        nodes = (
            node.learned([node.observe(columns, unmarked)], decay=1.0)
            for node, columns in zip(self.nodes, inputs.transpose(1, 2, 0), strict=True)
        )
        return Parents(self.children, tuple(nodes))

    def merged(self, other: "Parents") -> "Parents":
        pairs = zip(self.nodes, other.nodes, strict=True)
        nodes = (replace(own, gaussians=own.gaussians.merged(new.gaussians)) for own, new in pairs)
        return Parents(self.children, tuple(nodes))

    def distances(self, inputs: np.ndarray, grid: tuple[int, int]) -> np.ndarray:
        """Each layer's Mahalanobis distances over √p, as maps (layers, *grid)."""
        pairs = zip(self.nodes, inputs[:, :, None], strict=True)
        squares = np.array([node.gaussians.bank.mahalanobis(own).item() for node, own in pairs])
        ends = np.cumsum([side**2 for side in LAYERS.values()])
        layers = zip(
            np.split(np.sqrt(squares / inputs.shape[1]), ends), LAYERS.values(), strict=False
        )
        return np.array([enlarged(own.reshape(n, n), *grid) for own, n in layers], np.float32)


def places() -> int:
    return sum(side**2 for side in LAYERS.values())
