"""A table of image, split, label and mask, which decides whatever the folders suggest."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

from destin.data.defects.columns import PartsTable
from destin.data.defects.names import GOOD, may_be_kind, refuse_products
from destin.data.files.entries import Entry, file_entry, list_entries
from destin.data.formats.base import Reading
from destin.data.formats.csv.records import read_records
from destin.data.formats.decoding import is_picture
from destin.data.formats.folders.finder import PictureIndex, is_file_name
from destin.data.formats.folders.tables import is_table
from destin.data.labels.spelling import marks_missing
from destin.data.text import counted, listing

_MOST_TABLES = 100
_NO_MASK = ("0", "-", "None", "null")


@dataclass(frozen=True)
class Row:
    """What is known of a photograph. An empty split or kind, and masks of None, are not known."""

    entry: Entry
    split: str = ""
    kind: str = ""  # `GOOD`, or the name of a defect
    masks: tuple[Entry, ...] | None = None


def read_tables(files: Sequence[Entry], pictures: list[Entry], reading: Reading) -> list[Row]:
    """The rows of the source's own tables. Where those give no splits, one beside it may."""
    own = [entry for entry in files if is_table(entry) or not pictures]
    found = _tables(own, pictures, True, reading)
    if pictures and not any(row.split for _, rows in found for row in rows.values()):
        found += _tables(list(filter(is_table, reading.beside())), pictures, False, reading)
    return _merged(found)


def _tables(
    files: list[Entry], pictures: list[Entry], is_own: bool, reading: Reading
) -> list[tuple[PartsTable, dict[int, Row]]]:
    tables = filter(None, (_opened(entry, is_own, reading) for entry in files[:_MOST_TABLES]))
    found = [(t, rows) for t in tables if (rows := _rows(t, pictures, is_own, reading))]
    homes = {t.entry.parts[:-1] for t, rows in found if _lies_above(t.entry, rows.values())}
    refuse_products({"/".join(filter(may_be_kind, home)) for home in homes} - {""}, reading.name)
    return found


def _lies_above(table: Entry, rows: Iterable[Row]) -> bool:
    return all(row.entry.parts[: len(table.parts) - 1] == table.parts[:-1] for row in rows)


def _opened(entry: Entry, is_own: bool, reading: Reading) -> PartsTable | None:
    try:
        records = read_records(entry, reading if is_own else replace(reading, notes=[]))
    except (ValueError, OSError) as error:
        if is_own and entry.filename.endswith((".csv", ".tsv")):
            raise ValueError(f"{error}; mend this table, or move it away") from error
        return None
    table = PartsTable.of(records) if records else None
    if is_own and not table and len(records.rows if records else ()) < 2:
        reading.notes.append(f"{entry.name} has no rows, so it decides nothing.")
    return table if table and (is_own or "split" in table.columns) else None


def _rows(
    table: PartsTable, pictures: list[Entry], is_own: bool, reading: Reading
) -> dict[int, Row]:
    """The rows whose images are found, by their lines. A table beside a source stays within it."""
    if pictures and len(table.columns) == 1 and not any(table.splits()):
        return {}
    name, cells = table.entry.name, table.cells("image")
    images = _files(cells, table.entry, pictures, is_own)
    if not images:
        if is_own and ("split" in table.columns or is_file_name(cells[0])):
            raise ValueError(
                f"{name}: none of the images that it lists was found, such as "
                f"{listing(cells[:1])}; write their paths from the table's folder"
            )
        return {}
    kept = [index for index, cell in enumerate(cells) if cell in images]
    if products := table.cells("product"):
        refuse_products({products[index] for index in kept}, name)
    splits, kinds = table.splits(), table.kinds()
    taken = {entry.location for entry in images.values()}
    masks = _masks(table, kept, [entry for entry in pictures if entry.location not in taken])
    reading.notes.append(table.summary())
    if is_own and (lost := [cell for cell in cells if cell not in images]):
        reading.notes.append(
            f"{name}: did not find {counted(len(lost), 'image')} ({listing(lost, 3)})."
        )
    return {table.lines[i]: Row(images[cells[i]], splits[i], kinds[i], masks.get(i)) for i in kept}


def _masks(
    table: PartsTable, kept: list[int], pictures: list[Entry]
) -> dict[int, tuple[Entry, ...]]:
    """The masks of these rows. One that is lost is an error, or its defect could pass for good."""
    if not (cells := table.cells("mask")):
        return {}
    names = {
        index: []
        if marks_missing(cells[index]) or cells[index] in _NO_MASK
        else re.split(r" *[;|] *", cells[index])
        for index in kept
    }
    found = _files([name for own in names.values() for name in own], table.entry, pictures, True)
    for index, own in names.items():
        if lost := [name for name in own if name not in found]:
            raise ValueError(
                f"{table.entry.name}: line {table.lines[index]} has the mask {listing(lost)}, "
                "which was not found; write its path from the table's folder, or leave it out"
            )
    return {index: tuple(found[name] for name in own) for index, own in names.items()}


def _files(
    names: list[str], table: Entry, pictures: list[Entry], anywhere: bool
) -> dict[str, Entry]:
    """The pictures at these paths, from the table's folder or the one above it.

    With `anywhere` they may lie outside the source, and the rest are looked for by their names.
    """
    absolute = os.path.abspath  # keeps links
    known = {absolute(entry.path): entry for entry in pictures if entry.path}
    found = {}
    for start in (table.path.parent / "..", table.path.parent) if table.path else ():
        for name in names:
            written = Path(name.replace("\\", "/"))
            path = os.path.normpath(start / written)
            if absolute(path) in known:
                found[name] = known[absolute(path)]
            elif anywhere and is_file_name(name) and os.path.isfile(path):  # noqa: PTH113 (Path's may raise)
                parts = tuple(part for part in written.parts if part not in ("..", written.anchor))
                found[name] = file_entry(Path(path), parts)
    if not anywhere or not (lost := [name for name in names if name not in found]):
        return found
    if table.path and not pictures:
        pictures = list(filter(is_picture, list_entries(table.path.parent)))
    for name, places in zip(lost, PictureIndex(pictures).find(lost, table), strict=True):
        if len(places) > 1:
            raise ValueError(
                f"{table.name}: {listing([name])} could mean several pictures "
                f"({listing([pictures[i].name for i in places], 2)}); write their paths"
            )
        found |= {name: pictures[places[0]]} if places else {}
    return _without_namesakes(found)


def _without_namesakes(found: dict[str, Entry]) -> dict[str, Entry]:
    """Of several paths that lead to one picture, those with another product's folder are lost."""

    def is_exact(name: str) -> bool:
        written = PureWindowsPath(name).parent.parts  # it takes either slash
        return (
            not written
            or PureWindowsPath(found[name].location).parent.parts[-len(written) :] == written
        )

    taken = {found[name].location for name in found if is_exact(name)}
    return {
        name: file for name, file in found.items() if is_exact(name) or file.location not in taken
    }


def _merged(tables: list[tuple[PartsTable, dict[int, Row]]]) -> list[Row]:
    """One row for each photograph, which may have a row for each of its masks."""
    found: dict[str, tuple[Row, str]] = {}
    for table, rows in tables:
        for line, row in rows.items():
            place = f"line {line} of {table.entry.name}"
            old, origin = found.setdefault(row.entry.location, (row, place))
            splits = {old.split, row.split} - {""}
            verdicts = {kind == GOOD for kind in (old.kind, row.kind) if kind}
            if len(splits) > 1 or len(verdicts) > 1:
                raise ValueError(
                    f"{row.entry.name}: {origin} and {place} disagree about it; keep one of "
                    "them, or name one table as the data"
                )
            masks = (
                old.masks
                if row.masks is None
                else tuple(dict.fromkeys((old.masks or ()) + row.masks))
            )
            both = Row(row.entry, old.split or row.split, old.kind or row.kind, masks)
            found[row.entry.location] = both, origin
    return [row for row, _ in found.values()]
