"""CIFAR's binary batches: records of a label byte (two for CIFAR-100) and three 32×32 planes."""

import codecs
import re

import numpy as np

from destin.data.files.entries import Entry
from destin.data.formats.base import (
    Part,
    Reading,
    by_split,
    only_one,
    splits_to_read,
    wrong_contents,
)
from destin.data.limits import CHUNK_BYTES
from destin.data.pixels.layout import AxisLayout
from destin.data.pixels.stores import Spool

_PIXELS = 3 * 32 * 32
# Without ".bin" a batch is the pickled version, which is claimed here only to be refused.
_NAME = re.compile(r"(data_batch_\d+|test_batch)(\.bin)?|(train|test)\.bin")
_CIFAR_10 = (1, 10, "batches.meta.txt")  # label bytes, classes, and the file that names them
_CIFAR_100 = (2, 100, "fine_label_names.txt")


def is_named(entry: Entry) -> bool:
    return bool(_NAME.fullmatch(entry.filename))


def starts(head: bytes) -> bool:
    return False  # a batch has no header


def read(entries: list[Entry], reading: Reading) -> list[Part]:
    entries = [entry for entry in entries if entry.filename.endswith(".bin")] or entries
    label_bytes, classes, names_file = _CIFAR_10 if "batch" in entries[0].filename else _CIFAR_100
    names = _class_names(names_file, classes, reading)
    found, parts = by_split(entries, reading), []
    for split in splits_to_read(found, reading):
        spool, labels = Spool(reading.name, (_PIXELS,), np.dtype(np.uint8)), []
        filenames = list(dict.fromkeys(entry.filename for entry in found[split]))
        for done, filename in enumerate(filenames, start=1):
            entry = only_one([e for e in found[split] if e.filename == filename], "batch", reading)
            labels += _read_batch(entry, label_bytes, classes, spool)
            reading.progress("Reading batches", done, len(filenames))
        layout = AxisLayout((32, 32, 3), channels_first=True)
        name = found[split][0].name if len(filenames) == 1 else reading.name
        parts.append(Part(name, spool, names[np.concatenate(labels)], layout=layout))
    return parts


def _read_batch(entry: Entry, label_bytes: int, classes: int, spool: Spool) -> list[np.ndarray]:
    """Add a batch's images to the spool, and return its labels."""
    size, labels = label_bytes + _PIXELS, []
    head = entry.head(label_bytes)
    if len(head) < label_bytes or head[0] >= min(classes, 20):  # 20 coarse classes in CIFAR-100
        raise wrong_contents(entry, "a CIFAR batch")
    with entry.open() as stream:
        while data := stream.read(CHUNK_BYTES // size * size):
            if len(data) % size:
                raise ValueError(f"{entry.name}: is truncated: it ends inside an image")
            records = np.frombuffer(data, np.uint8).reshape(-1, size)
            labels.append(records[:, label_bytes - 1].copy())
            if (highest := labels[-1].max()) >= classes:
                raise ValueError(f"{entry.name}: is damaged: it has the label {highest}")
            spool.append(records[:, label_bytes:])
    return labels


def _class_names(filename: str, classes: int, reading: Reading) -> np.ndarray:
    """The names from the file that comes with the batches, or else the numbers."""
    for entry in reading.nearby:
        if entry.filename == filename:
            lines = entry.head(2**14).removeprefix(codecs.BOM_UTF8).strip().splitlines()
            texts = reading.decoder.decode(lines, entry.name)
            names = [texts[line] for line in lines if line.strip()]
            if len(names) != classes:
                raise wrong_contents(entry, f"a list of {classes} class names")
            return np.array(names)
    return np.arange(classes, dtype=np.int64)
