"""Bring pixel values to 0..1, in a way that never depends on the other images in a call.

The training set fixes a scale and one of three kinds of values. From then on, each image is
judged alone, and departs from that scale only where its own values leave no doubt:

- `PIXELS` (8-bit images, or floats in 0..1): an image within 0..1 is taken as it is, and any
  other image of whole numbers, or mostly far above 1, as 0..255.
- `COUNTS` (whole numbers of another type): only an image of fractions within 0..1 is taken as it
  is. One of zeros and ones is a very dark image.
- `MEASURES` (anything else, such as standardised values): the scale always applies.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

PIXELS, COUNTS, MEASURES = VALUE_KINDS = ("pixels", "counts", "measures")

_UNIT_RANGE = (-0.5, 1.5)  # 0..1, with room for the overshoot of interpolation and noise
_BYTE, _WORD = 255.0, 65535.0
_BRIGHT = _BYTE / 8  # fractions above this are on the scale of bytes


class Scaling(NamedTuple):
    """The input value that is read as 1, and the kind of values."""

    scale: float
    values: str


DECODED = Scaling(1.0, PIXELS)  # a decoded picture is bytes, or floats in 0..1


def choose_scaling(blocks: Iterable[np.ndarray]) -> Scaling:
    """The scaling of a training set, given as blocks of finite numbers."""
    low, high, whole, is_byte = math.inf, -math.inf, True, False
    for block in blocks:
        low, high = min(low, float(block.min())), max(high, float(block.max()))
        whole = whole and bool(_is_whole(block).all())
        is_byte = block.dtype == np.uint8
    if is_byte:  # Dim bytes may be a mask or counts, which would look the same as floats.
        return Scaling(_BYTE, PIXELS if high > _BYTE / 2 else COUNTS)
    if _UNIT_RANGE[0] <= low and high <= _UNIT_RANGE[1]:
        return Scaling(1.0, PIXELS)
    if whole and low >= 0 and high <= _WORD:
        return Scaling(_BYTE if high <= _BYTE else _WORD, COUNTS)
    peak = max(high, -low)
    if peak > 2 * _WORD:
        return Scaling(2.0 ** int(math.log2(peak) - 1), MEASURES)
    return Scaling(_WORD if peak > 2 * _BYTE else _BYTE if peak > _BRIGHT else 1.0, MEASURES)


def file_scaling(own: Scaling, learned: Scaling) -> Scaling:
    """A whole file shows its range, where one dark image could be taken for 0..1."""
    return own if learned.values == PIXELS and own.scale > 1 else learned


def rescale(block: np.ndarray, scaling: Scaling, invert: bool = False) -> np.ndarray:
    """A block of images as C-contiguous float32.

    One correctly rounded division does it, so 51, 51.0, 0.2 and 13107 all give the same float.
    """
    exact = np.result_type(block.dtype, np.float32) if scaling.scale <= _WORD else np.float64
    white = np.asarray(_white(block, *scaling), dtype=exact)
    white = white.reshape(-1, *[1] * (block.ndim - 1))
    with np.errstate(over="ignore"):
        scaled = np.divide(white - block if invert else block, white, order="C")
        return scaled.astype(np.float32, copy=False)


def _white(block: np.ndarray, scale: float, values: str) -> float | np.ndarray:
    """The value that stands for white, in all images or in each."""
    if values == MEASURES:
        return scale
    if block.dtype == np.bool_:
        return 1.0
    if block.dtype == np.uint8:
        return _BYTE
    if block.dtype == np.uint16:
        return scale if values == COUNTS else _WORD
    pixels = tuple(range(1, block.ndim))
    peaks, whole = block.max(axis=pixels), _is_whole(block)
    within_unit = peaks <= _UNIT_RANGE[1]
    if values == COUNTS:
        return np.where(within_unit & ~whole, 1.0, scale)
    # A few large values are a scaler's overshoot; many are bytes that were blurred or resized.
    above = np.count_nonzero(block > _UNIT_RANGE[1], axis=pixels)
    bright = (peaks > _BRIGHT) & (2 * above > np.count_nonzero(block > 0.1, axis=pixels))
    return np.where(within_unit, 1.0, np.where(whole | bright, _BYTE, scale))


def _is_whole(block: np.ndarray) -> np.ndarray:
    if block.dtype.kind != "f":
        return np.ones(len(block), dtype=bool)
    return np.all(block == np.rint(block), axis=tuple(range(1, block.ndim)))
