"""From an anomaly map to the regions that it marks as defective."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

# A map is blurred, so a strong defect lifts its surroundings above any fixed level. Its edge is
# taken at this share of its peak, which `experiments/destin/detection/masks.py` chose on generated
# defects.
EDGE = 0.4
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
    anomaly_map: np.ndarray, threshold: float, usual_peak: float, edge: float = EDGE
) -> list[Region]:
    """The regions of an anomalous image, worst first, by thresholding with hysteresis.

    A region holds a pixel that reaches `threshold`, or else the map's peak. It extends down to
    `edge` times the peak of its surroundings, but not below `usual_peak`, which the maps of good
    images reach too.
    """
    seed = min(np.float32(threshold), anomaly_map.max())
    floor = min(np.float32(usual_peak), seed)
    found = []
    for patch in _connected(anomaly_map, anomaly_map >= floor, seed):
        top, left, bottom, right = patch.box
        values = anomaly_map[top:bottom, left:right]
        core = patch.pixels & (values >= min(edge * patch.score, patch.score))
        found += _connected(values, core, seed, top, left)
    return sorted(found, key=lambda region: -region.score)


def mask_of(regions: list[Region], shape: tuple[int, int]) -> np.ndarray:
    mask = np.zeros(shape, bool)
    for region in regions:
        top, left, bottom, right = region.box
        mask[top:bottom, left:right] |= region.pixels
    return mask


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
