"""What a user hands to a detector: its settings, and images in any form."""

import math
import os
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from PIL import Image

from destin.checks import FLAG, Rule, one_of, optional, whole
from destin.data import ImageFormat, Images
from destin.data.defects.masks import read_mask
from destin.data.defects.sets import Photographs
from destin.data.defects.sizes import (
    LARGEST_SIZE,
    SMALLEST_SIZE,
    as_photographs,
    conformed,
    row_length,
)
from destin.detection.alignment import ALIGNMENTS
from destin.detection.preprocessing import region_at
from seqshrink.toolkit import COVARIANCES

RULES: dict[str, Rule] = {
    "covariance": one_of(COVARIANCES),
    "size": whole(SMALLEST_SIZE, LARGEST_SIZE),
    "false_alarm_rate": (
        lambda value: isinstance(value, Real) and 0 < float(value) < 1,
        "a share above 0 and below 1, such as 0.01 for 1%",
    ),
    "align": one_of(ALIGNMENTS),
    "threshold": optional(
        (lambda value: isinstance(value, Real) and math.isfinite(value), "an anomaly score")
    ),
    "screen": FLAG,
    "tile": FLAG,
}
SAVED_RULES = RULES | {
    "backbone": optional((lambda value: isinstance(value, str), "a name")),
    "random_state": optional(whole(0, 2**32 - 1)),
    "region": (lambda value: value is None, "None"),
    "verbose": FLAG,
    "flat": whole(0, 2**62),
}


MOST_STRETCH = 1.25  # of a region, beyond which it was drawn for other photographs


def region_of(region: Any, images: Images) -> np.ndarray:
    """A user's region of interest, as Booleans at the detector's size."""
    if isinstance(region, str | os.PathLike):
        mask = read_mask(region, region=True)
    else:
        mask = np.asarray(region.convert("L") if isinstance(region, Image.Image) else region)
        if mask.ndim != 2 or mask.dtype.kind not in "buif" or len(np.unique(mask[mask != 0])) > 1:
            raise ValueError(
                "region must be a Boolean array (height, width) or the path of a mask; "
                f"got {region!r:.60}"
            )
    shapes = [images.shape[:2], *map(images.own_shape, range(min(len(images), 20)))]
    stretches = [mask.shape[0] * width / (mask.shape[1] * height or 1) for height, width in shapes]
    if not any(1 / MOST_STRETCH < stretch < MOST_STRETCH for stretch in stretches):
        raise ValueError(
            f"region is {mask.shape[0]}×{mask.shape[1]}, but must have the proportions of the "
            f"photographs, such as {shapes[1][0]}×{shapes[1][1]} (height × width)"
        )
    return region_at(mask != 0, images.shape)


@dataclass(frozen=True, eq=False)
class Batch:
    """Images at a detector's size, and the input that they came from."""

    source: Any
    images: Images
    labels: Any = None

    @classmethod
    def first(cls, X: Any, size: int) -> "Batch":
        if isinstance(X, Photographs):
            return cls(X, X.images)
        return cls(X, *as_photographs(X, size))

    @classmethod
    def like(cls, X: Any, image_format: ImageFormat, flat: int) -> "Batch":
        return cls(X, *conformed(X.images if isinstance(X, Photographs) else X, image_format, flat))

    def name(self, index: int) -> str:
        if isinstance(self.source, Photographs):
            return self.source.names[index]
        item = self.source[index] if isinstance(self.source, list | tuple) else None
        return os.fspath(item) if isinstance(item, str | os.PathLike) else f"image {index}"

    def row_length(self) -> int:
        """The length of a row if the input is a table, as an array or as lists, and else 0."""
        if isinstance(self.source, list | tuple) and isinstance(self.source[0], list | tuple):
            return row_length(np.array(self.source[:1]))
        return 0 if isinstance(self.source, Photographs) else row_length(self.source)

    def shared_shape(self) -> tuple[int, int]:
        """The images' own height and width if all agree, or else the detector's."""
        shapes = set(map(self.images.own_shape, range(len(self.images))))
        return shapes.pop() if len(shapes) == 1 else (self.images.shape[0], self.images.shape[1])
