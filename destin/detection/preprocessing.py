"""From a photograph to what the nodes see: its region of interest, aligned to the template."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from destin.data import Images
from destin.detection.alignment import Aligner, Pose, border
from destin.detection.alignment.aligner import SAMPLED
from destin.detection.alignment.pose import resampled
from destin.detection.grids import CELL
from destin.threads import spread

MOST_REDUCTION = 3.5  # a photograph that would shrink far more than this is also seen in tiles
MOST_FINE_PIXELS = 2**22  # of all its tiles together


@dataclass(frozen=True)
class View:
    """One photograph in the template's frame."""

    image: np.ndarray  # (height, width, channels), at the detector's size
    fine: np.ndarray | None  # the same, `zoom` times as large
    pose: Pose
    weights: np.ndarray  # for each cell: 1 if it is inspected, and 0 if it is not the photograph's


@dataclass(frozen=True)
class Preprocessor:
    """`Preprocessor()` leaves an image as it is."""

    aligner: Aligner = field(default_factory=Aligner)
    region: np.ndarray | None = None  # Boolean, at the detector's size, in the photograph's frame
    zoom: int = 1

    @classmethod
    def fit(
        cls, images: Images, align: str, region: np.ndarray | None, tile: bool
    ) -> "Preprocessor":
        sample = spread(len(images), SAMPLED)
        blank = cls(region=region, zoom=_zoom(images.take(sample)) if tile else 1)
        seen = [blank._inside(images.read([index])[0]) for index in sample]
        return replace(blank, aligner=Aligner.fit(seen, align))

    def view(self, images: Images, index: int) -> View:
        image = self._inside(images.read([index])[0])
        pose, (height, width) = self.aligner.register(image), image.shape[:2]
        image, valid = self.aligner.warp(image, pose, self.region)
        fine = None
        if self.zoom > 1:
            fine = self._inside(images.original(index, (self.zoom * height, self.zoom * width)))
            fine = self.aligner.warp(fine, pose, self._fine_region)[0]
        return View(image, fine, pose, self.aligner.weights((height // CELL, width // CELL), valid))

    def _inside(self, image: np.ndarray) -> np.ndarray:
        """The image with its region's light carried on outside, so nothing there has any effect."""
        if self.region is None:
            return image
        region = self.region if image.shape[:2] == self.region.shape else self._fine_region
        assert region is not None
        return border.filled(image, region, np.zeros_like(image))

    @cached_property
    def _fine_region(self) -> np.ndarray | None:
        if self.region is None:
            return None
        return self.region.repeat(self.zoom, axis=0).repeat(self.zoom, axis=1)


def region_at(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A Boolean mask over the photograph, at the detector's height and width."""
    if mask.shape != shape[:2]:
        mask = resampled(mask.astype(np.float32), shape[:2], 0.4) > 0.5
    if not Aligner().weights((shape[0] // CELL, shape[1] // CELL), mask).max() > 0.25:
        raise ValueError(
            f"region marks too little to inspect: at the detector's size, {shape[0]}×{shape[1]}, "
            f"it must be at least {2 * CELL} pixels wide. True, or white, is inspected."
        )
    return mask


def _zoom(images: Images) -> int:
    pixels = math.prod(images.shape[:2])
    own = np.median([math.prod(images.own_shape(index)) for index in range(len(images))])
    wanted = round(math.sqrt(own / pixels) / MOST_REDUCTION)
    return max(min(wanted, math.isqrt(MOST_FINE_PIXELS // pixels)), 1)
