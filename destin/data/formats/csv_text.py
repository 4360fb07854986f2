"""The text of a table: its encoding, its lines, its separator, and what stands above the data."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from destin.data.files.entries import Entry
from destin.data.formats.base import wrong_contents
from destin.data.limits import MAX_LINE_CHARACTERS, check_limit

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = (",", ";", "\t", "|", " ")
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]+|\.)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_BLANK = re.compile(r'[\s,;|"\x1a\0]*')
_LINES_SAMPLED = 30
_CHARACTERS_SAMPLED = 2**16  # of each line, to choose the separator
FEWEST_PIXELS = 4

Line = tuple[int, str]


@dataclass(frozen=True)
class Table:
    """How a file is written. Lines are numbered from 1."""

    entry: Entry
    separator: str
    header: list[str] | None
    first_line: int
    first_row: list[str]
    titles: int

    def lines(self) -> Iterator[Line]:
        """The lines of data, without the repeated headers of files that were joined."""
        start = self.header and self.header[0]
        for number, text in _lines(self.entry):
            if number < self.first_line:
                continue
            looks_like_header = self.header and text.lstrip('"# ').startswith(start or "")
            if not (looks_like_header and self.cells(text.lstrip("# ")) == self.header):
                yield number, text

    def cells(self, text: str) -> list[str]:
        return _cells(text, self.separator)


def open_table(entry: Entry) -> Table:
    """Find the separator, the header and the first row of pixels."""
    sample = list(islice(_lines(entry), _LINES_SAMPLED))
    separator = max(_SEPARATORS, key=lambda option: _count_numbers(sample, option))
    above: list[list[str]] = []
    for number, text in sample:
        row = _cells(text, separator)
        if _is_data(row) and not (_counts_columns(row) and not _has_header(above, row)):
            header = above.pop() if _has_header(above, row) else None
            return Table(entry, separator, header, number, row, titles=len(above))
        if text.count('"') % 2 and text.startswith('"'):
            raise ValueError(f"{entry.name}: line {number} has a quote that it never closes")
        above.append(_cells(text.lstrip("# "), separator))
    raise wrong_contents(entry, "a table with one image's pixels on each line")


def is_text(head: bytes) -> bool:
    """Whether a file starts like text in any of the encodings that are understood."""
    text = head.decode(_encoding(head), "ignore")
    return bool(text.strip()) and not re.search(r"[\0-\x08\x0e-\x19]", text)


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or a decimal comma."""
    return bool(_NUMBER.fullmatch(cell))


def to_number(cell: str) -> float:
    """The value of a cell for which `is_number` holds."""
    return float(cell.replace(",", "."))


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return "utf-8"


def _lines(entry: Entry) -> Iterator[Line]:
    """The lines that hold anything. Bytes that are not UTF-8 are kept, as lone surrogates."""
    encoding = _encoding(entry.head())
    with entry.open() as stream:
        text, number = io.TextIOWrapper(stream, encoding, "surrogateescape"), 0
        while line := text.readline(MAX_LINE_CHARACTERS + 1):
            number += 1
            check_limit(entry.name, len(line), MAX_LINE_CHARACTERS, "characters in one line")
            line = line.lstrip("\ufeff").rstrip("\n\x1a")
            if not _BLANK.fullmatch(line):
                yield number, line


def _cells(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = text.strip()
    if '"' not in text:
        cells = text.split(None if separator == " " else separator)
    else:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a quote that is never closed
            cells = [text]
    return [cell.strip() for cell in cells]


def _count_numbers(sample: list[Line], separator: str) -> int:
    rows = (_cells(text[:_CHARACTERS_SAMPLED], separator) for _, text in sample)
    return sum(is_number(cell) for row in rows for cell in row)


def _is_data(row: list[str]) -> bool:
    """Whether a row is mostly numbers, so that a damaged one is not passed over as a title."""
    numbers = sum(map(is_number, row))
    return numbers >= 2 and 2 * numbers > sum(map(bool, row))


def _has_header(above: list[list[str]], row: list[str]) -> bool:
    """Whether the line above has a name for most cells. A title fills only a few."""
    return bool(above) and 2 * sum(map(bool, above[-1])) > len(row)


def _counts_columns(row: list[str]) -> bool:
    """Whether a row reads 0, 1, 2, ..., as the header that pandas writes for an array does."""
    digits = [cell for cell in row if is_number(cell)]
    return any(
        len(run) >= FEWEST_PIXELS and run == [str(start + i) for i in range(len(run))]
        for run in (digits, digits[1:], digits[:-1])
        for start in (0, 1)
    )
