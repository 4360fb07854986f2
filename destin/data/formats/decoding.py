"""Decode many image files to one size, skipping those that cannot be read."""

from contextlib import suppress

import numpy as np

from destin.data.entries import Entry
from destin.data.formats.base import Part, Reading
from destin.data.layout import Layout
from destin.data.pictures import decode, picture_size, widen
from destin.data.stores import Spool
from destin.data.text import counted, dimensions

_LARGEST_KEPT = 128  # pictures that all share a size up to this keep it
_COMMON_SIDE = 64  # any others are brought to at most this
_SIZES_SAMPLED = 200
_PROGRESS_STEP = 100


def common_size(entries: list[Entry], reading: Reading) -> tuple[int, int]:
    """The model's size, the user's, or else the median of the pictures' sizes, kept small."""
    if reading.like:
        return reading.like.shape[-3], reading.like.shape[-2]
    if reading.size:
        return reading.size, reading.size
    sizes = []
    for entry in entries[:: max(1, len(entries) // _SIZES_SAMPLED)]:
        with suppress(ValueError, OSError), entry.open() as stream:  # reported when decoded
            sizes.append(picture_size(stream))
    if not sizes:
        return _COMMON_SIDE, _COMMON_SIDE
    height, width = np.quantile(sizes, 0.5, axis=0, method="lower").tolist()
    longest = max(height, width)
    shrink = 1 if len(set(sizes)) == 1 and longest <= _LARGEST_KEPT else _COMMON_SIDE / longest
    return max(1, round(height * min(1, shrink))), max(1, round(width * min(1, shrink)))


def decode_all(
    entries: list[Entry], size: tuple[int, int], reading: Reading
) -> tuple[Part, list[int]]:
    """The pictures that can be read, and their places among the entries.

    They are held as grey bytes until one has colour or more depth.
    """
    spool = Spool(reading.name, (*size, 1), np.dtype(np.uint8))
    kept, resized = [], 0
    for index, entry in enumerate(entries):
        if index % _PROGRESS_STEP == 0:
            reading.progress("Reading images", index, len(entries))
        try:
            with entry.open() as stream:
                pixels, was_resized = decode(stream, size)
        except (ValueError, OSError) as error:
            reason = getattr(error, "strerror", None) or str(error).removeprefix(f"{entry.name}: ")
            reading.skipped.append((entry.location, reason))
            continue
        spool = append_picture(spool, pixels)
        kept.append(index)
        resized += was_resized
    reading.progress("Reading images", len(entries), len(entries))
    if resized:
        reading.notes.append(f"Resized {counted(resized, 'image')} to {dimensions(size)}.")
    names = [entries[index].location for index in kept]
    return Part(reading.name, spool, names=names, layout=Layout(spool.shape[1:])), kept


def append_picture(spool: Spool, pixels: np.ndarray) -> Spool:
    """The spool with one more picture, widened first if that has more channels or depth."""
    if spool.shape[-1] < pixels.shape[-1] and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., :1]
    channels = max(spool.shape[-1], pixels.shape[-1])
    dtype = np.promote_types(spool.dtype, pixels.dtype)
    if (channels, dtype) != (spool.shape[-1], spool.dtype):
        spool = spool.converted(lambda rows: widen(rows, channels, dtype))
    spool.append(widen(pixels[None], channels, dtype))
    return spool
