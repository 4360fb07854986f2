"""Bring images to another size and number of channels."""

import numpy as np
from PIL import Image

RESAMPLING = Image.Resampling.BILINEAR  # Pillow widens it when shrinking, so nothing aliases


def can_convert(channels: int, wanted: int) -> bool:
    """Grey and colour convert to each other. Other channels have no known meaning."""
    return channels == wanted or {channels, wanted} == {1, 3}


def conform(images: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Float32 images or clips, stretched to the height, width and channels that end `shape`."""
    height, width, channels = shape[-3:]
    if channels < images.shape[-1]:
        images = _luma(images)
    if images.shape[-3:-1] != (height, width):
        planes = np.moveaxis(images, -1, -3)
        resized = np.empty((*planes.shape[:-2], height, width), np.float32)
        for index in np.ndindex(planes.shape[:-2]):
            plane = Image.fromarray(planes[index])
            resized[index] = np.asarray(plane.resize((width, height), RESAMPLING))
        images = np.moveaxis(resized, -3, -1)
    if channels > images.shape[-1]:
        images = images.repeat(channels, axis=-1)
    return np.ascontiguousarray(images)


def _luma(images: np.ndarray) -> np.ndarray:
    """The brightness of ITU-R BT.601, arranged so that a grey pixel keeps its exact value."""
    red, green, blue = np.split(images, 3, axis=-1)
    return green + 0.299 * (red - green) + 0.114 * (blue - green)
