"""Open whatever the user names: a data set's name, a file, a folder, an archive or a pattern."""

import glob
import os
import threading
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from destin.data.assembly import assemble
from destin.data.dataset import Dataset
from destin.data.files.entries import Entry, file_entry, list_entries
from destin.data.formats import folders, read_entries
from destin.data.formats.base import Part, Progress, Reading, no_progress
from destin.data.formats.decoding import decode_all, size_for
from destin.data.image_format import ImageFormat
from destin.data.named import NAMED, torchvision_sets
from destin.data.pixels.stores import Spool, Store
from destin.data.text import listing, printable

_LARGEST_SIZE = 4096
_reopening = threading.Lock()


def open_dataset(
    spec: str | Path,
    *,
    clips: bool = False,
    like: ImageFormat | None = None,
    invert: bool = False,
    size: int | None = None,
    progress: Progress | None = None,
    labelled: bool = False,
) -> Dataset:
    """Find and read the images that `spec` names, whatever their format.

    Parameters
    ----------
    spec : A name ("mnist-5k", "mnist", "fashion-mnist", "torchvision:NAME"), a path or a pattern.
    clips : Whether the second axis of the arrays is time.
    like : A model's format, to whose size and channels the images are brought.
    invert : Whether to swap light and dark.
    size : The side of the square to which images are resized, unless `like` is given.
    progress : Called with a stage's name, the work done, and the total, which is 0 if unknown.
    labelled : Whether a lone subfolder of images is a class, and not just a wrapper.
    """
    if size is not None and not 1 <= size <= _LARGEST_SIZE:
        raise ValueError(f"size must be between 1 and {_LARGEST_SIZE} pixels, not {size}")
    clips = len(like.shape) == 4 if like else clips
    source = spec if isinstance(spec, Path) and spec.exists() else str(spec)
    reading = Reading(printable(spec), clips, like, size, progress or no_progress, labelled)
    parts = _read(source, reading)
    spools = {i: part.store for i, part in enumerate(parts) if isinstance(part.store, Spool)}
    checksums = tuple(spool.checksum for spool in spools.values())
    anywhere = source if _is_name(source) else _expanded(source).absolute()
    request = _Request(anywhere, clips, like, size, checksums)
    for index, spool in spools.items():
        spool.origin = partial(_reopen, request, index)
    return assemble(parts, reading, invert)


def open_files(
    paths: Iterable[str | Path],
    like: ImageFormat,
    invert: bool = False,
    progress: Progress | None = None,
) -> Dataset:
    """Read image files, and those in folders and archives, for a model to label.

    Files that cannot be read are skipped. It is an error only if none can.
    """
    given = [Path(path) for path in paths]
    reading = Reading(listing(given, 3), len(like.shape) == 4, like, None, progress or no_progress)
    with reading.stack:
        found = {entry.location: entry for path in given for entry in _pictures(path, reading)}
        if not (entries := list(found.values())):
            name, reason = reading.skipped[0] if reading.skipped else ("paths", "none were given")
            raise ValueError(f"{printable(name)}: {reason}")
        part, _ = decode_all(entries, size_for(entries, reading), reading)
    return assemble([part], reading, invert)


def _is_name(source: str | Path) -> bool:
    return isinstance(source, str) and (
        source in NAMED or source.startswith(torchvision_sets.PREFIX)
    )


def _expanded(source: str | Path) -> Path:
    return Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises for an unknown user)


def _read(source: str | Path, reading: Reading) -> list[Part]:
    if _is_name(source):
        if Path(source).is_dir():
            reading.notes.append(f"To use the folder of this name instead, write ./{source}.")
        return NAMED.get(str(source), torchvision_sets.read)(reading)
    with reading.stack:
        return read_entries(_entries(source, reading), reading)


def _entries(source: str | Path, reading: Reading) -> list[Entry]:
    """The files to read. Their labels may also be looked for in `reading.nearby`."""
    path = _expanded(source)
    if source and path.exists():
        entries = reading.nearby = list_entries(path, reading.stack)
        if entries and entries[0].path == path:
            beside = sorted(path.parent.glob("*"))
            reading.nearby = [file_entry(other) for other in beside if other.is_file()]
        return entries
    matches = [Path(match) for match in sorted(glob.glob(str(path)))]  # noqa: PTH207 (absolute)
    if not source or not matches:
        raise FileNotFoundError(
            f"{reading.name or 'An empty name'}: no such file or folder; the data sets known by "
            f"name are {', '.join(NAMED)} and {torchvision_sets.PREFIX}NAME"
        )
    for match in matches:
        reading.nearby += [
            entry if entry.path == match else replace(entry, parts=(match.name, *entry.parts))
            for entry in list_entries(match, reading.stack)
        ]
    return reading.nearby


def _pictures(path: Path, reading: Reading) -> list[Entry]:
    """A file that is named is tried whatever it is called; in a folder, only images are."""
    try:
        path.stat()
        entries = list_entries(path, reading.stack)
        if pictures := [
            entry for entry in entries if entry.path == path or folders.is_named(entry)
        ]:
            return pictures
        raise ValueError("holds no image files; name a .csv, .npz or .npy file itself")
    except (ValueError, OSError) as error:
        reading.skip(file_entry(path), error)
        return []


class _Request(NamedTuple):
    """All that another process needs to unpack the same rows."""

    source: str | Path
    clips: bool
    like: ImageFormat | None
    size: int | None
    checksums: tuple[int, ...]  # so that a source that has changed is not served from the cache


def _reopen(request: _Request, index: int) -> Store:
    with _reopening:
        return _stores(request)[index]


@lru_cache(maxsize=4)
def _stores(request: _Request) -> list[Store]:
    reading = Reading(printable(request.source), request.clips, request.like, request.size)
    return [part.store for part in _read(request.source, reading)]
