"""Geometry of one image's maps: float32 arrays of shape (..., height, width)."""

from functools import lru_cache

import numpy as np

CELL = 8  # pixels along the side of a cell of the anomaly map
POOL_WIDTH = 0.5  # the standard deviation of the pooling window, in output cells


def pooled(maps: np.ndarray, height: int, width: int, spread: float = POOL_WIDTH) -> np.ndarray:
    """Gaussian averages on a grid of this size, over `spread` cells of the coarser of the grids."""
    *lead, rows, columns = maps.shape
    narrow = maps.reshape(-1, columns) @ _window(columns, width, spread).T
    return _window(rows, height, spread) @ narrow.reshape(*lead, rows, width)


def enlarged(cells: np.ndarray, height: int, width: int) -> np.ndarray:
    """A map at the size of a photograph, by linear interpolation between the cells' centres."""
    return _tent(len(cells), height) @ (cells @ _tent(cells.shape[1], width).T)


def _offsets(length: int, count: int) -> np.ndarray:
    """From each of `count` evenly spread centres to each of `length` cells, in those cells."""
    centres = (np.arange(count) + 0.5) * length / count - 0.5
    return np.arange(length) - centres[:, None]


def _normalised(weights: np.ndarray) -> np.ndarray:
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@lru_cache(maxsize=128)
def _window(length: int, count: int, spread: float) -> np.ndarray:
    weights = np.exp(-0.5 * (_offsets(length, count) / (spread * max(length / count, 1))) ** 2)
    return _normalised(np.where(weights < 1e-4, 0, weights))


def _tent(length: int, count: int) -> np.ndarray:
    return _normalised(np.maximum(1 - abs(_offsets(length, count)), 0))
