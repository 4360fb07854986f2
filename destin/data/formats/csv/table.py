"""How a table of pixels is written: its separator, its header and what stands above the data."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from destin.data.files.entries import Entry
from destin.data.formats.base import Reading, wrong_contents
from destin.data.formats.csv.roles import split_in
from destin.data.formats.csv.text import SEPARATORS, Line, cells_of, filled, is_number, text_lines

FEWEST_PIXELS = 4
_LINES_SAMPLED = 30
_CHARACTERS_SAMPLED = 2**16  # of each line, to choose the separator
_BETWEEN_PIXELS = str.maketrans(",;[]()", " " * 6)


@dataclass(frozen=True)
class PixelTable:
    """How a file is written. Lines are numbered from 1.

    If all pixels are in one cell, the header and the lines spread them over the columns `packed`.
    """

    entry: Entry
    encoding: str | None
    separator: str
    header: list[str] | None
    first_line: int
    first_row: list[str]
    titles: int
    packed: range = range(0)
    written_header: list[str] | None = None

    def lines(self) -> Iterator[Line]:
        """The lines of data, without the repeated headers of files that were joined."""
        header = self.written_header if self.packed else self.header
        for number, text in text_lines(self.entry, self.encoding):
            if number < self.first_line:
                continue
            looks_like_header = header and text.lstrip('"# ').startswith(header[0])
            if not (looks_like_header and self.cells(text.lstrip("# ")) == header):
                yield number, _spread(text, self.separator, self.packed[0]) if self.packed else text

    def cells(self, text: str) -> list[str]:
        return cells_of(text, self.separator)

    @cached_property
    def sample(self) -> list[list[str]]:
        """The first rows."""
        return [self.cells(text) for _, text in islice(self.lines(), _LINES_SAMPLED)]

    @cached_property
    def filled(self) -> int:
        """How many cells a row fills. The first row may lack the label that ends the others."""
        width = len(self.first_row)
        most = max(len(filled(row)) for row in [self.first_row, *self.sample] if len(row) == width)
        if most == width or self.header:
            return most
        ended = (text for _, text in self.lines() if not text.rstrip('" ').endswith(self.separator))
        return width if any(len(filled(self.cells(text))) == width for text in ended) else most


def open_table(entry: Entry, reading: Reading) -> PixelTable:
    """Find the separator, the header and the first row of pixels."""
    sample = list(islice(text_lines(entry, reading.encoding), _LINES_SAMPLED))
    if table := _packed_table(entry, sample, reading):
        return table
    separator = max(SEPARATORS, key=lambda option: _count_numbers(sample, option))
    above: list[list[str]] = []
    for number, text in sample:
        row = cells_of(text, separator)
        if _is_data(row) and not (_counts_columns(row) and not _has_header(above, row)):
            header = above.pop() if _has_header(above, row) else None
            return PixelTable(entry, reading.encoding, separator, header, number, row, len(above))
        above.append(cells_of(text.lstrip("# "), separator))
    raise wrong_contents(entry, "a table with one image's pixels on each line")


def _packed_table(entry: Entry, sample: list[Line], reading: Reading) -> PixelTable | None:
    """The table, if most rows have all their pixels in one cell, and always in the same one."""
    for separator in SEPARATORS[:-1]:
        rows = [cells_of(text, separator) for _, text in sample]
        places = [_packed_cell(row, text) for row, (_, text) in zip(rows, sample, strict=True)]
        if not (counts := Counter(place for place in places if place is not None)):
            continue
        ((packed, count),) = counts.most_common(1)
        start = places.index(packed)
        if 2 * count <= len(rows) - start:
            continue
        while start and _is_damaged(rows[start - 1], packed):  # and not a header or a title
            start -= 1
        row, above = rows[start], rows[start - 1] if start else []
        written = above if len(filled(above)) > packed and _has_header([above], row) else None
        names = written or _made_up_names(rows[start:], packed)
        number, text = sample[start]
        spread = cells_of(_spread(text, separator, packed), separator)
        columns = range(packed, packed + len(spread) - len(row) + 1)
        header = [*names[:packed], *(f"pixel{i}" for i in columns), *names[packed + 1 :]]
        titles = start - bool(written)
        return PixelTable(
            entry, reading.encoding, separator, header, number, spread, titles, columns, written
        )
    return None


def _spread(text: str, separator: str, packed: int) -> str:
    """The line with a cell for each pixel."""
    cells = cells_of(text, separator)
    pixels = "".join(cells[packed : packed + 1]).translate(_BETWEEN_PIXELS).split()
    quoted = ['"' + cell.replace('"', '""') + '"' for cell in cells[:packed] + cells[packed + 1 :]]
    return separator.join(quoted[:packed] + pixels + quoted[packed:])


def _packed_cell(row: list[str], text: str) -> int | None:
    """Numbers that fill a whole line without quotes are cells of their own."""
    if len(filled(row)) == 1 and not text.lstrip().startswith(('"', "[")):
        return None
    found = [i for i, cell in enumerate(row) if len(cell) > FEWEST_PIXELS and _is_packed(cell)]
    others = sum(map(is_number, row))
    return found[0] if len(found) == 1 and others < len(row[found[0]]) // 2 else None


def _is_packed(cell: str) -> bool:
    values = cell[:200].translate(_BETWEEN_PIXELS).split()[:FEWEST_PIXELS]
    return len(values) == FEWEST_PIXELS and all(map(is_number, values))


def _is_damaged(row: list[str], packed: int) -> bool:
    return len(row) > packed and (
        row[packed][:1].isdigit() or (any(map(is_number, row)) and len(row) > 1)
    )


def _made_up_names(rows: list[list[str]], packed: int) -> list[str]:
    """Names for a packed table without a header, which may have a column of splits."""
    width = max(len(filled(row)) for row in rows if len(row) == len(rows[0]))
    columns = [{row[i] for row in rows if i < len(row)} for i in range(max(width, packed + 1))]
    return [
        "usage" if width > 2 and all(split_in("", cell[:20]) for cell in cells) else f"c{i + 1}"
        for i, cells in enumerate(columns)
    ]


def _count_numbers(sample: list[Line], separator: str) -> int:
    rows = (cells_of(text[:_CHARACTERS_SAMPLED], separator) for _, text in sample)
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
