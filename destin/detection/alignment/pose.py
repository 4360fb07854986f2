"""Where a part lies, and how pixels move between the photograph's frame and the template's.

A place is a complex number, column + i·row, measured from the middle of the frame in units of its
mean side √(height × width). So a pose holds at every resolution.
"""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

Size = tuple[int, ...]  # (height, width)

SNAP = 0.1  # pixels; a shift this close to a whole number is made without interpolation
LOBES = 4  # of the Lanczos kernel. A shorter one blurs the grain by an amount that varies.


@dataclass(frozen=True)
class Pose:
    """The template's place z lies at `rotation` · z + `shift` in the photograph."""

    angle: float = 0.0  # degrees, clockwise
    shift: complex = 0j
    aspect: float = 1.0  # the frame's width over its height
    confidence: float = 1.0  # the correlation with the template, at most 1
    reason: str | None = None  # why the image could not be aligned

    @property
    def rotation(self) -> complex:
        return cmath.exp(1j * math.radians(self.angle))

    @property
    def is_identity(self) -> bool:
        return not (self.angle or self.shift)

    def of(self, places: np.ndarray | complex) -> np.ndarray:
        """Where these places of the template lie in the photograph."""
        return np.asarray(self.rotation * places + self.shift)

    def to_template(self, values: np.ndarray, size: Size, fill: float = 0.0) -> np.ndarray:
        """A photograph's map or Boolean mask (rows, columns), in the template's frame."""
        return _carried(values, self._matrix(size, values.shape), size, fill)

    def to_photograph(self, values: np.ndarray, size: Size, fill: float = 0.0) -> np.ndarray:
        """A map or Boolean mask (rows, columns) of the template's frame, in the photograph's."""
        return _carried(values, np.linalg.inv(self._matrix(values.shape, size)), size, fill)

    def undone(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The image (height, width, channels) in the template's frame, and its valid pixels."""
        size = image.shape[:2]
        matrix = self._matrix(size, size)
        if self.angle:
            planes = [_warped(plane, matrix, size, 3) for plane in image.transpose(2, 0, 1)]
            moved = np.stack(planes, axis=-1)
        else:
            moved = _shifted(_shifted(image, matrix[1, 2], 0), matrix[0, 2], 1)
        return moved.clip(image.min(), image.max()), _covered(matrix, size, size)

    def _matrix(self, template: Size, photograph: Size) -> np.ndarray:
        """From (column, row, 1) on a grid in the template's frame to one in the photograph's."""
        turn, shift = self.rotation, self.shift
        move = np.array([[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag]])
        to_pixels = [pixel_matrix(size, self.aspect) for size in (template, photograph)]
        return to_pixels[1] @ np.vstack([move, [0, 0, 1]]) @ np.linalg.inv(to_pixels[0])


def pixel_matrix(size: Size, aspect: float) -> np.ndarray:
    """From a place (real, imaginary, 1) to (column, row, 1) on a grid that spans the frame."""
    (height, width), root = size, math.sqrt(aspect)
    return np.array(
        [[width / root, 0, (width - 1) / 2], [0, height * root, (height - 1) / 2], [0, 0, 1]]
    )


def resampled(planes: np.ndarray, size: Size, blur: float) -> np.ndarray:
    """Planes (..., height, width) on another grid, by Gaussian means over `blur` of its pixels."""
    rows, columns = (_gaussian(*pair, blur) for pair in zip(planes.shape[-2:], size, strict=True))
    return rows @ planes @ columns.T


@lru_cache(maxsize=64)
def _gaussian(length: int, count: int, blur: float) -> np.ndarray:
    centres = (np.arange(count) + 0.5) * length / count - 0.5
    offsets = (np.arange(length) - centres[:, None]) / (blur * max(length / count, 1))
    weights = np.where(abs(offsets) < 4, np.exp(-0.5 * offsets**2), 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _carried(values: np.ndarray, matrix: np.ndarray, size: Size, fill: float) -> np.ndarray:
    moved = _warped(values, matrix, size, 1)
    moved[~_covered(matrix, size, values.shape)] = fill
    return moved >= 0.5 if values.dtype == bool else moved


def _warped(plane: np.ndarray, matrix: np.ndarray, size: Size, order: int) -> np.ndarray:
    from skimage.transform import warp

    plane, matrix = np.array(plane, np.float32, order="C"), np.vstack([matrix[:2], [0, 0, 1]])
    return warp(plane, matrix, output_shape=size, order=order, mode="edge", clip=False)


def _covered(matrix: np.ndarray, size: Size, source: Size) -> np.ndarray:
    """Which pixels of a grid the matrix takes to within the source."""
    rows, columns = (np.arange(length, dtype=np.float32) for length in size)
    inside = np.ones(size, bool)
    for (across, down, start), length in zip(matrix.tolist(), source[::-1], strict=False):
        middle = (down * rows + (start - (length - 1) / 2))[:, None]
        inside &= abs(middle + across * columns) <= length / 2 + 1e-3
    return inside


def _shifted(image: np.ndarray, by: float, axis: int) -> np.ndarray:
    """Each pixel takes the value that lies `by` pixels further along the axis."""
    whole = round(by)
    if abs(by - whole) > SNAP:
        offsets = np.arange(-LOBES, LOBES + 1) - (by - whole)
        kernel = np.sinc(offsets) * np.sinc(offsets / LOBES) * (abs(offsets) < LOBES)
        image = ndimage.correlate1d(image, kernel / kernel.sum(), axis, mode="nearest")
    return image.take(np.arange(image.shape[axis]) + whole, axis, mode="clip")
