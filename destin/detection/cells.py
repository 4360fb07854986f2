"""Two kinds of node that measure how unusual each cell of an image is.

Placed nodes each watch a small block of cells, as PaDiM does (Defard, Setkov, Loesch and Audigier
2021): they suit aligned objects. Shared centroids serve all positions, and suit textures and loose
objects. Both are streaming Gaussians, and a cell's owner never depends on what has been learned, so
the order of the images does not matter.
"""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from destin.detection.config import DetectorConfig
from destin.hierarchy.covariances import COVARIANCES
from seqshrink.toolkit import Bank, DiagonalUpdater, Member

SEED_CELLS = 4000  # k-means looks at this many
SEED_PASSES = 6
BLOCK_ROWS = 1024  # a Gaussian takes this many at a time, which bounds its float64 copies
_OPTIONS = {"shrinkage": "oas"}


@dataclass(frozen=True)
class CellNodes:
    """What has been learned of one group of features. Learning returns new nodes."""

    centres: np.ndarray  # (K, p): a cell teaches the shared centroid whose centre is nearest
    shared: tuple[Member, ...]
    side: int  # of the block of cells that a placed node watches
    placed: tuple[Member, ...]

    @classmethod
    def seeded(
        cls, cells: np.ndarray, grid: tuple[int, int], config: DetectorConfig, seed: int
    ) -> "CellNodes":
        """CellNodes that know nothing yet, with centres among a sample of cells (n, p)."""
        from sklearn.cluster import kmeans_plusplus

        rows = cells[np.random.default_rng(seed).permutation(len(cells))[:SEED_CELLS]]
        count = min(config.centroids, len(rows))
        centres, _ = kmeans_plusplus(rows.astype(np.float64), count, random_state=seed)
        for _ in range(SEED_PASSES):  # scikit-learn's KMeans depends on the number of threads
            owners = _nearest(rows, centres)
            centres = np.array([rows[owners == k].mean(axis=0) for k in np.unique(owners)])
        blank = COVARIANCES[config.covariance].make(rows.shape[1], config.ridge, _OPTIONS)
        side = max(round(math.sqrt(math.prod(grid) / config.places)), 1)
        return cls(centres, (blank,) * len(centres), side, (blank,) * len(blocks(*grid, side)))

    def updated(self, features: np.ndarray) -> "CellNodes":
        """The nodes after more images, whose features are (n, height, width, p)."""
        count, height, width, p = features.shape
        rows = features.reshape(-1, p)
        owners = _nearest(rows, self.centres)
        shared = [
            _updated(member, rows, np.flatnonzero(owners == k))
            for k, member in enumerate(self.shared)
        ]
        firsts = height * width * np.arange(count)[:, None]
        placed = [
            _updated(member, rows, (firsts + block).ravel())
            for member, block in zip(self.placed, blocks(height, width, self.side), strict=True)
        ]
        return replace(self, shared=tuple(shared), placed=tuple(placed))


@dataclass(frozen=True)
class MahalanobisScorer:
    """The nodes' estimates in float32, packed for scoring."""

    bank: Bank
    side: int
    means: np.ndarray  # (places, 1, p)
    factors: np.ndarray  # (places, p, p) that whiten rows, or (places, 1, p) if they are diagonal

    @classmethod
    def of(cls, nodes: CellNodes) -> "MahalanobisScorer":
        means = np.array([member.mean for member in nodes.placed], np.float32)[:, None]
        factors = np.stack([_whitening(member) for member in nodes.placed])
        return cls(
            Bank([member for member in nodes.shared if member.n]), nodes.side, means, factors
        )

    def distances(self, features: np.ndarray) -> np.ndarray:
        """Mahalanobis distances (2, height, width) of one image: to its place, and to the nearest
        shared centroid. They are divided by √p, so that a usual cell has about 1."""
        height, width, p = features.shape
        rows, members = features.reshape(-1, p), blocks(height, width, self.side)
        centred = rows[members] - self.means
        is_full = self.factors.shape[1] == p
        white = centred @ self.factors if is_full else centred * self.factors
        squares = np.empty((2, len(rows)), np.float32)
        squares[0, members] = np.einsum("ijk,ijk->ij", white, white)
        squares[1] = self.bank.mahalanobis(rows.T).min(axis=0)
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


def _updated(member: Member, rows: np.ndarray, chosen: np.ndarray) -> Member:
    member = copy(member)
    for start in range(0, len(chosen), BLOCK_ROWS):
        member.update(rows[chosen[start : start + BLOCK_ROWS]])
    return member


def _whitening(member: Member) -> np.ndarray:
    if isinstance(member, DiagonalUpdater):
        return member.variances[None].astype(np.float32) ** -0.5
    inverse, _ = lapack.dtrtri(np.linalg.cholesky(member.covariance).T)
    return np.ascontiguousarray(inverse, np.float32)
