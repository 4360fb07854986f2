"""NumPy's .npy files, and .npz archives of them. Arrays of objects are pickles, and are refused."""

import io
import math
import re
import warnings
from dataclasses import replace
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from destin.data.files.entries import Entry, archive_members
from destin.data.formats.base import TRAIN, Part, Reading, split_named, words, wrong_contents
from destin.data.formats.binary import read_pairs, read_values
from destin.data.formats.csv.roles import LABEL_WORDS
from destin.data.limits import CHUNK_BYTES, check_array
from destin.data.pixels.stores import Spool, Store
from destin.data.text import listing

_MAGIC = b"\x93NUMPY"
_MOST_HEADER_BYTES = 10_000
_MOST_AXES = 5
_IMAGE_WORDS = {"x", "image", "images", "img", "imgs", "clips", "videos"}
_NAME_WORDS = {"name", "names"}  # "target_names" holds classes, not labels


def is_named(entry: Entry) -> bool:
    return entry.filename.endswith((".npy", ".npz"))


def starts(head: bytes) -> bool:
    return head.startswith(_MAGIC)


def read(entries: list[Entry], reading: Reading) -> list[Part]:
    arrays = [array for entry in entries for array in _arrays_in(entry)]
    labels = _called(LABEL_WORDS, arrays)
    others = [array for array in arrays if array not in labels]
    images = _called(_IMAGE_WORDS, others) or [a for a in others if _could_be_images(a)]
    others = [array for array in others if array not in images]
    if reading.everything and (images or labels):
        return _each_array(images, reading)
    if not images:
        _read_array(arrays[0], reading)  # a pickle or a damaged file has a better message
        raise ValueError(f"{reading.name}: has no array of images (found {_keys(arrays)})")
    if not labels:  # np.savez(file, images, labels) gives them no names
        labels = [array for array in others if array.filename.startswith("arr_")]
    if unused := [array for array in others if array not in labels]:
        reading.notes.append(f"Arrays not used: {_keys(unused)}.")
    return read_pairs(images, labels, _read_array, reading)


def file_of(array: Entry) -> str:
    """The name of the .npz that holds an array, or else its own."""
    return re.sub(r"(?i)(?<=\.npz)/[^/]*$", "", array.name)


def _each_array(images: list[Entry], reading: Reading) -> list[Part]:
    """The arrays of an archive go by its name, and by their splits or keys if there are several."""
    splits = [split_named(array.parts[-1]) for array in images]
    if not all(splits) or len(set(splits)) < len(splits):
        splits = [array.parts[-1].removesuffix(".npy") for array in images]
    parts = []
    for array, split in zip(images, splits, strict=True):
        store = _read_array(array, reading)
        parts.append(Part(file_of(array), store, split=split if len(images) > 1 else ""))
    return sorted(parts, key=lambda part: part.split != TRAIN)


def _arrays_in(entry: Entry) -> list[Entry]:
    members = archive_members(entry) if entry.filename.endswith(".npz") else None
    if not members:
        return [entry]
    return [replace(member, parts=entry.parts + member.parts) for member in members]


def _called(known: set[str], arrays: list[Entry]) -> list[Entry]:
    """The arrays with one of these words in their key, or in the file's name if they have none."""
    found = []
    for array in arrays:
        is_keyless = array.filename.startswith("arr_") and len(array.parts) > 1
        name = set(words(array.parts[-2 if is_keyless else -1]))
        if name & known and not name & _NAME_WORDS:
            found.append(array)
    return found


def _keys(arrays: list[Entry]) -> str:
    return listing([array.parts[-1].removesuffix(".npy") for array in arrays])


def _could_be_images(entry: Entry) -> bool:
    with entry.open() as stream:
        shape, _, _ = _read_header(entry, stream)
    return math.prod(shape[1:]) > 1


def _read_array(entry: Entry, reading: Reading) -> Store:
    with entry.open() as stream:
        shape, is_fortran, dtype = _read_header(entry, stream)
        if dtype.hasobject:
            raise ValueError(
                f"{entry.name}: holds Python objects, which need pickle and are never loaded; "
                "save an array of numbers or of str"
            )
        if dtype.kind not in "buifSU" or not dtype.itemsize:
            raise ValueError(f"{entry.name}: holds values of type {dtype}; expected real numbers")
        check_array(entry.name, shape, dtype.itemsize)
        if not is_fortran or len(shape) == 1:
            return read_values(entry, stream, shape, dtype, reading)
        flat = read_values(entry, stream, (math.prod(shape),), dtype, reading)
    return _from_fortran_order(entry.name, flat, shape)


def _read_header(entry: Entry, stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    start = stream.read(len(_MAGIC) + 2)
    if not starts(start):
        raise wrong_contents(entry, "a NumPy file")
    size = int.from_bytes(stream.read(2 if start[-2] == 1 else 4), "little")
    header = io.BytesIO(size.to_bytes(4, "little") + stream.read(min(size, _MOST_HEADER_BYTES)))
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, is_fortran, dtype = npy_format.read_array_header_2_0(header)
    except Exception as error:  # the header is a Python literal, and its parser raises all kinds
        raise ValueError(f"{entry.name}: is truncated or damaged inside its header") from error
    if len(shape) > _MOST_AXES:
        raise ValueError(f"{entry.name}: has {len(shape)} axes; expected at most {_MOST_AXES}")
    return tuple(map(int, shape)), is_fortran, dtype


def _from_fortran_order(name: str, flat: Store, shape: tuple[int, ...]) -> Spool:
    """In Fortran order an image is scattered over the whole file, so gather each one once."""
    count, size = shape[0], math.prod(shape[1:])
    spool = Spool(name, shape[1:], flat.dtype)
    step = max(1, CHUNK_BYTES // (size * max(8, flat.dtype.itemsize)))
    for start in range(0, count, step):
        images = np.arange(start, min(start + step, count))
        values = flat.rows((count * np.arange(size)[:, None] + images).ravel())
        spool.append(values.reshape((len(images), *shape[1:]), order="F"))
    return spool
