"""Finds an image's pose: a coarse search of all poses by FFT, then Gauss-Newton steps on the best.

Both compare band-passed copies, so exposure and uneven light do not count. The steps are the
inverse compositional algorithm of Baker and Matthews (2004), with a free gain.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from destin.detection.alignment.limits import Limits, wrapped
from destin.detection.alignment.pose import Pose, Size, pixel_matrix, resampled

FINE, COARSE = 128, 40  # pixels along the mean side, for the steps and for the search
BAND = (1.2, 8.0)  # the Gaussians whose difference is compared, in fine pixels
RIM = 4  # fine pixels
ANGLE_STEP = 6  # degrees between the turns that are searched
POINTS = 2000  # the template's values with the steepest slopes, on which the steps are taken
RIVALS, RIVAL_SHARE = (
    12,
    0.85,
)  # so many peaks this near the best are refined: parts have symmetries
STEPS, SETTLED = 12, 0.01  # at most so many steps, until one moves less than this, in fine pixels
DAMPING = 1e-3  # holds still what the template does not fix, such as the angle of a disc
PREFERENCE = 2e-3  # the correlation that a half turn, or a shift by the side, has to gain


def reduced(image: np.ndarray, size: Size | None = None) -> np.ndarray:
    """A small copy of an image (height, width, channels), without its finest detail."""
    planes = np.ascontiguousarray(image.transpose(2, 0, 1), np.float32)
    return resampled(planes, size or _grid(image.shape[:2], FINE), BAND[0]).transpose(1, 2, 0)


def band_passed(small: np.ndarray) -> np.ndarray:
    """What is compared of a `reduced` image: planes (channels, rows, columns).

    Brightness and colour are separated, and strong contrasts such as glints are compressed.
    """
    sharp, size = np.ascontiguousarray(small.transpose(2, 0, 1)), small.shape[:2]
    detail = fft.dct(sharp - resampled(sharp, size, BAND[1]), axis=0, norm="ortho")
    spread = math.sqrt(np.square(detail, dtype=np.float64).sum(axis=0).mean())
    if not spread > 1e-5 * abs(sharp).max():  # only rounding errors, or not finite
        return np.zeros_like(detail)
    return np.arcsinh(detail / np.float32(spread))


@dataclass(frozen=True)
class Template:
    """A band-passed picture of the part, and the poses in which it is looked for."""

    planes: np.ndarray
    aspect: float
    limits: Limits

    @cached_property
    def centre(self) -> complex:
        """The part's centre, about which it turns and whose shift the limits bound."""
        energy = np.square(self.planes, dtype=np.float64).sum(axis=0) ** 2
        return complex((energy * self._places).sum() / (energy.sum() or 1))

    def match(self, planes: np.ndarray) -> Pose:
        """The pose within the limits in which these band-passed planes correlate best."""
        angles, shifts = self._peaks(planes)
        if len(angles) > 1:
            angles, shifts, fits = self._refined(planes, angles, shifts, 3)
            best = [np.argmax(fits - _cost(angles, shifts))]
            angles, shifts = angles[best], shifts[best]
        angles, shifts, fits = self._refined(planes, angles, shifts, STEPS)
        shift = self.centre + shifts[0] - Pose(angles[0]).rotation * self.centre
        return Pose(float(angles[0]), complex(shift), self.aspect, float(fits[0]))

    def remaining_shift(self, planes: np.ndarray) -> complex:
        """The shift of planes that are nearly aligned."""
        return complex(self._refined(planes, np.zeros(1), np.zeros(1, complex), STEPS)[1][0])

    def shift_of(self, pose: Pose) -> complex:
        """How far the pose moves the part's centre."""
        return complex(pose.of(self.centre)) - self.centre

    def correlations(self, planes: np.ndarray) -> np.ndarray:
        """Coarse correlations (angles, rows, columns), up to a factor, at every shift."""
        spectrum = fft.rfft2(self._coarse(planes), self._padded)
        return fft.irfft2((self._spectra * spectrum).sum(axis=1), self._padded)

    def _peaks(self, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The angles and shifts that are worth refining."""
        shifts, weights = self._shifts
        scores = self.correlations(planes).reshape(len(self._angles), -1) * weights
        places, heights = scores.argmax(axis=1), scores.max(axis=1)
        near = abs(wrapped(self._angles - self._angles[:, None])) < 1.5 * ANGLE_STEP
        peak = heights >= (near * heights).max(axis=1)
        peak |= self._angles == 0
        peak &= heights >= RIVAL_SHARE * heights.max()
        order = np.lexsort((abs(self._angles), -heights, ~peak))[: np.clip(peak.sum(), 1, RIVALS)]
        return self._angles[order], shifts[places[order]]

    def _refined(
        self, planes: np.ndarray, angles: np.ndarray, shifts: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Better angles and shifts within the limits, and their correlations."""
        _, _, values, slopes = self._points
        for step in range(steps + 1):
            turns = np.exp(1j * np.radians(angles))
            seen, inside = self._sampled(planes, turns, shifts)
            expected = inside * values
            shared = (seen * expected).sum(axis=1)
            norms = np.square(seen).sum(axis=1), np.square(expected).sum(axis=1)
            # What lies outside the photograph counts half against it.
            fits = shared / (np.sqrt(norms[0] * np.sqrt(norms[1] * (values @ values))) + 1e-12)
            gains = np.sqrt(norms[1] / (norms[0] + 1e-12))
            moves = (gains[:, None] * seen - expected) @ slopes / fits.clip(0.5)[:, None]
            if step == steps or abs(moves).max() * self._side < SETTLED:
                break
            angles = self.limits.nearest_angle(angles - np.degrees(moves[:, 2]))
            shifts = self.limits.nearest_shift(shifts - turns * (moves[:, 0] + 1j * moves[:, 1]))
        return angles, shifts, fits

    def _sampled(
        self, planes: np.ndarray, turns: np.ndarray, shifts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The image's values (poses, points) under the template's points, and which it holds."""
        channels, offsets, _, _ = self._points
        height, width = self.planes.shape[1:]
        moved = turns[:, None] * offsets + (self.centre + shifts)[:, None]
        matrix = pixel_matrix((height, width), self.aspect)
        x, y = moved.real * matrix[0, 0] + matrix[0, 2], moved.imag * matrix[1, 1] + matrix[1, 2]
        inside = (x > -0.5) & (x < width - 0.5) & (y > -0.5) & (y < height - 0.5)
        places = [y.clip(0, height - 1) + channels * height, x.clip(0, width - 1)]
        seen = ndimage.map_coordinates(planes.reshape(-1, width), places, order=1, mode="nearest")
        return seen * inside, inside

    @cached_property
    def _points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Channels, offsets from the centre, values, and the matrix from residuals to a step."""
        matrix = pixel_matrix(self.planes.shape[1:], self.aspect)
        down, across = np.gradient(self.planes.astype(np.float64), axis=(1, 2))
        slopes = across * matrix[0, 0] + 1j * down * matrix[1, 1]
        strength = (np.hypot(down, across) + 0.3 * abs(self.planes)) * _taper(slopes.shape[1:])
        strongest = np.sort(np.argsort(strength, axis=None)[::-1][: 2 * POINTS : 2])
        channels, rows, columns = at = np.unravel_index(strongest, slopes.shape)
        offsets, slope = self._places[rows, columns] - self.centre, slopes[at]
        turning = (slope.conj() * 1j * offsets).real * (self.limits.reach > 0)
        jacobian = np.c_[slope.real, slope.imag, turning]
        hessian = jacobian.T @ jacobian
        ridge = (DAMPING * np.trace(hessian) + 1e-12) * np.diag([1, 1, 0.05])
        return channels, offsets, self.planes[at], jacobian @ np.linalg.inv(hessian + ridge)

    @cached_property
    def _angles(self) -> np.ndarray:
        return np.unique(self.limits.nearest_angle(np.arange(-180.0, 180, ANGLE_STEP)).round(6))

    @cached_property
    def _spectra(self) -> np.ndarray:
        """Conjugate spectra of the coarse template, turned about its centre to each angle."""
        coarse, turned = self._coarse(self.planes), []
        for angle in self._angles:
            pose = Pose(angle, (1 - Pose(angle).rotation) * self.centre, self.aspect)
            turned.append([pose.to_photograph(plane, plane.shape) for plane in coarse])
        return fft.rfft2(np.array(turned), self._padded).conj()

    @cached_property
    def _shifts(self) -> tuple[np.ndarray, np.ndarray]:
        """The shift at each place of a correlation, and a weight that is zero beyond the limits."""
        matrix = pixel_matrix(_grid(self.planes.shape[1:], COARSE), self.aspect)
        rows, columns = (fft.fftfreq(length, 1 / length) for length in self._padded)
        shifts = (columns / matrix[0, 0] + 1j * rows[:, None] / matrix[1, 1]).ravel()
        allowed = self.limits.nearest_shift(shifts)
        weights = (abs(allowed - shifts) < 0.5 / matrix[0, 0]) * (1 - 0.1 * abs(shifts))
        return allowed, weights.astype(np.float32)

    @cached_property
    def _padded(self) -> Size:
        size = _grid(self.planes.shape[1:], COARSE)
        return tuple(fft.next_fast_len(math.ceil(1.5 * length), real=True) for length in size)

    @cached_property
    def _places(self) -> np.ndarray:
        height, width = self.planes.shape[1:]
        matrix = pixel_matrix((height, width), self.aspect)
        across = (np.arange(width) - matrix[0, 2]) / matrix[0, 0]
        return across + 1j * (np.arange(height)[:, None] - matrix[1, 2]) / matrix[1, 1]

    @property
    def _side(self) -> float:
        return math.sqrt(self.planes[0].size)

    def _coarse(self, planes: np.ndarray) -> np.ndarray:
        tapered = planes * _taper(planes.shape[1:])
        return resampled(tapered, _grid(planes.shape[1:], COARSE), 0.6)


def _cost(angles: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    return PREFERENCE * (abs(angles) / 180 + abs(shifts))


def _grid(size: Size, side: int) -> Size:
    scale = min(side / math.sqrt(size[0] * size[1]), 1)
    return tuple(max(round(length * scale), 2) for length in size)


def _taper(size: Size) -> np.ndarray:
    """Fades out the rim, where the band-pass filter sees the frame and not the part."""
    ramps = [np.minimum(np.arange(n) + 0.5, n - 0.5 - np.arange(n)) / RIM for n in size]
    return np.outer(*(ramp.clip(0, 1) for ramp in ramps)).astype(np.float32)
