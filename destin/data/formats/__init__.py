"""The table of file formats. A new format is one module and one entry here."""

from typing import Protocol

from destin.data.entries import Entry
from destin.data.formats import folders, idx
from destin.data.formats.base import Part, Reading


class Format(Protocol):
    """What a format's module provides."""

    def is_named(self, entry: Entry) -> bool:
        """Whether the file's name belongs to the format."""

    def starts(self, head: bytes) -> bool:
        """Whether a file's first bytes do."""

    def read(self, entries: list[Entry], reading: Reading) -> list[Part]:
        """The training split, then the test split if there is one."""


FORMATS: list[Format] = [idx, folders]


def read_entries(entries: list[Entry], reading: Reading) -> list[Part]:
    for format in FORMATS:
        if own := [entry for entry in entries if format.is_named(entry)]:
            return format.read(own, reading)
    raise ValueError(f"{reading.name}: no images found")
