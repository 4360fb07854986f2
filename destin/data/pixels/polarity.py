"""Tell light marks on a dark ground from dark marks on a light one."""

import numpy as np

LIGHT_ON_DARK = "light on dark"
DARK_ON_LIGHT = "dark on light"
NEITHER = "neither"
POLARITIES = (LIGHT_ON_DARK, DARK_ON_LIGHT, NEITHER)
OPPOSITE = {LIGHT_ON_DARK: DARK_ON_LIGHT, DARK_ON_LIGHT: LIGHT_ON_DARK}

_MARGIN = 0.35  # the ground lies this near to one end of the image's range
_AGREEMENT = 0.8  # the share of images that settles the polarity of a set


def polarities(images: np.ndarray) -> np.ndarray:
    """The polarity of each image (of each clip's first frame), taking its border as the ground."""
    grey = (images[:, 0] if images.ndim == 5 else images).mean(axis=3, dtype=np.float64)
    border = np.concatenate([grey[:, 0], grey[:, -1], grey[:, :, 0], grey[:, :, -1]], axis=1)
    ground = np.median(border, axis=1)
    low, high = grey.min(axis=(1, 2)), grey.max(axis=(1, 2))
    margin = _MARGIN * (high - low)
    return np.select(
        [ground - low < margin, high - ground < margin], [LIGHT_ON_DARK, DARK_ON_LIGHT], NEITHER
    )


def common_polarity(each: np.ndarray) -> str:
    """The polarity that most images share. Photographs share none."""
    return next((kind for kind in OPPOSITE if np.mean(each == kind) >= _AGREEMENT), NEITHER)
