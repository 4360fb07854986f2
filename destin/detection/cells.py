"""Two kinds of node that measure how unusual each cell of an image is.

Placed nodes each watch a small block of cells, as PaDiM does (Defard, Setkov, Loesch and Audigier
2021): they suit aligned objects. Shared centroids serve all positions, and suit textures and loose
objects. Both are streaming Gaussians, and a cell's owner never depends on what has been learned, so
the order of the images does not matter.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from destin.detection.config import DetectorConfig
from seqshrink.toolkit import COVARIANCES, Bank, Density, Gaussians, with_pooled_prior

SEED_CELLS = 4000  # k-means looks at this many
SEED_PASSES = 6


@dataclass(frozen=True)
class CellNodes:
    """What has been learned of one group of features. Learning returns new nodes."""

    centres: np.ndarray  # (K, p): a cell teaches the shared centroid whose centre is nearest
    shared: Gaussians
    side: int  # of the block of cells that a placed node watches
    placed: Gaussians

    @classmethod
    def seeded(
        cls, cells: np.ndarray, grid: tuple[int, int], config: DetectorConfig, seed: int
    ) -> "CellNodes":
        """Nodes that know nothing yet, with centres among a sample of cells (n, p)."""
        from sklearn.cluster import kmeans_plusplus

        rows = cells[np.random.default_rng(seed).permutation(len(cells))[:SEED_CELLS]]
        config = config.for_width(rows.shape[1])
        count = min(config.centroids, len(rows))
        centres, _ = kmeans_plusplus(rows.astype(np.float64), count, random_state=seed)
        for _ in range(SEED_PASSES):  # scikit-learn's KMeans depends on the number of threads
            owners = _nearest(rows, centres)
            centres = np.array([rows[owners == k].mean(axis=0) for k in np.unique(owners)])
        kind, width = COVARIANCES[config.covariance], rows.shape[1]
        side = max(round(math.sqrt(math.prod(grid) / config.places)), 1)
        shared, placed = (
            Gaussians.empty(kind, count, width, config.ridge, shrinkage="oas")
            for count in (len(centres), len(blocks(*grid, side)))
        )
        return cls(centres, shared, side, placed)

    def emptied(self) -> "CellNodes":
        shared, placed = (
            own.regrouped([-1] * len(own), len(own)) for own in (self.shared, self.placed)
        )
        return replace(self, shared=shared, placed=placed)

    def merged(self, other: "CellNodes") -> "CellNodes":
        shared, placed = self.shared.merged(other.shared), self.placed.merged(other.placed)
        return replace(self, shared=shared, placed=placed)

    def updated(self, features: np.ndarray) -> "CellNodes":
        """The nodes after more images, whose features are (n, height, width, p)."""
        count, height, width, p = features.shape
        rows = features.reshape(-1, p)
        shared = self.shared.updated(rows, _nearest(rows, self.centres))
        cells = blocks(height, width, self.side)
        if cells.size > height * width:  # the blocks that overhang repeat some cells
            rows = features.reshape(count, -1, p)[:, cells].reshape(-1, p)
            owners = np.arange(cells.size) // self.side**2
        else:
            owners = np.argsort(cells, axis=None) // self.side**2
        return replace(
            self, shared=shared, placed=self.placed.updated(rows, np.tile(owners, count))
        )


@dataclass(frozen=True)
class MahalanobisScorer:
    """The nodes' estimates in float32, packed for scoring."""

    shared: Bank  # those that have rows
    side: int
    placed: Density

    @classmethod
    def of(cls, nodes: CellNodes, config: DetectorConfig) -> "MahalanobisScorer":
        config = config.for_width(nodes.placed.width)
        used = replace(nodes.shared, members=tuple(m for m in nodes.shared.members if m.n))
        shared, placed = (
            with_pooled_prior(own, config.prior, config.ridge) for own in (used, nodes.placed)
        )
        return cls(Bank(shared), nodes.side, placed.astype(np.float32))

    def distances(self, features: np.ndarray) -> np.ndarray:
        """Mahalanobis distances (2, height, width) of one image: to its place, and to the nearest
        shared centroid. They are divided by √p, so that a usual cell has about 1."""
        height, width, p = features.shape
        rows, members = features.reshape(-1, p), blocks(height, width, self.side)
        squares = np.empty((2, len(rows)), np.float32)
        squares[0, members] = self.placed.distances(rows[members])
        squares[1] = self.shared.mahalanobis(rows.T).min(axis=0)
        return np.sqrt(squares / p).reshape(2, height, width)


@lru_cache(maxsize=32)
def blocks(height: int, width: int, side: int) -> np.ndarray:
    """The cells (places, side²) of each placed node. A block that overhangs repeats its edge."""
    cells = np.arange(height * width).reshape(height, width)
    cells = np.pad(cells, ((0, -height % side), (0, -width % side)), "symmetric")
    tiles = cells.reshape(len(cells) // side, side, -1, side).transpose(0, 2, 1, 3)
    return tiles.reshape(-1, side * side)


def _nearest(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return (np.square(centres).sum(axis=1) - 2 * (rows @ centres.T)).argmin(axis=1)
