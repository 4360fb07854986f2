"""The table of file formats, and the choice among them."""

from contextlib import suppress
from typing import Protocol

from destin.data.files.entries import Entry, archive_members, is_archive
from destin.data.formats import cifar, csv_pixels, folders, idx, npy
from destin.data.formats.base import Part, Reading, wrong_contents
from destin.data.text import counted, listing

_KINDS = "IDX, image files, .npy, .npz, CSV or CIFAR's binary batches"
_ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz")
_MOST_ILLUSTRATIONS = 9
_MOST_SNIFFED = 100


class Format(Protocol):
    """What a format's module provides."""

    def is_named(self, entry: Entry) -> bool:
        """Whether the file's name belongs to the format."""

    def starts(self, head: bytes) -> bool:
        """Whether a file's first bytes do."""

    def read(self, entries: list[Entry], reading: Reading) -> list[Part]:
        """The training split, then the test split if there is one."""


# Where a folder holds more than one format, the first is read.
FORMATS: list[Format] = [idx, cifar, folders, npy, csv_pixels]


def read_entries(entries: list[Entry], reading: Reading) -> list[Part]:
    """Read the files of one source, in the format that their names or their contents show."""
    for find in (_by_name, _by_contents):
        if found := find(entries):
            format, own = found
            if format is folders and (others := _without(entries, own)):
                names = listing([entry.parts[-1] for entry in others], most=3)
                reading.notes.append(f"Not images: {names}.")
            return format.read(own, reading)
    archives = [e for e in entries if e.path and e.parts[-1].lower().endswith(_ARCHIVES)]
    if len(archives) == 1 and (
        members := archive_members(archives[0], reading.stack, reading.decoder)
    ):
        reading.nearby = members
        return read_entries(members, reading)
    if len(entries) == 1:
        raise wrong_contents(entries[0], f"data in a known format ({_KINDS})")
    raise ValueError(f"{reading.name}: found no {_KINDS} among {counted(len(entries), 'file')}")


def could_be_picture(entry: Entry) -> bool:
    """Whether a file that the user named is to be tried as a picture, whatever it is called."""
    if folders.is_named(entry):
        return True
    if any(format.is_named(entry) for format in FORMATS) or is_archive(entry):
        return False
    return not any(format.starts(entry.head()) for format in (idx, npy, csv_pixels))


def contents(entries: list[Entry], reading: Reading) -> list[Entry | Part]:
    """Every picture among the files, and the images of every other file that holds any."""
    found: list[Entry | Part] = [entry for entry in entries if folders.is_named(entry)]
    return found or list(read_entries(entries, reading))


def _by_name(entries: list[Entry]) -> tuple[Format, list[Entry]] | None:
    for format in FORMATS:
        if own := [entry for entry in entries if format.is_named(entry)]:
            if format is folders and _are_illustrations(own):
                return _by_name(_without(entries, own)) or (format, own)
            return _corrected(format, own), own
    return None


def _corrected(format: Format, own: list[Entry]) -> Format:
    """A lone file's signature counts for more than its name."""
    if len(own) > 1 or format is cifar:
        return format
    head = own[0].head()
    return next((other for other in (idx, npy) if other.starts(head)), format)


def _by_contents(entries: list[Entry]) -> tuple[Format, list[Entry]] | None:
    """Text is taken for a table only if it stands alone, since every README is text."""
    heads = {}
    for entry in entries if len(entries) <= _MOST_SNIFFED else []:
        with suppress(ValueError, OSError):
            heads[entry] = entry.head()
    for format in FORMATS:
        own = [entry for entry, head in heads.items() if format.starts(head)]
        if own and (format is not csv_pixels or len(entries) == 1):
            return format, own
    return None


def _are_illustrations(pictures: list[Entry]) -> bool:
    """A few pictures in one folder may only illustrate the data beside them."""
    return len(pictures) <= _MOST_ILLUSTRATIONS and len({e.parts[:-1] for e in pictures}) == 1


def _without(entries: list[Entry], unwanted: list[Entry]) -> list[Entry]:
    locations = {entry.location for entry in unwanted}
    return [entry for entry in entries if entry.location not in locations]
