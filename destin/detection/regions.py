"""From an anomaly map to the regions that it marks as defective."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

# A map is blurred, so a defect lifts its surroundings. Its outline is taken at a share of its peak,
# and then drawn in by a halo. `experiments/destin/detection/masks.py` chose both.
EDGE, HALO = 0.2, 1.0  # the halo is in cells
MOST_HALO = 0.1  # of the side: a very coarse map cannot place an outline so well
MOST_EROSION = 0.7  # of a region's greatest depth, so that a thin one stays
SUMMIT = 0.95  # of its peak, above which nothing is eroded
_NEIGHBOURS = np.ones((3, 3))


@dataclass(frozen=True)
class Region:
    """One connected defect, in the photograph's own pixels.

    Attributes
    ----------
    box : (top, left, bottom, right), so that `photograph[top:bottom, left:right]` holds it.
    area : The number of its pixels.
    score : The highest anomaly score among them.
    pixels : Booleans of the box's shape, true for the region's own pixels.
    """

    box: tuple[int, int, int, int]
    area: int
    score: float
    pixels: np.ndarray = field(repr=False, compare=False)


def find_regions(
    anomaly_map: np.ndarray,
    threshold: float,
    usual_peak: float,
    halo: float = 0,
    edge: float = EDGE,
) -> list[Region]:
    """The regions of an anomalous image, worst first, by thresholding with hysteresis.

    A region holds a pixel that reaches `threshold`, or else the map's peak. It extends down to
    `edge` times the peak of its surroundings, but not below `usual_peak`, which the maps of
    good images reach too. It is then eroded by `halo` pixels.
    """
    seed = float(min(np.float32(threshold), anomaly_map.max()))
    floor = min(float(np.float32(usual_peak)), seed)
    found, halo = [], min(halo, MOST_HALO * math.sqrt(anomaly_map.size))
    for patch in _connected(anomaly_map, anomaly_map >= floor, seed):
        top, left, bottom, right = patch.box
        values = anomaly_map[top:bottom, left:right]
        core = patch.pixels & (values >= min(edge * patch.score, patch.score))
        found += _connected(values, _eroded(core, patch, anomaly_map, halo), seed, top, left)
    return sorted(found, key=lambda region: -region.score)


def mask_of(regions: list[Region], shape: tuple[int, int]) -> np.ndarray:
    mask = np.zeros(shape, bool)
    for region in regions:
        top, left, bottom, right = region.box
        mask[top:bottom, left:right] |= region.pixels
    return mask


def _eroded(core: np.ndarray, patch: Region, anomaly_map: np.ndarray, halo: float) -> np.ndarray:
    """The pixels of a patch's box that lie deep in `core`. The photograph's rim is no outline."""
    top, left, bottom, right = patch.box
    height, width = anomaly_map.shape
    rims = (int(top > 0), int(bottom < height)), (int(left > 0), int(right < width))
    if not halo or (padded := np.pad(core, rims)).all():
        return core
    depth = ndimage.distance_transform_edt(padded)[rims[0][0] :, rims[1][0] :]
    deep = depth[: len(core), : core.shape[1]] > min(halo, MOST_EROSION * depth.max())
    summit = anomaly_map[top:bottom, left:right] >= min(SUMMIT * patch.score, patch.score)
    return deep | (core & summit)


def _connected(
    values: np.ndarray, chosen: np.ndarray, seed: float, top: int = 0, left: int = 0
) -> list[Region]:
    """The connected parts of `chosen` that reach `seed`, in an array that starts at (top, left)."""
    labels, found = ndimage.label(chosen, _NEIGHBOURS)[0], []
    for label, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        pixels = labels[rows, columns] == label
        if (peak := values[rows, columns][pixels].max()) >= seed:
            box = top + rows.start, left + columns.start, top + rows.stop, left + columns.stop
            found.append(Region(box, int(pixels.sum()), float(peak), pixels))
    return found
