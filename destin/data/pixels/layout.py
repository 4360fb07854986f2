"""Work out which axes of an array are time, height, width and channels."""

import math
from dataclasses import dataclass

import numpy as np

from destin.data.image_format import ImageFormat
from destin.data.pixels.stores import Store

_USUAL_CHANNELS = 4
_MOST_CHANNELS = 16  # more would be too easy to confuse with a clip


@dataclass(frozen=True)
class AxisLayout:
    """How a stored row becomes an image of `shape`, which ends in (height, width, channels)."""

    shape: tuple[int, ...]
    channels_first: bool = False
    transposed: bool = False

    def arrange(self, rows: np.ndarray) -> np.ndarray:
        """A view of the rows as images."""
        *frames, height, width, channels = self.shape
        plane = (width, height) if self.transposed else (height, width)
        if self.channels_first:
            images = np.moveaxis(rows.reshape(len(rows), *frames, channels, *plane), -3, -1)
        else:
            images = rows.reshape(len(rows), *frames, *plane, channels)
        return images.swapaxes(-3, -2) if self.transposed else images


def infer_layout(store: Store, clips: bool) -> AxisLayout | None:
    """The layout that the store's shape suggests, if any."""
    row = store.shape[1:]
    if len(row) == 1 and not clips:
        return _flat_layout(store)
    frames, image = (row[:1], row[1:]) if clips else ((), row)
    if len(image) == 2:
        is_colour_still = clips and image[1] in (1, 3) and image[0] > _USUAL_CHANNELS
        return None if is_colour_still else AxisLayout((*row, 1))
    if len(image) != 3:
        return None
    first, middle, last = image
    if last <= _USUAL_CHANNELS and (last in (1, 3) or first not in (1, 3)):
        return AxisLayout(row)
    if first <= _USUAL_CHANNELS:
        return AxisLayout((*frames, middle, last, first), channels_first=first > 1)
    return AxisLayout(row) if last <= _MOST_CHANNELS and last < min(first, middle) else None


def matching_layout(row: tuple[int, ...], like: ImageFormat) -> AxisLayout | None:
    """The layout under which rows are images of a model's size. Clips may have any length."""
    *time, height, width, channels = like.shape
    frames, image = row[: len(time)], row[len(time) :]
    shape = (*frames, height, width, channels)
    last = image == (height, width, channels) or (channels == 1 and image == (height, width))
    first = image == (channels, height, width)
    if last or first:
        return AxisLayout(shape, channels_first=first and (like.channels_first or not last))
    if row == (math.prod(like.shape),):
        return AxisLayout(like.shape, like.channels_first)
    return None


def expected_shapes(clips: bool, like: ImageFormat | None) -> str:
    """What an array should have looked like, for an error message."""
    kind, lead = ("clips", "n, frames") if clips else ("still images", "n")
    if like is None:
        flat = "" if clips else ", or flat rows of square images"
        return f"{kind} of shape ({lead}, height, width) or ({lead}, height, width, channels){flat}"
    height, width, channels = like.shape[-3:]
    grey = f"({lead}, {height}, {width}) or " if channels == 1 else ""
    return f"{kind} of shape {grey}({lead}, {height}, {width}, {channels})"


def square_shape(size: int) -> tuple[int, int, int] | None:
    """The square grey or colour image that has this many values, if there is one."""
    if (side := math.isqrt(size)) ** 2 == size:
        return side, side, 1
    side = math.isqrt(size // 3)
    return (side, side, 3) if side > 1 and 3 * side**2 == size else None


def _flat_layout(store: Store) -> AxisLayout | None:
    """Square images. The order of colours is the one that gives the smoother pictures."""
    shape = square_shape(store.shape[1])
    if shape is None or shape[2] == 1:
        return shape and AxisLayout(shape)
    sample = np.nan_to_num(store.rows(store.sample_indices()).astype(float), posinf=0, neginf=0)
    options = [AxisLayout(shape, channels_first) for channels_first in (False, True)]
    return min(options, key=lambda layout: _roughness(layout.arrange(sample)))


def _roughness(images: np.ndarray) -> float:
    return sum(float(np.abs(np.diff(images, axis=axis)).mean()) for axis in (1, 2))
