"""What a user hands to a detector: its settings, and images in any form."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from destin.checks import FLAG, Rule, one_of, optional, whole
from destin.data import ImageFormat, Images
from destin.data.defects.sets import Photographs
from destin.data.defects.sizes import (
    LARGEST_SIZE,
    SMALLEST_SIZE,
    as_photographs,
    conformed,
)
from seqshrink.toolkit import COVARIANCES

RULES: dict[str, Rule] = {
    "covariance": one_of(COVARIANCES),
    "size": whole(SMALLEST_SIZE, LARGEST_SIZE),
    "false_alarm_rate": (
        lambda value: isinstance(value, Real) and 0 < float(value) < 1,
        "a share above 0 and below 1, such as 0.01 for 1%",
    ),
    "align": one_of(("auto", "none", "shift", "rigid")),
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
        is_named = isinstance(self.source, Photographs)
        return self.source.names[index] if is_named else f"image {index}"

    def shared_shape(self) -> tuple[int, int]:
        """The images' own height and width if all agree, or else the detector's."""
        shapes = set(map(self.images.own_shape, range(len(self.images))))
        return shapes.pop() if len(shapes) == 1 else (self.images.shape[0], self.images.shape[1])
