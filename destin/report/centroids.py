"""The first layer's Gaussians, mapped back through the front end to pixels."""

import numpy as np
from matplotlib import colormaps

from destin.hierarchy.layer import Layer
from destin.report.drawing import Tile, as_rgb, sheet

MOST_CENTROIDS = 32
PER_ROW = 16
DIRECTIONS = 3


def pixel_gaussians(layer: Layer) -> tuple[np.ndarray, np.ndarray]:
    """The busiest centroids' means (K, h, w, c) and main directions (K, DIRECTIONS, h, w, c).

    A direction is an eigenvector of the covariance of normalised patches, one standard deviation
    long. Where each position has its own centroids, these are the middle one's.
    """
    frontend, shape = layer.frontend, layer.shape
    assert frontend is not None
    middle = shape.height // 2 * shape.width + shape.width // 2
    members = layer.nodes[0 if layer.spec.shared else middle].gaussians.members
    busiest = sorted((m for m in members if m.n), key=lambda m: -m.n)[:MOST_CENTROIDS]
    axes = np.eye(shape.patch) if frontend.axes is None else frontend.axes
    back, own = axes.T / frontend.gains, slice(shape.spatial)
    means = np.array([back @ member.mean[own] for member in busiest])
    directions = np.zeros((len(busiest), DIRECTIONS, shape.patch))
    # The ridge is the same for all centroids, and once unwhitened it would hide their own shapes.
    ridge = np.eye(shape.spatial) * (layer.spec.ridge / shape.spatial)
    for found, member in zip(directions, busiest, strict=True):
        # The axes are orthonormal, so eigenvectors in their coordinates are eigenvectors in pixels.
        covariance = member.covariance[own, own] - ridge
        variances, vectors = np.linalg.eigh(covariance / np.outer(frontend.gains, frontend.gains))
        main = (vectors * np.sqrt(variances * (variances > 1e-12))).T[::-1][:DIRECTIONS]
        found[: len(main)] = main @ axes
    peaks = np.take_along_axis(directions, np.abs(directions).argmax(2, keepdims=True), axis=2)
    directions *= np.sign(peaks)  # an eigenvector's own sign is arbitrary
    patch = layer.spec.size, layer.spec.size, -1
    return means.reshape(len(means), *patch), directions.reshape(len(means), DIRECTIONS, *patch)


def centroid_picture(layer: Layer) -> bytes:
    """One column for each centroid: its mean, and under it the directions in which it varies."""
    means, directions = pixel_gaussians(layer)
    # Of a centred patch only the pattern matters, so each such mean is shown at full contrast.
    shades = map(_stretched, means) if layer.spec.centre else _stretched(means)
    columns: list[list[Tile]] = [
        [as_rgb(mean), *map(_signed, main / (np.abs(main).max() or 1))]
        for mean, main in zip(shades, directions, strict=True)
    ]
    width = min(PER_ROW, len(columns))
    columns += [[None] * (1 + DIRECTIONS)] * (-len(columns) % width)
    rows: list[list[Tile]] = []
    for start in range(0, len(columns), width):
        rows += [*map(list, zip(*columns[start : start + width], strict=True)), [None] * width]
    names = ["mean", *(f"direction {index + 1}" for index in range(DIRECTIONS)), ""]
    return sheet(rows[:-1], names * (len(columns) // width))


def _stretched(values: np.ndarray) -> np.ndarray:
    """The values moved into 0..1, with black no lighter than zero."""
    low = min(values.min(), 0)
    return (values - low) / (values.max() - low or 1)


def _signed(direction: np.ndarray) -> np.ndarray:
    """Values in −1..1 as colours round mid-grey, or for grey images from blue to red."""
    if direction.shape[2] == 3:
        return (direction + 1) / 2
    return colormaps["RdBu_r"](0.5 + 0.45 * direction.mean(axis=2))[..., :3]
