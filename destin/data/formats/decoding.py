"""Decode many image files to one size, skipping those that cannot be read."""

import re
from collections.abc import Sequence
from contextlib import suppress

from destin.data.files.entries import Entry
from destin.data.formats.base import Part, Reading
from destin.data.pictures import append_picture, common_size, decode, picture_size, picture_spool
from destin.data.pixels.layout import AxisLayout, expected_shapes
from destin.data.text import counted, dimensions

# HEIC cannot be decoded, but a phone's photographs should not be left out in silence.
PICTURE_NAME = re.compile(
    r"(.*)\.(a?png|jpe?g|jpe|jfif|bmp|gif|tiff?|webp|p[bgpn]m|jp2|avif|tga|hei[cf])",
    re.DOTALL | re.IGNORECASE,
)
_START = re.compile(rb"\x89PNG|\xff\xd8\xff|GIF8|II[*+]\0|MM\0\*|RIFF....WEBP", re.DOTALL)
_SIZES_SAMPLED = 100
_PROGRESS_STEP = 100


def is_picture(entry: Entry) -> bool:
    """Whether a file is a picture by its ending, or by its contents if it has no ending."""
    if "." in entry.filename:
        return bool(PICTURE_NAME.fullmatch(entry.filename))
    with suppress(ValueError, OSError):
        return starts_picture(entry.head())
    return False


def starts_picture(head: bytes) -> bool:
    return bool(_START.match(head))


def size_for(entries: list[Entry], reading: Reading) -> tuple[int, int]:
    """The model's size, the user's, or else one that suits a sample of the pictures."""
    if reading.clips:
        expected = expected_shapes(True, reading.like)
        raise ValueError(f"{reading.name}: holds still images; expected an .npz of {expected}")
    if wanted := reading.wanted_size:
        return wanted
    return common_size(shapes_of(entries[:: max(1, len(entries) // _SIZES_SAMPLED)], False))


def shapes_of(entries: Sequence[Entry], exact: bool = True) -> list[tuple[int, int]]:
    """Their heights and widths. A file that cannot be read is reported when decoded."""
    shapes = []
    for entry in entries:
        with suppress(ValueError, OSError), entry.open() as stream:
            shapes.append(picture_size(stream, exact))
    return shapes


def decode_all(
    entries: list[Entry], size: tuple[int, int], reading: Reading
) -> tuple[Part, list[int]]:
    """The pictures that can be read, and their places among the entries."""
    spool, kept, resized = picture_spool(reading.name, size), [], 0
    for index, entry in enumerate(entries):
        if index % _PROGRESS_STEP == 0:
            reading.progress("Reading images", index, len(entries))
        try:
            with entry.open() as stream:
                pixels, was_resized = decode(stream, size)
        except (ValueError, OSError) as error:
            reading.skip(entry, error)
            continue
        spool = append_picture(spool, pixels)
        kept.append(index)
        resized += was_resized
    reading.progress("Reading images", len(entries), len(entries))
    if not kept:
        others = f"; nor can the other {len(entries) - 1:,} be read" if len(entries) > 1 else ""
        raise ValueError(f"{entries[-1].name}: {reading.skipped[-1][1]}{others}")
    if resized:
        reading.notes.append(f"Resized {counted(resized, 'image')} to {dimensions(size)}.")
    spool.originals = [entries[index] for index in kept]
    names = [entries[index].location for index in kept]
    return Part(reading.name, spool, None, names, AxisLayout(spool.shape[1:]), decoded=True), kept
