"""What IDX and NumPy files share: raw values after a header, and labels in a second file."""

import io
import math
from collections.abc import Callable
from typing import IO

import numpy as np

from destin.data.files.entries import Entry
from destin.data.formats.base import TRAIN, Part, Reading, by_split, only_one, splits_to_read
from destin.data.formats.csv.label_lists import add_listed_labels
from destin.data.labels.forms import one_per_image
from destin.data.limits import CHUNK_BYTES, MAX_LABEL_BYTES, check_limit
from destin.data.pixels.stores import FileStore, Spool, Store


def read_values(
    entry: Entry, stream: IO[bytes], shape: tuple[int, ...], dtype: np.dtype, reading: Reading
) -> Store:
    """The array that fills the rest of a stream: left in place if it can be, or else unpacked."""
    expected = math.prod(shape) * dtype.itemsize
    if entry.path and isinstance(stream, io.BufferedReader):
        _check_length(entry, entry.path.stat().st_size - stream.tell(), expected)
        return FileStore(entry.path, stream.tell(), shape, dtype)
    spool = Spool(entry.name, shape[1:], dtype)
    step = max(1, CHUNK_BYTES // spool.row_bytes)
    while len(spool) < shape[0]:
        wanted = min(step, shape[0] - len(spool)) * spool.row_bytes
        data = _read_up_to(stream, wanted)
        if len(data) < wanted:
            _check_length(entry, len(spool) * spool.row_bytes + len(data), expected)
        spool.append(np.frombuffer(data, dtype).reshape(-1, *shape[1:]))
        if shape[0] > step:
            reading.progress("Unpacking", len(spool), shape[0])
    _check_length(entry, expected + len(stream.read(1)), expected)  # also checks the checksum
    return spool


def read_pairs(
    images: list[Entry],
    labels: list[Entry],
    read_array: Callable[[Entry, Reading], Store],
    reading: Reading,
    read_labels: Callable[[Entry, Reading], Store] | None = None,
) -> list[Part]:
    """Match files of images with files of labels by the split in their names."""
    if reading.everything:
        return [Part(entry.name, read_array(entry, reading)) for entry in images]
    image_files = by_split(images, reading)
    label_files = by_split(labels, reading) if reading.wants_labels else {}
    for split, entries in label_files.items():
        if split not in image_files:
            raise ValueError(f"{entries[0].name}: holds labels, but their images are missing")
    parts = []
    for split in splits_to_read(image_files, reading, label_files):
        entry = only_one(image_files[split], f"{split} images", reading)
        part = Part(entry.name, read_array(entry, reading))
        if split in label_files:
            entry = only_one(label_files[split], f"{split} labels", reading)
            store = (read_labels or read_array)(entry, reading)
            part.labels = _labels_for(part, entry, store, reading)
        add_listed_labels(part, split, reading)
        if part.labels is None and split == TRAIN and label_files:
            reading.notes.append(f"No labels were found for {entry.name}.")
        parts.append(part)
    return parts


def _labels_for(part: Part, entry: Entry, store: Store, reading: Reading) -> np.ndarray:
    if len(store) != len(part.store):
        raise ValueError(
            f"{entry.name}: has {len(store):,} labels, "
            f"but {part.name} has {len(part.store):,} images"
        )
    check_limit(entry.name, len(store) * store.row_bytes, MAX_LABEL_BYTES, "bytes of labels")
    return one_per_image(entry.name, np.concatenate(list(store.chunks())), reading.decoder)


def _read_up_to(stream: IO[bytes], size: int) -> bytearray:
    """Read in pieces, so that memory follows what is there and not what is claimed."""
    data = bytearray()
    while len(data) < size and (piece := stream.read(min(CHUNK_BYTES, size - len(data)))):
        data += piece
    return data


def _check_length(entry: Entry, found: int, expected: int) -> None:
    if found < expected:
        raise ValueError(
            f"{entry.name}: is truncated: its header promises {expected:,} bytes of data, "
            f"and it has {found:,}"
        )
    if found > expected:
        raise ValueError(
            f"{entry.name}: is damaged: it has more than the {expected:,} bytes of data "
            "that its header promises"
        )
