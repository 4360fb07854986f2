"""The brightness and colour of training images, by which a wrongly set camera is noticed later."""

import math
from typing import NamedTuple

import numpy as np

_NEGATIVE = -0.1  # below the overshoot of interpolation
_DARKER, _BRIGHTER = 2.5, 3.3  # two bits more or less make a factor of 4
_LEAST_TINT = 0.004


class Appearance(NamedTuple):
    """The ranges over a set of images, whose values have been scaled.

    An image's level is the mean of its absolute values. Its tint is its mean red minus its mean
    blue, over its level; a grey image has none.
    """

    darkest: float
    brightest: float
    bluest: float
    reddest: float
    lowest_value: float

    @classmethod
    def of(cls, images: np.ndarray) -> "Appearance":
        levels, tints = _levels_and_tints(images)
        values = levels.min(), levels.max(), tints.min(), tints.max(), images.min()
        return cls(*(float(f"{value:.4g}") for value in values))

    def widened(self, other: "Appearance") -> "Appearance":
        return Appearance(
            *(
                pick(*pair)
                for pick, *pair in zip((min, max, min, max, min), self, other, strict=True)
            )
        )

    def is_swapped(self, images: np.ndarray) -> bool:
        """Whether many images have a new tint, which swapping red and blue would make usual."""
        tints = _levels_and_tints(images)[1]
        own, swapped = (abs(t - t.clip(self.bluest, self.reddest)) for t in (tints, -tints))
        margin = _LEAST_TINT + (self.reddest - self.bluest) / 4
        return bool(np.mean((own > margin) & (3 * swapped < own)) > 0.25)

    def is_darker(self, images: np.ndarray) -> bool:
        """Whether all are far darker, and yet show something."""
        shows_something = bool(np.ptp(images) > 0)
        return shows_something and _DARKER * _levels_and_tints(images)[0].max() < self.darkest

    def is_brighter(self, images: np.ndarray) -> bool:
        return bool(_levels_and_tints(images)[0].min() > _BRIGHTER * self.brightest > 0)


def looks_standardised(values: np.ndarray, learned: Appearance | None) -> bool:
    """Whether many values lie well below zero, where none of the training images did."""
    is_new = learned is None or learned.lowest_value > _NEGATIVE
    return is_new and bool(np.mean(values < _NEGATIVE * max(values.mean(), 1)) > 0.05)


def likely_bits(images: np.ndarray) -> int:
    """The depth of a sensor whose values were read as if they had 16 bits."""
    return max(8, 2 * math.ceil(math.log2(max(float(images.max()), 0) * 65535 + 1) / 2 - 1e-4))


def _levels_and_tints(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    pixels = images.reshape(len(images), -1, images.shape[-1])
    levels = np.abs(pixels).mean(axis=(1, 2), dtype=np.float64)
    if pixels.shape[-1] != 3:
        return levels, np.zeros(len(levels))
    red_minus_blue = (pixels[..., 0] - pixels[..., 2]).mean(axis=1, dtype=np.float64)
    return levels, red_minus_blue / np.where(levels > 0, levels, 1)
