"""Geometry of maps: float32 arrays of shape (channels, height, width, images).

With the images along the last axis, cutting patches copies whole runs of memory, and the result
is already the matrix of columns that a node scores.
"""

from functools import lru_cache

import numpy as np

from destin.hierarchy.spec import LayerSpec

POOL_WIDTH = 0.5  # the standard deviation of the pooling window, in output cells


def to_maps(images: np.ndarray) -> np.ndarray:
    """Images (n, height, width, channels) as maps."""
    return np.ascontiguousarray(images.transpose(3, 1, 2, 0))


def positions(length: int, spec: LayerSpec) -> int:
    """How many nodes fit along one side. There is always one."""
    return max(length + 2 * spec.padding - _reach(spec), 0) // spec.stride + 1


def patches(maps: np.ndarray, spec: LayerSpec) -> np.ndarray:
    """Every node's input, as maps of size·size·channels channels in that order."""
    channels, height, width, count = maps.shape
    rows, columns = positions(height, spec), positions(width, spec)
    sides = [max(side + 2 * spec.padding, _reach(spec)) for side in (height, width)]
    maps = centred(maps, *sides)
    out = np.empty((spec.size, spec.size, channels, rows, columns, count), np.float32)
    for i, j in np.ndindex(spec.size, spec.size):
        window = maps[:, i * spec.spacing :: spec.stride, j * spec.spacing :: spec.stride]
        out[i, j] = window[:, :rows, :columns]
    return out.reshape(-1, rows, columns, count)


def centred(maps: np.ndarray, height: int, width: int) -> np.ndarray:
    """The maps in the middle of a zero canvas that is at least as large."""
    if maps.shape[1:3] == (height, width):
        return maps
    canvas = np.zeros((len(maps), height, width, maps.shape[3]), np.float32)
    top, left = (height - maps.shape[1]) // 2, (width - maps.shape[2]) // 2
    canvas[:, top : top + maps.shape[1], left : left + maps.shape[2]] = maps
    return canvas


def pooled(maps: np.ndarray, height: int, width: int) -> np.ndarray:
    """Gaussian averages on a grid of this size. A side that is already of its size stays sharp."""
    channels, rows, columns, count = maps.shape
    if rows != height:
        maps = _window(rows, height) @ maps.reshape(channels, rows, columns * count)
        maps = maps.reshape(channels, height, columns, count)
    return maps if columns == width else _window(columns, width) @ maps


def nearest(maps: np.ndarray, height: int, width: int) -> np.ndarray:
    """For each cell of a grid of this size, the cell of the maps that covers it."""
    rows = np.arange(height) * maps.shape[1] // height
    columns = np.arange(width) * maps.shape[2] // width
    return maps[:, rows[:, None], columns]


def shifted(maps: np.ndarray, down: int, right: int) -> np.ndarray:
    """The maps moved by whole cells, repeating their edges."""
    if not (down or right):
        return maps
    height, width = maps.shape[1:3]
    rows = np.clip(np.arange(height) - down, 0, height - 1)
    columns = np.clip(np.arange(width) - right, 0, width - 1)
    return maps[:, rows[:, None], columns]


def _reach(spec: LayerSpec) -> int:
    return (spec.size - 1) * spec.spacing + 1


@lru_cache(maxsize=64)
def _window(length: int, cells: int) -> np.ndarray:
    step = length / cells
    centres = (np.arange(cells) + 0.5) * step - 0.5
    weights = np.exp(-0.5 * ((np.arange(length) - centres[:, None]) / (POOL_WIDTH * step)) ** 2)
    weights[weights < 1e-4] = 0
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
