"""The pictures that a table lists, when the table itself is given as the source."""

import os
from dataclasses import replace
from pathlib import Path

from destin.data.files.entries import Entry, file_entry, list_entries
from destin.data.formats.base import Reading
from destin.data.formats.csv.records import Records, read_records
from destin.data.formats.csv.roles import KEY_NAME
from destin.data.formats.decoding import is_picture
from destin.data.formats.folders.finder import PictureIndex, is_file_name
from destin.data.formats.folders.listing import as_listing
from destin.data.formats.folders.matching import match
from destin.data.formats.folders.tree import in_named_splits

_ROWS_SAMPLED = 10
_FEWEST_WITH_PIXELS = 5  # columns: an id and 2×2 pixels


def listed_pictures(table: Entry, reading: Reading) -> list[Entry]:
    """The pictures in the order of the rows: where their paths lead, or in the table's folder.

    There are none if the file is some other table.
    """
    assert table.path is not None
    try:
        records = read_records(table, replace(reading, notes=[]))
    except ValueError:  # the reader of pixels says what is wrong
        return []
    if records is None or not _may_list_pictures(records):
        return []
    folder = table.path.parent
    entries = _where_paths_lead(records, folder) or [
        entry for entry in list_entries(folder, reading.decoder) if is_picture(entry)
    ]
    finder = PictureIndex(entries)
    found = as_listing(records, finder)
    places = match(found, finder, in_named_splits(entries)).pictures if found else {}
    if not places and len(records.rows[0]) < _FEWEST_WITH_PIXELS:
        raise ValueError(
            f"{table.name}: has no pixels, and none of the pictures that it lists is in its "
            "folder or below; put them there, unpacked"
        )
    return [entries[place] for place in dict.fromkeys(places.values())]


def _may_list_pictures(records: Records) -> bool:
    cells = [cell for row in records.rows[:_ROWS_SAMPLED] for cell in row]
    return any(is_file_name(cell) or (cell and KEY_NAME.fullmatch(cell.lower())) for cell in cells)


def _where_paths_lead(records: Records, folder: Path) -> list[Entry]:
    """The files of a column of paths, if most are there. They may lie outside the folder."""
    for column in zip(*records.rows, strict=True):
        names = [cell.replace("\\", "/") for cell in column if is_file_name(cell)]
        paths = [os.path.normpath(folder / name) for name in dict.fromkeys(names)]
        found = [Path(path) for path in paths if os.path.isfile(path)]  # noqa: PTH113 (Path's may raise)
        if 2 * len(found) > len(paths):
            whole = [Path(os.path.abspath(path)) for path in (folder, *found)]  # noqa: PTH100 (keeps links)
            depth = len(Path(os.path.commonpath(whole)).parts)
            return [file_entry(p, w.parts[depth:]) for p, w in zip(found, whole[1:], strict=True)]
    return []
