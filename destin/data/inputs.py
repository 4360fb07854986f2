"""Open any list of paths for a model to label: every image in them, whatever its split."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from destin.data.assembly import assemble
from destin.data.dataset import Dataset, Split
from destin.data.files.entries import Entry, file_entry, list_entries
from destin.data.formats.base import Part, Progress, Reading, no_progress
from destin.data.formats.choice import contents, could_be_picture
from destin.data.formats.decoding import decode_all, is_picture, size_for
from destin.data.image_format import ImageFormat
from destin.data.limits import MAX_PICTURE_PIXELS
from destin.data.options import check_encoding, parse_layout
from destin.data.pictures import TooManyPixels, picture_size
from destin.data.sources import as_source, entries_of, is_name, read_source
from destin.data.text import listing, printable


@dataclass(frozen=True, eq=False)
class Inputs:
    """Images to label, in the order given. `skipped` pairs each unreadable file with the reason.

    Every image has a name: its file's, or "file#0" in a file of many, or "file#test/0" if the
    file has splits.
    """

    groups: list[Split]
    notes: list[str]
    skipped: list[tuple[str, str]]


def open_inputs(
    paths: Iterable[str | Path],
    like: ImageFormat,
    *,
    invert: bool = False,
    progress: Progress | None = None,
    layout: str | None = None,
    encoding: str | None = None,
) -> Inputs:
    """Read whatever `open_dataset` reads, and single pictures, at the model's format `like`.

    Labels are not read. Files that cannot be read are skipped; it is an error only if none can.
    """
    given = list(dict.fromkeys(paths))
    reading = _reading(given, like, progress)
    reading.layout, reading.encoding = parse_layout(layout), check_encoding(encoding)
    groups: list[Split] = []
    found = _once_each(item for path in given for item in _found(path, reading))
    for are_pictures, run in groupby(found, lambda item: isinstance(item, Entry)):
        items = list(run)
        for part in _decoded(items, reading) if are_pictures else items:
            try:
                groups.append(assemble([part], reading, invert).train)
            except ValueError as error:
                reading.skip(file_entry(Path(part.name)), error)
                continue
            groups[-1] = replace(groups[-1], names=_names(part))
    if not groups:
        raise _nothing_read(reading)
    return Inputs(groups, list(dict.fromkeys(reading.notes)), reading.skipped)


def open_files(
    paths: Iterable[str | Path],
    like: ImageFormat,
    invert: bool = False,
    progress: Progress | None = None,
) -> Dataset:
    """Read image files, and those in folders and archives, as one set for a model to label.

    Files that cannot be read are skipped. It is an error only if none can.
    """
    given = [Path(path) for path in paths]
    reading = _reading(given, like, progress)
    entries = list(_once_each(entry for path in given for entry in _pictures(path, reading)))
    if not entries:
        raise _nothing_read(reading)
    part, _ = decode_all(entries, size_for(entries, reading), reading)
    return assemble([part], reading, invert)


def open_bytes(
    data: bytes,
    like: ImageFormat,
    max_pixels: int = MAX_PICTURE_PIXELS,
    invert: bool = False,
    max_side: int = MAX_PICTURE_PIXELS,
) -> Dataset:
    """One picture at the model's format, with the pixels that `open_inputs` gives for its file.

    Above a limit it raises `TooManyPixels` before decoding; other faults are a ValueError.
    """
    size = picture_size(io.BytesIO(data), True, min(max_pixels, MAX_PICTURE_PIXELS))
    if max(size) > max_side:
        raise TooManyPixels(f"above the limit of {max_side:,} pixels along a side")
    entries = [Entry(("image",), "image", lambda: io.BufferedReader(io.BytesIO(data)))]
    reading = _reading(["image"], like, None)
    return assemble([decode_all(entries, size_for(entries, reading), reading)[0]], reading, invert)


def _reading(given: list, like: ImageFormat, progress: Progress | None) -> Reading:
    clips = len(like.shape) == 4
    return Reading(listing(given, 3), clips, like, None, progress or no_progress, everything=True)


def _found(path: str | Path, reading: Reading) -> list[Entry | Part]:
    """The pictures at a path, which are yet to be decoded, and its files of many images."""
    source, entry = as_source(path), file_entry(Path(path))
    own = replace(reading, name=printable(path), nearby=[])
    try:
        if is_name(source):
            return [replace(part, labels=None) for part in read_source(source, own)]
        if Path(path).is_file() and could_be_picture(entry):
            return [entry]
        return contents(entries_of(source, own), own)
    except (ValueError, OSError) as error:
        reading.skip(entry, error)
        return []


def _once_each(items: Iterable) -> Iterator:
    seen = set()
    for item in items:
        key = item.location if isinstance(item, Entry) else (item.name, item.split)
        if key not in seen:
            seen.add(key)
            yield item


def _decoded(entries: list, reading: Reading) -> list[Part]:
    skipped = len(reading.skipped)
    try:
        return [decode_all(entries, size_for(entries, reading), reading)[0]]
    except ValueError as error:
        if len(reading.skipped) == skipped:  # or else each file has been named already
            reading.skip(entries[0], ValueError(str(error).removeprefix(f"{reading.name}: ")))
        return []


def _names(part: Part) -> list[str]:
    prefix = f"{part.name}#{part.split}{'/' if part.split else ''}"
    return part.names or [f"{prefix}{index}" for index in range(len(part.store))]


def _nothing_read(reading: Reading) -> ValueError:
    causes = [f"{name}: {reason}" for name, reason in reading.skipped]
    return ValueError(listing(causes, 3) or " ".join(reading.notes) or "paths: none were given")


def _pictures(path: Path, reading: Reading) -> list[Entry]:
    """A file that is named is tried whatever it is called; in a folder, only images are."""
    try:
        path.stat()
        entries = list_entries(path, reading.decoder)
        if pictures := [entry for entry in entries if entry.path == path or is_picture(entry)]:
            return pictures
        raise ValueError("holds no image files; name a .csv, .npz or .npy file itself")
    except (ValueError, OSError) as error:
        reading.skip(file_entry(path), error)
        return []
