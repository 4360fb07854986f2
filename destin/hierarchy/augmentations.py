"""Augmentation: other views of an image, which the read-out averages with the image itself.

The average is one row for each image. So the read-out's sums cost no more, and its leave-one-out
stays exact, which it would not if each view were a row of its own.
"""

from collections.abc import Callable

import numpy as np

View = Callable[[np.ndarray], np.ndarray]  # of images or clips, (..., height, width, channels)


def _itself(images: np.ndarray) -> np.ndarray:
    return images


def _mirrored(images: np.ndarray) -> np.ndarray:
    return images[..., ::-1, :]


AUGMENTATIONS: dict[str, tuple[View, ...]] = {"mirror": (_mirrored,)}
OFF = "none"  # overrules a preset's augmentation, which None would keep


def views(augment: str | None) -> tuple[View, ...]:
    return (_itself, *(AUGMENTATIONS[augment] if augment else ()))
