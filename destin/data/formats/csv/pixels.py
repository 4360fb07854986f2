"""CSV with one image on each line, as Kaggle's digit files and FER2013 have."""

import re
import warnings
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from destin.data.files.entries import Entry
from destin.data.formats.base import (
    TRAIN,
    Part,
    Reading,
    by_split,
    is_emnist,
    only_one,
    split_of,
    splits_to_read,
)
from destin.data.formats.csv.columns import Columns, find_columns
from destin.data.formats.csv.label_lists import add_listed_labels, is_label_list
from destin.data.formats.csv.roles import splits_in
from destin.data.formats.csv.table import PixelTable, open_table
from destin.data.formats.csv.text import Line, is_number, is_text, to_number
from destin.data.labels.spelling import non_labels, tidy
from destin.data.limits import (
    CHUNK_BYTES,
    MAX_IMAGES,
    MAX_LABEL_BYTES,
    MAX_LABEL_CHARACTERS,
    check_limit,
)
from destin.data.pixels.stores import Spool
from destin.data.text import counted, listing, printable

_TOTAL = re.compile(r"(grand )?total|sum", re.IGNORECASE)
_SURELY_PIXELS = 32  # numbers in a row; fewer may be the one-hot labels of a picture
_LARGEST = float(np.finfo(np.float32).max)

Cells = dict[int, list[str]]  # the text of some columns
starts = is_text


def is_named(entry: Entry) -> bool:
    return entry.filename.endswith((".csv", ".tsv"))


def holds_pixels(entry: Entry, reading: Reading) -> bool:
    """Whether a table is clearly one of pixels, and no list of labels or of pictures."""
    try:
        table = open_table(entry, reading)
    except (ValueError, OSError):
        return False
    says_so = any(name.lower().startswith("pixel") for name in table.header or [])
    return says_so or sum(map(is_number, table.first_row)) >= _SURELY_PIXELS


def read(entries: list[Entry], reading: Reading) -> list[Part]:
    found = by_split(_without_lists(entries, reading), reading)
    columns, parts = None, {}
    # A competition's test file has no labels, which shows only when it is opened.
    for split in sorted(found, key=lambda split: split != TRAIN):
        table = open_table(only_one(found[split], f"{split} images", reading), reading)
        if table.titles:
            titles = counted(table.titles, "line")
            reading.notes.append(f"Passed over {titles} above the table in {table.entry.name}.")
        columns = find_columns(table, reading, columns)
        part, splits = _read_table(table, columns, reading)
        spare = sorted(set(range(table.filled)) - {*columns.pixels, columns.split})
        add_listed_labels(part, split, reading, [row[i] for i in spare[:1] for row in table.sample])
        if splits and len(found) == 1 and not reading.everything:
            return _divided(part, splits, columns.split_name, reading)
        if len(set(splits)) > 1 and not reading.everything:
            reading.notes.append(f"The files give the splits, and not the column in {part.name}.")
        parts[split] = part
    labelled = [split for split, part in parts.items() if _has_labels(part)]
    return [parts[split] for split in splits_to_read(parts, reading, labelled)]


def _without_lists(entries: list[Entry], reading: Reading) -> list[Entry]:
    """The tables of pixels, without sample submissions and lists of labels."""
    if len(entries) == 1:
        return entries
    lists = [e for e in entries if is_label_list(e) or "submission" in e.filename]
    lists = [entry for entry in lists if not holds_pixels(entry, reading)]
    unsplit = [e for e in entries if e not in lists and not split_of(e)]
    narrow = [entry for entry in unsplit if not holds_pixels(entry, reading)]
    tables = [entry for entry in entries if entry not in lists + narrow]
    if not tables:
        return narrow or entries
    if narrow:
        reading.notes.append(f"Not tables of pixels: {listing([e.parts[-1] for e in narrow])}.")
    reading.others += lists
    return tables


def _has_labels(part: Part) -> bool:
    found = set() if part.labels is None else set(map(tidy, set(part.labels.tolist())))
    return bool(found - non_labels(Counter(found)))


def _read_table(table: PixelTable, columns: Columns, reading: Reading) -> tuple[Part, list[str]]:
    """The images, and the cells of any column of splits. Pixels are bytes until one is not."""
    name = table.entry.name
    spool = Spool(name, (len(columns.pixels),), np.dtype(np.uint8))
    labels: list[str] = []
    splits: list[str] = []
    numbers, peak = array("q"), 0.0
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
        labels += [] if columns.label is None else cells[columns.label]
        splits += [] if columns.split is None else cells[columns.split]
        numbers.extend(number for number, _ in lines)
        check_limit(name, len(spool), MAX_IMAGES, "images")
        reading.progress("Reading rows", len(spool), 0)
    reading.progress("Reading rows", len(spool), len(spool))
    if peak <= 1 and spool.dtype == np.uint8:  # black and white, and not two shades of black
        spool = spool.converted(_as_floats)
    found = _as_labels(labels, numbers, name, reading) if labels else None
    return Part(name, spool, found, transposed=is_emnist(table.entry), lines=numbers), splits


def _divided(part: Part, cells: list[str], column: str, reading: Reading) -> list[Part]:
    """The splits that a column names, each in a spool of its own."""
    assert part.lines is not None
    splits = np.array(splits_in(column, cells, part.lines, part.name))
    names = dict(zip(splits.tolist(), cells, strict=True))
    if len(names) == 1:
        return [part]
    parts = {}
    for split in names:
        rows = np.flatnonzero(splits == split)
        spool = Spool(part.name, part.store.shape[1:], part.store.dtype)
        for some in np.array_split(rows, 1 + len(rows) * spool.row_bytes // CHUNK_BYTES):
            spool.append(part.store.rows(some))
        labels = None if part.labels is None else part.labels[rows]
        parts[split] = replace(
            part, store=spool, labels=labels, lines=[part.lines[i] for i in rows.tolist()]
        )
    roles = [f"{split} is {printable(cell)}" for split, cell in names.items()]
    reading.notes.append(f"The column {printable(column)} gives the splits: {listing(roles)}.")
    labelled = [split for split, own in parts.items() if _has_labels(own)]
    return [parts[split] for split in splits_to_read(parts, reading, labelled)]


def _blocks(table: PixelTable) -> Iterator[list[Line]]:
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
    lines: list[Line], table: PixelTable, columns: Columns, dtype: type
) -> tuple[np.ndarray, Cells] | None:
    """The pixels and the cells of text of well-formed lines, through NumPy's compiled parser."""
    if any("\0" in text for _, text in lines):  # the parser would take it for the end of a number
        return None
    cells: Cells = {i: [] for i in (columns.label, columns.split) if i is not None}

    def keep(column: int, cell: str) -> int:
        cells[column].append(cell.strip())
        return 0

    others = set(range(columns.width)).difference(columns.pixels)
    # NumPy before 2.3 only warns when it truncates a fraction to an integer.
    with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
        values: np.ndarray = np.loadtxt(
            [text for _, text in lines],
            dtype,
            delimiter=None if table.separator == " " else table.separator,
            converters={i: partial(keep, i) if i in cells else bool for i in others},
            comments=None,
            quotechar='"',
            ndmin=2,
        )
        is_whole = values.shape == (len(lines), columns.width)  # no quote has swallowed a line
        has_quotes = any('"' in cell for column in cells.values() for cell in column)
        if is_whole and np.abs(values).max() <= _LARGEST and not has_quotes:
            return values.take(columns.pixels, axis=1), cells
    return None


def _parse(lines: list[Line], table: PixelTable, columns: Columns) -> tuple[np.ndarray, Cells]:
    """The same cell by cell, which also takes decimal commas and can say what is wrong."""
    pixels: list[list[float]] = []
    cells: Cells = {i: [] for i in (columns.label, columns.split) if i is not None}
    for number, text in lines:
        row, place = table.cells(text), f"{table.entry.name}: line {number}"
        needed = max(*columns.pixels, columns.label or 0, columns.split or 0) + 1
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
        for i, column in cells.items():
            column.append(row[i])
    return np.array(pixels), cells


def _as_labels(labels: list[str], lines: Sequence[int], name: str, reading: Reading) -> np.ndarray:
    """The labels as an array. Only here can the file's code page matter."""
    counts, longest = Counter(labels), max(labels, key=len)
    place = f"{name}: line {lines[labels.index(longest)]}"
    check_limit(place, len(longest), MAX_LABEL_CHARACTERS, "characters in a label")
    check_limit(name, 4 * len(labels) * len(longest), MAX_LABEL_BYTES, "bytes of labels")
    if _TOTAL.fullmatch(labels[-1]) and counts[labels[-1]] == 1:
        raise ValueError(f"{name}: the last line is a '{labels[-1]}' and not an image; remove it")
    texts = reading.decoder.repair(counts, name)
    return np.array([texts.get(label, label) for label in labels])


def _are_bytes(pixels: np.ndarray) -> bool:
    return pixels.dtype == np.uint8 or np.array_equal(pixels, np.rint(pixels).clip(0, 255))


def _as_floats(rows: np.ndarray) -> np.ndarray:
    return rows.astype(np.float32)
