"""The table of file formats, and the choice among them."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import groupby
from typing import Protocol

from destin.data.files.entries import Entry, archive_members, is_archive
from destin.data.formats import cifar, folders, idx, npy
from destin.data.formats.base import Part, Reading, split_named, without_copies, wrong_contents
from destin.data.formats.csv import pixels as csv_pixels
from destin.data.formats.folders.listed import listed_pictures
from destin.data.formats.folders.tables import is_table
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
    format, own = _chosen(entries, reading)
    if format is folders and (others := [e for e in reading.others if not is_table(e)]):
        reading.notes.append(f"Not images: {listing([e.parts[-1] for e in others], most=3)}.")
    return format.read(own, reading)


def contents(entries: list[Entry], reading: Reading) -> list[Entry | Part]:
    """Every picture among the files, and the images of each file of the source's format."""
    format, own = _chosen(entries, reading)
    if format is folders:
        rest = [e for e in reading.others if npy.is_named(e) or idx.is_named(e)]
        if rest:
            reading.notes.append(f"Not read, unless named: {listing([e.name for e in rest])}.")
        return list(own)
    found: list[Entry | Part] = [entry for entry in reading.others if folders.is_named(entry)]
    if format is csv_pixels:
        own = [entry for entry in own if csv_pixels.holds_pixels(entry, reading)] or own
    for _, arrays in groupby(without_copies(own), npy.file_of):
        together = list(arrays)
        try:
            found += format.read(together, reading)
        except (ValueError, OSError) as error:
            reading.skip(together[0], error)
    if not found and len(own) == 1 and own[0].location not in dict(reading.skipped):
        reading.notes.append(f"{own[0].name} holds labels, and no images.")
    return found


def _chosen(entries: list[Entry], reading: Reading) -> tuple[Format, list[Entry]]:
    """The format and its files. The source's other files are put in `reading.others`."""
    if len(entries) == 1 and (pictures := _listed(entries[0], reading)):
        reading.table = entries[0]
        return folders, pictures
    found = _by_name(entries, reading) or _by_contents(entries)
    has_images = found and (found[0] is not csv_pixels or _has_pixels(found[1], reading))
    if not has_images and (members := _unpacked(entries, reading)):
        reading.nearby = members
        with suppress(ValueError) if found else nullcontext():
            return _chosen(members, reading)
    if found:
        reading.others = _without(entries, found[1])
        return found
    if len(entries) == 1:
        raise wrong_contents(entries[0], f"data in a known format ({_KINDS})")
    raise ValueError(f"{reading.name}: found no {_KINDS} among {counted(len(entries), 'file')}")


def _listed(entry: Entry, reading: Reading) -> list[Entry]:
    is_text = entry.filename.endswith((".csv", ".tsv", ".json", ".jsonl", ".txt"))
    if not (is_text and entry.path) or csv_pixels.holds_pixels(entry, reading):
        return []
    return listed_pictures(entry, reading)


def _has_pixels(tables: list[Entry], reading: Reading) -> bool:
    return any(csv_pixels.holds_pixels(entry, reading) for entry in tables[:_MOST_SNIFFED])


def _unpacked(entries: list[Entry], reading: Reading) -> list[Entry]:
    """The files, with those of a lone archive or of train.zip and test.zip in place of these."""
    archives = [e for e in entries if e.path and e.parts[-1].lower().endswith(_ARCHIVES)]
    archives = [entry for entry in archives if not csv_pixels.is_named(entry)]
    if len(archives) > 1 and not all(split_named(entry.parts[-1]) for entry in archives):
        return []
    members = []
    for archive in archives:
        folder = (archive.parts[-1].partition(".")[0],) if len(archives) > 1 else ()
        for member in archive_members(archive, reading.decoder) or []:
            members.append(replace(member, parts=folder + member.parts))
    return members and members + _without(entries, archives)


def could_be_picture(entry: Entry) -> bool:
    """Whether a file that the user named is to be tried as a picture, whatever it is called."""
    if folders.is_named(entry):
        return True
    if any(format.is_named(entry) for format in FORMATS) or is_archive(entry):
        return False
    return not any(format.starts(entry.head()) for format in (idx, npy, csv_pixels))


def _by_name(entries: list[Entry], reading: Reading) -> tuple[Format, list[Entry]] | None:
    for format in FORMATS:
        if own := [entry for entry in entries if format.is_named(entry)]:
            if format is folders and _are_illustrations(own):
                other = _by_name(_without(entries, own), reading)
                is_data = other and (other[0] is not csv_pixels or _has_pixels(other[1], reading))
                return other if is_data else (format, own)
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
