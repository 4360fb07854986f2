"""IDX, the format of MNIST: two zero bytes, a type, a rank, big-endian sides, then the values."""

import re
import struct

import numpy as np

from destin.data.files.entries import Entry
from destin.data.formats.base import Part, Reading, is_emnist, words, wrong_contents
from destin.data.formats.binary import read_pairs, read_values
from destin.data.limits import check_array
from destin.data.pixels.stores import Store

_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_START = re.compile(rb"\0\0[\x08\x09\x0b-\x0e][\x01-\x05]")
_NAME = re.compile(r".*(idx\d?[-_.]?(ubyte|int)|\.idx\d|[-_.]ubyte)( ?\(\d+\)| \d+)?")


def is_named(entry: Entry) -> bool:
    return bool(_NAME.fullmatch(entry.filename))


def starts(head: bytes) -> bool:
    return bool(_START.match(head))


def read(entries: list[Entry], reading: Reading) -> list[Part]:
    labels = [entry for entry in entries if _holds_labels(entry)]
    images = [entry for entry in entries if entry not in labels]
    parts = read_pairs(images, labels or _labels_near(images, reading), _read_array, reading)
    for part in parts:
        part.transposed = all(map(is_emnist, images))
    return parts


def _read_array(entry: Entry, reading: Reading) -> Store:
    with entry.open() as stream:
        magic = stream.read(4)
        if not starts(magic):
            raise wrong_contents(entry, "an IDX file")
        sides = stream.read(4 * magic[3])
        if len(sides) < 4 * magic[3]:
            raise ValueError(f"{entry.name}: is truncated inside its header")
        shape, dtype = struct.unpack(f">{magic[3]}I", sides), np.dtype(_TYPES[magic[2]])
        check_array(entry.name, shape, dtype.itemsize)
        return read_values(entry, stream, shape, dtype, reading)


def _holds_labels(entry: Entry) -> bool:
    if "label" in entry.filename or "image" in entry.filename:
        return "label" in entry.filename
    return entry.head(4)[3:] == b"\1"


def _labels_near(images: list[Entry], reading: Reading) -> list[Entry]:
    """The labels that go with files of images that were named without them."""
    names = [entry.filename for entry in images if "images" in entry.filename]
    wanted = [words(name.replace("images", "labels").replace("idx3", "idx1")) for name in names]
    return [entry for entry in reading.nearby if words(entry.filename) in wanted]
