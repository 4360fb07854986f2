"""CSV with one image on each line, as Kaggle's digit files have."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from destin.data.files.entries import Entry
from destin.data.formats.base import Part, Reading, by_split, is_emnist, only_one, splits_to_read
from destin.data.formats.csv_columns import Columns, find_columns
from destin.data.formats.csv_text import Line, Table, is_number, is_text, open_table, to_number
from destin.data.limits import (
    CHUNK_BYTES,
    MAX_IMAGES,
    MAX_LABEL_BYTES,
    MAX_LABEL_CHARACTERS,
    check_limit,
)
from destin.data.pixels.stores import Spool
from destin.data.text import counted, printable

_TOTAL = re.compile(r"(grand )?total|sum", re.IGNORECASE)
_LARGEST = float(np.finfo(np.float32).max)


def is_named(entry: Entry) -> bool:
    return entry.filename.endswith((".csv", ".tsv"))


def starts(head: bytes) -> bool:
    return is_text(head)


def read(entries: list[Entry], reading: Reading) -> list[Part]:
    found, parts, columns = by_split(entries, reading), [], None
    for split in splits_to_read(found, reading):
        table = open_table(only_one(found[split], f"{split} images", reading))
        if table.titles:
            titles = counted(table.titles, "line")
            reading.notes.append(f"Passed over {titles} above the table in {table.entry.name}.")
        columns = find_columns(table, reading, columns)
        parts.append(_read_table(table, columns, reading))
    return parts


def _read_table(table: Table, columns: Columns, reading: Reading) -> Part:
    """Pixels are held as bytes until one is not a byte."""
    name = table.entry.name
    spool = Spool(name, (len(columns.pixels),), np.dtype(np.uint8))
    labels: list[str] = []
    peak = 0.0
    for lines in _blocks(table):
        pixels, cells = (
            _parse_quickly(lines, table, columns, np.uint8)
            or _parse_quickly(lines, table, columns, np.float64)
            or _parse(lines, table, columns)
        )
        if spool.dtype == np.uint8 and not _are_bytes(pixels):
            spool = spool.converted(_as_floats)
        spool.append(pixels)
        peak = max(peak, pixels.max())
        labels += [_label(cell, line, name) for cell, line in zip(cells, lines, strict=False)]
        check_limit(name, len(spool), MAX_IMAGES, "images")
        reading.progress("Reading rows", len(spool), 0)
    reading.progress("Reading rows", len(spool), len(spool))
    if peak <= 1 and spool.dtype == np.uint8:  # black and white, and not two shades of black
        spool = spool.converted(_as_floats)
    if labels and _TOTAL.fullmatch(labels[-1]) and labels.count(labels[-1]) == 1:
        raise ValueError(f"{name}: the last line is a '{labels[-1]}' and not an image; remove it")
    found = _as_text(labels, name, reading) if labels else None
    return Part(name, spool, found, transposed=is_emnist(table.entry))


def _blocks(table: Table) -> Iterator[list[Line]]:
    block, size = [], 0
    for line in table.lines():
        block.append(line)
        size += len(line[1])
        if size > CHUNK_BYTES // 4:
            yield block
            block, size = [], 0
    if block:
        yield block


def _parse_quickly(
    lines: list[Line], table: Table, columns: Columns, dtype: type
) -> tuple[np.ndarray, list[str]] | None:
    """The pixels and label cells of well-formed lines, through NumPy's compiled parser."""
    if any("\0" in text for _, text in lines):  # the parser would take it for the end of a number
        return None
    labels: list[str] = []

    def keep(cell: str) -> int:
        labels.append(cell.strip())
        return 0

    others = set(range(columns.width)).difference(columns.pixels)
    # NumPy before 2.3 only warns when it truncates a fraction to an integer.
    with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
        values: np.ndarray = np.loadtxt(
            [text for _, text in lines],
            dtype,
            delimiter=None if table.separator == " " else table.separator,
            converters={i: keep if i == columns.label else bool for i in others},
            comments=None,
            quotechar='"',
            ndmin=2,
        )
        is_whole = values.shape == (len(lines), columns.width)  # no quote has swallowed a line
        if is_whole and np.abs(values).max() <= _LARGEST and not any('"' in x for x in labels):
            return values.take(columns.pixels, axis=1), labels
    return None


def _parse(lines: list[Line], table: Table, columns: Columns) -> tuple[np.ndarray, list[str]]:
    """The same cell by cell, which also takes decimal commas and can say what is wrong."""
    pixels, labels = [], []
    for number, text in lines:
        row, place = table.cells(text), f"{table.entry.name}: line {number}"
        needed = max(columns.pixels[-1], columns.label or 0) + 1
        if len(row) < needed or any(row[columns.width :]):
            raise ValueError(
                f"{place} has {counted(len(row), 'value')}, "
                f"but line {table.first_line} has {columns.width:,}"
            )
        for i in columns.pixels:
            if not is_number(row[i]) or abs(to_number(row[i])) > _LARGEST:
                found = f"'{printable(row[i][:40])}'" if row[i] else "nothing"
                raise ValueError(f"{place} has {found} in column {i + 1}; expected a pixel's value")
        pixels.append([to_number(row[i]) for i in columns.pixels])
        if columns.label is not None:
            labels.append(row[columns.label])
    return np.array(pixels), labels


def _label(cell: str, line: Line, name: str) -> str:
    """A label's text, with "3.0" and "3.000e+00" spelled "3"."""
    if not cell:
        raise ValueError(f"{name}: line {line[0]} has no label")
    check_limit(f"{name}: line {line[0]}", len(cell), MAX_LABEL_CHARACTERS, "characters in a label")
    if not cell.isdigit() and is_number(cell) and abs(value := to_number(cell)) < 2**53:
        return str(int(value)) if value.is_integer() else cell
    return cell


def _as_text(labels: list[str], name: str, reading: Reading) -> np.ndarray:
    """The labels as an array. Only here can the file's code page matter."""
    check_limit(name, 4 * len(labels) * max(map(len, labels)), MAX_LABEL_BYTES, "bytes of labels")
    foreign = {label for label in set(labels) if re.search("[\udc80-\udcff]", label)}
    if foreign:
        reading.notes.append(
            f"{name} has class names that are not UTF-8, which are read as Windows-1252; "
            "if they look wrong, save it as UTF-8."
        )
    # Escapes keep apart the names that this code page has no letters for.
    decoded = {
        label: label.encode("utf-8", "surrogateescape").decode("cp1252", "backslashreplace")
        for label in foreign
    }
    return np.array([decoded.get(label, label) for label in labels])


def _are_bytes(pixels: np.ndarray) -> bool:
    return pixels.dtype == np.uint8 or np.array_equal(pixels, np.rint(pixels).clip(0, 255))


def _as_floats(rows: np.ndarray) -> np.ndarray:
    return rows.astype(np.float32)
