"""Fills the pixels that a warp leaves empty, so that they look like a good part's.

A constant, a mirror image or a mean would each be an anomaly: the first has an edge, the second a
doubled part, and the third no grain. So they come from good photographs, in the image's own light.
"""

from collections.abc import Iterable

import numpy as np

from destin.detection.alignment.pose import resampled

RIM = 0.015  # of the side
GRID = 32  # cells along each side, on which the light is matched
EVEN = 0.01  # a cell with this share of the mean variance counts half
REACHES = (1.0, 3.0, 10.0)  # in cells; a nearer difference in light overrules a farther one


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


def without_rim(valid: np.ndarray, shift: complex) -> np.ndarray:
    """The valid pixels less a thin rim, on each side where the photograph reaches beyond the frame.

    What lies beyond was never learned, and the slightest error in the shift would bring it in.
    """
    valid, side = valid.copy(), np.sqrt(valid.size)
    for lines, by in ((valid, shift.imag), (valid.T, shift.real)):
        if abs(by) > RIM:
            lines[:: 1 if by > 0 else -1][: round(RIM * side)] = False
    return valid


def filled(image: np.ndarray, valid: np.ndarray, backdrop: np.ndarray) -> np.ndarray:
    """The image, with the backdrop wherever it is not valid."""
    if backdrop.shape != image.shape:
        planes = resampled(backdrop.transpose(2, 0, 1), valid.shape, 0.5)
        backdrop = planes.transpose(1, 2, 0)
    return np.where(valid[..., None], image, _relit(backdrop, image, valid))


def _relit(source: np.ndarray, target: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """The source plus its smooth difference from the target, carried on beyond what they share.

    Cells count by how even their difference is: at an edge it tells of shape, and not of light.
    """
    planes = np.empty((source.shape[2] + 2, *shared.shape), np.float32)
    np.multiply((target - source).transpose(2, 0, 1), shared, out=planes[2:])
    planes[0], planes[1] = shared, np.square(planes[2:]).sum(axis=0)
    cells = resampled(planes, (GRID, GRID), 0.5).astype(np.float64)
    means = cells / (cells[0] + 1e-9)
    variance = (means[1] - np.square(means[2:]).sum(axis=0)).clip(0)
    cells /= 1 + variance / (EVEN * variance.mean() or 1)
    blurred = [0.03**n * resampled(cells, (GRID, GRID), reach) for n, reach in enumerate(REACHES)]
    sums = np.sum(blurred, axis=0)
    light = resampled((sums[2:] / (sums[0] + 1e-30)).astype(np.float32), shared.shape, 0.5)
    return source + light.transpose(1, 2, 0)
