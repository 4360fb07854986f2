"""Small tables that describe images and hold none: CSV, JSON, or lists in plain text."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from destin.data.files.entries import Entry
from destin.data.formats.base import Reading
from destin.data.formats.csv.roles import KEY_NAME
from destin.data.formats.csv.text import SEPARATORS, Line, cells_of, filled, text_lines
from destin.data.limits import MAX_LABEL_BYTES, check_limit

MOST_TITLES = 6  # lines above the rows, the header among them
_MOST_COLUMNS = 300  # enough for one-hot classes; a wider table holds pixels
_LONGEST_LINE = 2**13
_LINES_SAMPLED = 30


@dataclass(frozen=True)
class Records:
    """A table's rows, the header among them, and the line at which each starts."""

    entry: Entry
    rows: list[list[str]]
    lines: list[int]

    def split_header(
        self, names_picture: Callable[[str], bool], columns: list[int] | None = None
    ) -> tuple[list[str], "Records"]:
        """The header, or nothing, and the rows below it. `columns` may name the pictures."""
        start = 1
        for index, row in enumerate(self.rows[:MOST_TITLES]):
            cells = row if columns is None else [row[column] for column in columns]
            is_row = any(map(names_picture, cells))
            if is_row or any(KEY_NAME.fullmatch(cell.lower()) for cell in cells):
                start = index + (not is_row)
                break
        header = self.rows[start - 1] if start else []
        kept = [i for i in range(start, len(self.rows)) if self.rows[i] != header]
        return header, Records(
            self.entry, [self.rows[i] for i in kept], [self.lines[i] for i in kept]
        )


def read_records(entry: Entry, reading: Reading) -> Records | None:
    """The rows, all of one width, or None if the file is no such table."""
    sample = list(islice(text_lines(entry, reading.encoding), _LINES_SAMPLED))
    lines = text_lines(entry, reading.encoding)
    if not sample:
        return None
    if entry.filename.endswith((".json", ".jsonl")):
        found = _json_rows(entry, list(lines))
    elif min(len(text) for _, text in sample[-2:]) > _LONGEST_LINE:
        return None
    else:
        separator = max(SEPARATORS, key=lambda option: _regularity(sample, option))
        if len(cells_of(sample[-1][1], separator)) > _MOST_COLUMNS:
            return None
        if separator == " " and entry.filename.endswith((".csv", ".tsv")):
            separator = " " if _regularity(sample, " ") == len(sample) else ","
        found = list(_delimited_rows(entry, lines, separator))
    if not (width := max(len(filled(row)) for _, row in found)):
        return None
    texts = reading.decoder.repair((cell for _, row in found for cell in row), entry.name)
    rows = [
        [texts.get(cell, cell) for cell in row[:width]] + [""] * (width - len(row))
        for _, row in found
    ]
    return Records(entry, rows, [number for number, _ in found])


def _regularity(sample: list[Line], separator: str) -> float:
    """How many lines the separator cuts in several cells. A space may also be part of a name."""
    cut = sum(len(cells_of(text, separator)) > 1 for _, text in sample)
    if separator != " ":
        return cut if 2 * cut >= len(sample) else 0
    return cut if not any(_regularity(sample, other) for other in SEPARATORS[:-1]) else 0


def _delimited_rows(
    entry: Entry, lines: Iterator[Line], separator: str
) -> Iterator[tuple[int, list[str]]]:
    size = 0
    for number, text in lines:
        size += len(text)
        check_limit(entry.name, size, MAX_LABEL_BYTES, "bytes of labels")
        yield number, cells_of(text.replace("\n", " "), separator)


def _json_rows(entry: Entry, lines: list[Line]) -> list[tuple[int, list[str]]]:
    """The keys of the objects as a header, then their values."""
    found = _json_objects(entry, lines)
    keys = list(dict.fromkeys(key for _, record in found for key in record))
    return [(0, keys)] + [
        (number, ["" if record.get(key) is None else str(record[key]) for key in keys])
        for number, record in found
    ]


def _json_objects(entry: Entry, lines: list[Line]) -> list[tuple[int, dict[str, Any]]]:
    """From one object on each line, a list of objects, or one object of names and labels."""
    if entry.filename.endswith(".jsonl") and not lines[0][1].lstrip().startswith("["):
        values = [(number, _parsed(entry, text, number)) for number, text in lines]
    else:
        whole = _parsed(entry, "\n".join(text for _, text in lines), 1)
        if isinstance(whole, dict):
            whole = [{"file": name, "label": label} for name, label in whole.items()]
        values = list(enumerate(whole if isinstance(whole, list) else [], 1))
    return [(number, value) for number, value in values if isinstance(value, dict)]


def _parsed(entry: Entry, text: str, line: int) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line += getattr(error, "lineno", 1) - 1
        raise ValueError(f"{entry.name}: line {line} is not valid JSON") from None
