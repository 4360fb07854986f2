"""IDX, the format of MNIST: two zero bytes, a type, a rank, big-endian sides, then the values."""

import re
import struct

import numpy as np

from destin.data.files.entries import Entry
from destin.data.formats.base import Part, Reading, is_emnist, words, wrong_contents
from destin.data.formats.binary import read_pairs, read_values
from destin.data.limits import check_array
from destin.data.pixels.stores import ArrayStore, Store

_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_START = re.compile(rb"\0\0[\x08\x09\x0b-\x0e][\x01-\x05]")
_NAME = re.compile(r".*(idx\d?[-_.]?(ubyte|int)|\.idx\d|[-_.]ubyte)( ?\(\d+\)| \d+)?")
_ENDING = re.compile(r"idx\d?|ubyte|\bint\b|(?<=[_\d])int\b")
_QMNIST_COLUMNS = 8


def is_named(entry: Entry) -> bool:
    return bool(_NAME.fullmatch(entry.filename))


def starts(head: bytes) -> bool:
    return bool(_START.match(head))


def read(entries: list[Entry], reading: Reading) -> list[Part]:
    labels = [entry for entry in entries if _holds_labels(entry)]
    images = [entry for entry in entries if entry not in labels]
    labels = _one_form(labels or _labels_near(images, reading))
    parts = read_pairs(images, labels, _read_array, reading, _read_labels)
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


def _read_labels(entry: Entry, reading: Reading) -> Store:
    """QMNIST has eight integers for each image: its class, then who wrote it and where."""
    store = _read_array(entry, reading)
    if store.shape[1:] != (_QMNIST_COLUMNS,) or store.dtype != _TYPES[0x0C]:
        return store
    if all(rows.max() <= 1 for rows in store.chunks()):  # one-hot rows of eight classes
        return store
    reading.notes.append("The labels are the first of eight columns, as in QMNIST.")
    return ArrayStore(np.concatenate([rows[:, 0].copy() for rows in store.chunks()]))


def _one_form(labels: list[Entry]) -> list[Entry]:
    """QMNIST also comes with its labels in MNIST's form, under the same name otherwise."""
    plain = [_stem(entry.filename) for entry in labels if "idx2" not in entry.filename]
    return [e for e in labels if "idx2" not in e.filename or _stem(e.filename) not in plain]


def _stem(filename: str) -> list[str]:
    return words(_ENDING.sub(" ", filename))


def _holds_labels(entry: Entry) -> bool:
    if "label" in entry.filename or "image" in entry.filename:
        return "label" in entry.filename
    return entry.head(4)[3:] == b"\1" or bool(re.search("idx2.int", entry.filename))


def _labels_near(images: list[Entry], reading: Reading) -> list[Entry]:
    """The labels that go with files of images that were named without them."""
    names = [entry.filename for entry in images if "images" in entry.filename]
    wanted = [_stem(name.replace("images", "labels")) for name in names]
    return [entry for entry in reading.nearby if _stem(entry.filename) in wanted]
