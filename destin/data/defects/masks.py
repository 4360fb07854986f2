"""Tell a mask from a photograph by its pixels, and read which of them it marks."""

import os
from enum import IntEnum
from pathlib import Path

import numpy as np
from PIL import Image

from destin.data.files.entries import Entry, file_entry
from destin.data.originals import opened
from destin.data.pictures import stored_values
from destin.data.pixels.resizing import RESAMPLING

_MOST_CLASSES = 16
_NEAR = 16  # of 255: how far compression moves a flat colour
_SIDE_SAMPLED = 128
_GROUND_SHARE = 0.9  # of the border, for a ground that is not black


class Content(IntEnum):
    """How much a picture looks like a mask."""

    PHOTOGRAPH = 0
    SOFT = 1  # nearly all black or white, with blurred or compressed edges
    CRISP = 2  # a few flat colours


def values_of(file: Entry) -> np.ndarray:
    with opened(file) as stream:
        return stored_values(stream)


def content_of(values: np.ndarray) -> Content:
    rows = _bytes(values)[:: 1 + len(values) // _SIDE_SAMPLED]
    flatness = (rows[:, 1:] == rows[:, :-1]).all(axis=2).mean() if rows.shape[1] > 1 else 1
    if flatness < 0.4:
        return Content.PHOTOGRAPH
    extreme = ((rows < _NEAR) | (rows > 255 - _NEAR)).all(axis=2).mean()
    colours = np.unique(_codes(rows))
    # A smooth surface has few colours too, but they lie close together.
    is_few = len(colours) <= _MOST_CLASSES and (extreme > 0.5 or np.ptp(rows) > 4 * _NEAR)
    if is_few and (flatness > 0.75 or len(colours) <= 2):
        return Content.CRISP
    return Content.SOFT if extreme > 0.85 else Content.PHOTOGRAPH


def ground_of(values: np.ndarray) -> np.ndarray:
    """The colour of the unmarked pixels: black or transparent, unless another surrounds all."""
    pixels = _bytes(values)
    border = np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
    ground = np.median(border, axis=0).astype(np.uint8)
    if ground.max() < _NEAR:
        return ground if pixels.min() else 0 * ground
    surrounds = (_distance(border, ground) < _NEAR).mean() > _GROUND_SHARE
    is_most = (_distance(pixels, ground) < _NEAR).mean() > 0.5
    has_black = pixels.max(axis=2).min() < _NEAR
    return ground if (surrounds and is_most) or not has_black else 0 * ground


def is_blank(values: np.ndarray) -> bool:
    return bool((values == values[:1, :1]).all())


def read_mask(
    file: Entry | str | os.PathLike[str], shape: tuple[int, int] | None = None, region: bool = False
) -> np.ndarray:
    """The pixels that a mask marks, in whatever colours, at its own size or at `shape`.

    A `region` may be most of the picture, so its ground is always black or transparent.
    """
    values = values_of(file if isinstance(file, Entry) else file_entry(Path(file)))
    pixels = _bytes(values)
    ground = 0 * pixels[0, 0] if region or is_blank(values) else ground_of(values)
    marks = _distance(pixels, ground)
    if not marks.any():
        return np.zeros(shape or marks.shape, bool)
    levels = np.minimum(np.arange(256) * 255 // _faintest_class(marks), 255).astype(np.uint8)
    picture, size = Image.fromarray(levels[marks]), (shape or marks.shape)[::-1]
    cover = np.asarray(picture.resize(size, RESAMPLING))
    if not cover.any():  # a speck has been rounded away
        cover = np.asarray(picture.convert("F").resize(size, RESAMPLING))
    return cover > cover.max() / 2


def _faintest_class(marks: np.ndarray) -> int:
    """The lowest level that marks a class, and is not the soft edge of one."""
    levels = np.flatnonzero(Image.fromarray(marks).histogram()[1:]) + 1
    if len(levels) < _MOST_CLASSES or levels[-1] < 2 * _NEAR:
        return int(levels[0])
    from scipy.ndimage import maximum_filter, minimum_filter

    rows, columns = (np.flatnonzero(marks.any(axis=axis)) for axis in (1, 0))
    marks = marks[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    low, high = minimum_filter(marks, 5), maximum_filter(marks, 5)
    plateaus = marks[(high - low < _NEAR) & (low > 2 * _NEAR) & (high < 0.6 * levels[-1])]
    return int(np.median(plateaus) if len(plateaus) else levels[-1])


def _bytes(values: np.ndarray) -> np.ndarray:
    """Values of any type as bytes, in which all that were not zero still are not."""
    if values.dtype == np.uint8:
        return values
    sizes = np.abs(np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0))
    return np.ceil(sizes / (sizes.max() or 1) * 255).astype(np.uint8)


def _codes(pixels: np.ndarray) -> np.ndarray:
    return pixels[..., :4] @ 256 ** np.arange(min(pixels.shape[-1], 4))


def _distance(pixels: np.ndarray, colour: np.ndarray) -> np.ndarray:
    return (np.maximum(pixels, colour) - np.minimum(pixels, colour)).max(axis=-1)
