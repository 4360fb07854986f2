"""Open whatever the user names: a data set's name, a file, a folder, an archive or a pattern."""

import glob
import os
import threading
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from destin.data.assembly import assemble
from destin.data.dataset import Dataset
from destin.data.files.entries import Entry, file_entry, list_entries
from destin.data.formats.base import Part, Progress, Reading, no_progress
from destin.data.formats.choice import read_entries
from destin.data.image_format import ImageFormat
from destin.data.named import NAMED, torchvision_sets
from destin.data.options import Size, check_encoding, check_size, parse_layout
from destin.data.pixels.stores import Spool, Store
from destin.data.text import printable

_reopening = threading.Lock()


def open_dataset(
    spec: str | Path,
    *,
    clips: bool = False,
    like: ImageFormat | None = None,
    invert: bool = False,
    size: Size | None = None,
    progress: Progress | None = None,
    labelled: bool = False,
    layout: str | None = None,
    encoding: str | None = None,
    classes: ArrayLike | None = None,
) -> Dataset:
    """Find and read the images that `spec` names, whatever their format.

    Parameters
    ----------
    spec : A name ("mnist-5k", "mnist", "fashion-mnist", "torchvision:NAME"), a path or a pattern.
    clips : Whether the second axis of the arrays is time.
    like : A model's format, to whose size and channels the images are brought.
    invert : Whether to swap light and dark.
    size : The side, or the (height, width), to which images are resized, unless `like` is given.
    progress : Called with a stage's name, the work done, and the total, which is 0 if unknown.
    labelled : Whether a lone subfolder of images is a class, and not just a wrapper.
    layout : How to read a source that could be read in two ways; see `destin.data.options`.
    encoding : The encoding of names that are not UTF-8. None guesses it, with a note.
    classes : A model's classes, whose spelling the labels take.
    """
    source = as_source(spec)
    options: dict[str, Any] = {
        "clips": len(like.shape) == 4 if like else clips,
        "like": like,
        "size": check_size(size),
        "labelled": labelled,
        "layout": parse_layout(layout),
        "encoding": check_encoding(encoding),
        "classes": () if classes is None else tuple(np.asarray(classes).tolist()),
    }
    reading = Reading(printable(spec), progress=progress or no_progress, **options)
    parts = read_source(source, reading)
    spools = {i: part.store for i, part in enumerate(parts) if isinstance(part.store, Spool)}
    checksums = tuple(spool.checksum for spool in spools.values())
    anywhere = source if is_name(source) else _expanded(source).absolute()
    for index, spool in spools.items():
        spool.origin = partial(_reopen, index, anywhere, checksums, **options)
    return assemble(parts, reading, invert)


def as_source(spec: str | Path) -> str | Path:
    """A path that exists, or else text, which may be a name or a pattern."""
    return spec if isinstance(spec, Path) and spec.exists() else str(spec)


def is_name(source: str | Path) -> bool:
    """Whether the source is a data set that is known by name."""
    return isinstance(source, str) and (
        source in NAMED or source.startswith(torchvision_sets.PREFIX)
    )


def _expanded(source: str | Path) -> Path:
    return Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises for an unknown user)


def read_source(source: str | Path, reading: Reading) -> list[Part]:
    """The training split, then the test split if there is one."""
    if is_name(source):
        if Path(source).is_dir():
            reading.notes.append(f"To use the folder of this name instead, write ./{source}.")
        return NAMED.get(str(source), torchvision_sets.read)(reading)
    return read_entries(entries_of(source, reading), reading)


def entries_of(source: str | Path, reading: Reading, instead: str | None = None) -> list[Entry]:
    """The files to read. Their labels may also be looked for in `reading.nearby`.

    The error for a missing source offers `instead`, or else the data sets that are known by name.
    """
    path = _expanded(source)
    if source and path.exists():
        entries = reading.nearby = list_entries(path, reading.decoder)
        whole = Path(os.path.abspath(path))  # noqa: PTH100 (a link's target has other neighbours)
        folder = path.parent if path.name == whole.name else whole.parent
        reading.own_name, reading.beside = whole.name, partial(_files_in, folder)
        if entries and entries[0].path == path:
            reading.nearby = reading.beside()
        return entries
    matches = [Path(match) for match in sorted(glob.glob(str(path)))]  # noqa: PTH207 (absolute)
    if not source or not matches:
        names = f"{', '.join(NAMED)} and {torchvision_sets.PREFIX}NAME"
        offer = instead or f"the data sets known by name are {names}"
        raise FileNotFoundError(
            f"{reading.name or 'An empty name'}: no such file or folder; {offer}"
        )
    for match in matches:
        reading.nearby += [
            entry if entry.path == match else replace(entry, parts=(match.name, *entry.parts))
            for entry in list_entries(match, reading.decoder)
        ]
    return reading.nearby


def _files_in(folder: Path) -> list[Entry]:
    return [file_entry(path) for path in sorted(folder.glob("[!.]*")) if os.path.isfile(path)]  # noqa: PTH113 (Path's may raise)


def _reopen(index: int, source: str | Path, checksums: tuple[int, ...], **options: Any) -> Store:
    """Unpack the same rows in another process."""
    with _reopening:
        return _parts(source, checksums, **options)[index].store


@lru_cache(maxsize=4)
def _parts(source: str | Path, checksums: tuple[int, ...], **options: Any) -> list[Part]:
    """The checksums are in the key, so that a source that has changed is read again."""
    return read_source(source, Reading(printable(source), **options))
