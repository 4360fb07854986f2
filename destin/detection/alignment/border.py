"""Fills the pixels that a warp leaves empty, so that they look like a good part's.

A constant, a mirror image or a mean would each be an anomaly: the first has an edge, the second a
doubled part, and the third no grain. So they come from good photographs, in the image's own light.
"""

from collections.abc import Iterable

import numpy as np

from destin.detection.alignment.pose import resampled

GRID = 32  # cells along each side, on which the light is matched
REACHES = (0.7, 2.5, 10.0)  # in cells; a nearer difference in light overrules a farther one


def patchwork(warped: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The first of these warped images, with its empty pixels taken from the others in turn."""
    rest = iter(warped)
    result, covered = next(rest)
    for image, valid in rest:
        if covered.all():
            break
        if (gained := valid & ~covered).any():
            result = np.where(gained[..., None], _relit(image, result, covered & valid), result)
            covered = covered | valid
    return result


def filled(image: np.ndarray, valid: np.ndarray, backdrop: np.ndarray) -> np.ndarray:
    """The image, with the backdrop wherever it is not valid."""
    if backdrop.shape != image.shape:
        planes = resampled(backdrop.transpose(2, 0, 1), valid.shape, 0.5)
        backdrop = planes.transpose(1, 2, 0)
    return np.where(valid[..., None], image, _relit(backdrop, image, valid))


def _relit(source: np.ndarray, target: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """The source plus its smooth difference from the target, carried on beyond what they share."""
    planes = np.empty((source.shape[2] + 1, *shared.shape), np.float32)
    np.multiply((target - source).transpose(2, 0, 1), shared, out=planes[1:])
    planes[0] = shared
    cells = resampled(planes, (GRID, GRID), 0.5)
    blurred = [0.01**n * resampled(cells, (GRID, GRID), reach) for n, reach in enumerate(REACHES)]
    sums = np.sum(blurred, axis=0)
    light = resampled(sums[1:] / (sums[0] + np.float32(1e-9)), shared.shape, 0.5)
    return source + light.transpose(1, 2, 0)
