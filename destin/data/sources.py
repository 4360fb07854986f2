"""Open whatever the user names: a data set's name, a file, a folder, an archive or a pattern."""

import threading
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from destin.data.assembly import assemble
from destin.data.dataset import Dataset
from destin.data.entries import list_entries
from destin.data.formats import read_entries
from destin.data.formats.base import Progress, Reading
from destin.data.formats.decoding import common_size, decode_all
from destin.data.image_format import ImageFormat
from destin.data.named import NAMED
from destin.data.text import printable

_reopening = threading.Lock()


def open_dataset(
    spec: str | Path,
    *,
    clips: bool = False,
    like: ImageFormat | None = None,
    invert: bool = False,
    size: int | None = None,
    progress: Progress | None = None,
) -> Dataset:
    """Find and read the images that `spec` names."""
    reading = Reading(printable(spec), clips, like, size)
    if progress:
        reading.progress = progress
    with ExitStack() as stack:
        if spec in NAMED:
            parts = NAMED[str(spec)](reading)
        else:
            parts = read_entries(list_entries(Path(spec), stack), reading)
    return assemble(parts, reading, invert)


def open_files(paths: Iterable[str | Path], like: ImageFormat, invert: bool = False) -> Dataset:
    """Read image files and folders."""
    reading = Reading("files", like=like)
    with ExitStack() as stack:
        entries = [entry for path in paths for entry in list_entries(Path(path), stack)]
        part, _ = decode_all(entries, common_size(entries, reading), reading)
    return assemble([part], reading, invert)
