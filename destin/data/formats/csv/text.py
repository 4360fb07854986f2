"""The text of a table: its encoding, its lines and their cells."""

import csv
import io
import re
from collections.abc import Iterator

from destin.data.files.encodings import Decoder, is_escaped
from destin.data.files.entries import Entry
from destin.data.limits import MAX_LINE_CHARACTERS, check_limit
from seqshrink.toolkit import marked_encoding

SEPARATORS = (",", ";", "\t", "|", " ")
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]+|\.)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_BLANK = re.compile(r'[\s,;|"\x1a\0]*')
# The quote in 5" disk opens nothing.
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"')
_QUOTED = re.compile(r'(?:^|(?<=[,;\t|])) *"(?:[^"]++|"")*+"')

Line = tuple[int, str]


def is_text(head: bytes) -> bool:
    """Whether a file starts like text in any of the encodings that are understood."""
    text = head.decode(marked_encoding(head) or "utf-8", "ignore")
    return bool(text.strip()) and not re.search(r"[\0-\x08\x0e-\x19]", text)


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or a decimal comma."""
    return bool(_NUMBER.fullmatch(cell))


def to_number(cell: str) -> float:
    """The value of a cell for which `is_number` holds."""
    return float(cell.replace(",", "."))


def text_lines(entry: Entry, encoding: str | None) -> Iterator[Line]:
    """The lines that hold anything, numbered from 1.

    A cell in quotes may go on over several lines of the file.
    Without a mark or the user's `encoding`, bytes that are not UTF-8 are kept as lone surrogates.
    """
    lines, is_json = _file_lines(entry, encoding), entry.filename.endswith((".json", ".jsonl"))
    for number, line in lines:
        while not is_json and line.count('"') % 2 and _OPEN_QUOTE.search(_QUOTED.sub("", line)):
            more = next(lines, None)
            is_stray = more and re.match(r'(?:[^"]|"")*+"(?! *([,;\t|]|$))', more[1])
            if more is None or is_stray or len(line) > csv.field_size_limit():
                raise ValueError(f"{entry.name}: line {number} has a quote that it never closes")
            line += "\n" + more[1]
        if not _BLANK.fullmatch(line):
            yield number, line


def _file_lines(entry: Entry, encoding: str | None) -> Iterator[Line]:
    marked = marked_encoding(entry.head())
    with entry.open() as stream:
        text, number = io.TextIOWrapper(stream, marked or encoding or "utf-8", "surrogateescape"), 0
        while line := text.readline(MAX_LINE_CHARACTERS + 1):
            number += 1
            check_limit(entry.name, len(line), MAX_LINE_CHARACTERS, "characters in one line")
            if encoding and not marked and not line.isascii() and is_escaped(line):
                raise Decoder(encoding).encoding_error(f"{entry.name}: line {number}")
            yield number, line.lstrip("\ufeff").rstrip("\n\x1a")


def cells_of(text: str, separator: str) -> list[str]:
    """The cells of a line, without their quotes and outer spaces."""
    if separator == " ":
        text = text.strip()
    if '"' not in text:
        cells = text.split(None if separator == " " else separator)
    elif len(text) > csv.field_size_limit() and separator != " ":
        cells = _long_cells(text, separator)
    else:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a quote that is never closed
            cells = [text]
    return [cell.strip() for cell in cells]


def filled(row: list[str]) -> list[str]:
    """The row without the empty cells that end it."""
    return row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]


def _long_cells(text: str, separator: str) -> list[str]:
    """For cells that the csv module refuses. Its limit is global, and so not ours to raise."""
    cell = rf' *+(?:"((?:[^"]++|"")*+)" *+|([^{separator}]*+))(?:[{separator}]|$)'
    found = re.findall(cell, text + separator)[:-1]
    return [quoted.replace('""', '"') + plain for quoted, plain in found]
