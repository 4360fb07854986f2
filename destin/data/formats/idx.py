"""IDX, the format of MNIST: two zero bytes, a type, a rank, big-endian sides, then the values."""

import re
import struct
from pathlib import Path

import numpy as np

from destin.data.entries import Entry, file_entry
from destin.data.formats.base import Part, Reading, words, wrong_contents
from destin.data.formats.binary import read_pairs, read_values
from destin.data.stores import Store

_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_MOST_AXES = 5
_NAME = re.compile(r".*(idx\d?[-_.]?(ubyte|int|float|double)|\.idx\d?|[-_.]ubyte)( ?\(\d+\))?")


def is_named(entry: Entry) -> bool:
    return bool(_NAME.fullmatch(entry.filename))


def starts(head: bytes) -> bool:
    return (
        len(head) >= 4 and head[:2] == b"\0\0" and head[2] in _TYPES and 0 < head[3] <= _MOST_AXES
    )


def read(entries: list[Entry], reading: Reading) -> list[Part]:
    labels = [entry for entry in entries if _holds_labels(entry)]
    images = [entry for entry in entries if entry not in labels]
    if len(entries) == 1 and images and images[0].path:
        labels = _labels_beside(images[0].path)
    parts = read_pairs(images, labels, _read_array, reading)
    if any(map(_is_emnist, images)):
        reading.notes.append("EMNIST stores its images transposed; they are turned upright.")
        for part in parts:
            part.transposed = True
    return parts


def _read_array(entry: Entry, reading: Reading) -> Store:
    with entry.open() as stream:
        magic = stream.read(4)
        if not starts(magic):
            raise wrong_contents(entry, "an IDX file")
        sides = stream.read(4 * magic[3])
        if len(sides) < 4 * magic[3]:
            raise ValueError(f"{entry.name}: is truncated inside its header")
        shape = struct.unpack(f">{magic[3]}I", sides)
        return read_values(entry, stream, shape, np.dtype(_TYPES[magic[2]]), reading)


def _holds_labels(entry: Entry) -> bool:
    return "label" in entry.filename or (
        "image" not in entry.filename and entry.head(4)[3:] == b"\1"
    )


def _labels_beside(path: Path) -> list[Entry]:
    """The labels that go with a file of images that was named alone."""
    wanted = words(file_entry(path).filename.replace("images", "labels").replace("idx3", "idx1"))
    others = [file_entry(other) for other in sorted(path.parent.iterdir()) if other != path]
    return [
        e
        for e in others
        if "labels" in wanted and words(e.filename) == wanted and e.path and e.path.is_file()
    ]


def _is_emnist(entry: Entry) -> bool:
    return "emnist" in words(entry.filename)
