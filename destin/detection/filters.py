"""Fixed filters for what good images never show, so that no centroid has learned it.

Each function takes maps of log brightness, and gives the mean of its positive and of its negative
responses in every cell. So dark and light marks are told apart.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from destin.detection.grids import CELL, pooled

DIRECTIONS = 8
ACROSS, ALONG = 1.0, 4.0  # a line filter's standard deviations, in pixels of its scale
SPOT = 1.5  # and those of the filter for spots
SPECK = 5  # pixels along the side of the square with which a dot is compared
_MARGIN = 8  # mirrored pixels, which keep opposite edges apart
_MOST_STEP = CELL // 2

Grid = tuple[int, int]


def lines(plane: np.ndarray, grid: Grid) -> np.ndarray:
    """The root mean square of second derivatives: across lines in each direction, and of spots.

    A steep line changes slowly from row to row, so two rows of each cell are enough. Flat lines
    are steep in the turned plane.
    """
    step = max(len(plane) // (2 * grid[0]), 1)
    spectrum, shape = _spectrum(plane)
    steep = _energies(spectrum * _line_gains(shape, step), shape, plane.shape, grid, step)
    spots = _energies(spectrum * _spot_gains(shape), shape, plane.shape, grid, 1)
    spectrum, shape = _spectrum(turned := np.rot90(plane))
    flat = _energies(spectrum * _line_gains(shape, step), shape, turned.shape, grid[::-1], step)
    return np.sqrt(np.concatenate([steep, np.rot90(flat, -1, (1, 2)), spots]))


def edges(plane: np.ndarray, grid: Grid) -> np.ndarray:
    """First differences in four directions."""
    return np.concatenate([pooled(_signed(a - b), *grid) for a, b in _neighbours(plane)])


def grain(plane: np.ndarray, grid: Grid) -> np.ndarray:
    """The size of second differences in four directions: the finest texture that there is."""
    twice = 2 * plane
    return np.stack([pooled(abs(a + b - twice), *grid) for a, b in _neighbours(plane)])


def specks(plane: np.ndarray, grid: Grid) -> np.ndarray:
    """The lightest and the darkest dot of each cell. A mean would lose a single one."""
    dots = plane - ndimage.uniform_filter(plane, SPECK)
    rows = dots.reshape(grid[0], -1, dots.shape[1])
    light, dark = (own.max(axis=1).reshape(*grid, -1).max(axis=2) for own in (rows, -rows))
    return np.maximum([light, dark], 0)


def tints(colours: np.ndarray, grid: Grid) -> np.ndarray:
    """How far each colour departs from its own mean in the cell."""
    means = pooled(pooled(colours, *grid), *colours.shape[1:])
    return pooled(_signed(colours - means), *grid).reshape(-1, *grid)


def _signed(response: np.ndarray) -> np.ndarray:
    both = np.empty((2, *response.shape), np.float32)
    np.maximum(response, 0, out=both[0])
    np.subtract(both[0], response, out=both[1])
    return both


def _neighbours(plane: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The plane moved one pixel forth and back: along rows, columns and both diagonals."""
    padded, (height, width) = np.pad(plane, 1, "reflect"), plane.shape

    def moved(down: int, right: int) -> np.ndarray:
        return padded[1 + down : 1 + down + height, 1 + right : 1 + right + width]

    return [(moved(i, j), moved(-i, -j)) for i, j in ((0, 1), (1, 0), (1, 1), (1, -1))]


def _spectrum(plane: np.ndarray) -> tuple[np.ndarray, Grid]:
    """The transform of the plane with mirrored margins, and the size that it then has."""
    height, width = (
        _MOST_STEP * fft.next_fast_len((side + 2 * _MARGIN + _MOST_STEP - 1) // _MOST_STEP, True)
        for side in plane.shape
    )
    rest = height - _MARGIN - len(plane), width - _MARGIN - plane.shape[1]
    padded = np.pad(plane, [(_MARGIN, rest[0]), (_MARGIN, rest[1])], "reflect")
    return fft.rfft2(padded), (height, width)


def _energies(
    spectra: np.ndarray, padded: Grid, shape: tuple[int, ...], grid: Grid, step: int
) -> np.ndarray:
    """Mean squares of the positive and the negative responses, from every `step`-th row."""
    rows, top = padded[0] // step, _MARGIN // step
    folded = spectra.reshape(len(spectra), step, rows, -1).sum(axis=1)
    responses = fft.irfft2(folded, (rows, padded[1]), overwrite_x=True)
    signed = _signed(responses[:, top : top + shape[0] // step, _MARGIN : _MARGIN + shape[1]])
    return pooled(np.square(signed, out=signed), *grid).reshape(-1, *grid)


def _waves(shape: Grid) -> np.ndarray:
    """Angular frequencies as complex numbers: along rows, plus i times that down columns."""
    return 2 * np.pi * (fft.rfftfreq(shape[1]) + 1j * fft.fftfreq(shape[0])[:, None])


@lru_cache(maxsize=32)
def _line_gains(shape: Grid, step: int) -> np.ndarray:
    """For the steep half of the directions, moved to the middle of each run of `step` rows."""
    waves, half = _waves(shape), DIRECTIONS // 2
    turned = waves * np.exp(-1j * np.pi * (np.arange(half) - 1) / DIRECTIONS)[:, None, None]
    across, along = turned.real**2, turned.imag**2
    gains = _cleaned(across * np.exp(-0.5 * (ACROSS**2 * across + ALONG**2 * along)))
    return (gains * np.exp(0.5j * (step - 1) * waves.imag) / step).astype(np.complex64)


@lru_cache(maxsize=32)
def _spot_gains(shape: Grid) -> np.ndarray:
    radial = abs(_waves(shape)[None]) ** 2
    return _cleaned(radial * np.exp(-0.5 * SPOT**2 * radial))


def _cleaned(gains: np.ndarray) -> np.ndarray:
    return np.where(gains < 1e-8, 0, gains).astype(np.float32)  # subnormal numbers are slow
