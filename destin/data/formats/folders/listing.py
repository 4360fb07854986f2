"""One table that lists pictures: which column names them, and which gives their labels."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from destin.data.files.entries import Entry
from destin.data.formats.csv.records import Records
from destin.data.formats.csv.roles import (
    KEY_NAME,
    LABEL_NAME,
    NO_NAME,
    asked_column,
    likeliest,
    split_column,
    splits_in,
    undecided,
)
from destin.data.formats.folders.finder import PictureIndex, is_file_name
from destin.data.labels.spelling import FEW_LABELS, is_fraction, is_integer, tidy

_ROWS_SAMPLED = 300
_PROSE = ("text", "caption", "description", "comment", "notes", "url", "prompt")


@dataclass(frozen=True)
class Listing:
    """The rows below the header. `names` are in lower case, and none if there is no header."""

    entry: Entry
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    key: int
    header: list[str]

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def title(self, column: int) -> str:
        return (self.names and self.names[column]) or str(column + 1)

    def splits(self) -> list[str] | None:
        """The split of each row, if a column gives it."""
        if (column := split_column(self.names, self.rows)) is None:
            return None
        return splits_in(self.names[column], self.cells(column), self.lines, self.entry.name)

    @property
    def has_files(self) -> bool:
        """Whether the pictures go by more than a number, which any table could hold by chance."""
        return not is_integer(tidy(self.rows[0][self.key].rpartition(".")[0] or "0"))

    @property
    def has_named_label(self) -> bool:
        return any(map(LABEL_NAME.fullmatch, self.names))

    def labels(self, option: str, classes: Collection[str]) -> tuple[list[str], str] | None:
        """The label of each row and where it was found, or None if the table has no labels.

        `classes` are those of any class folders. Several columns that could serve are an error.
        """
        width = len(self.rows[0])
        if option:
            columns = [asked_column(option, self.names, width, self.entry.name)]
        else:
            spare = set(range(width)) - {self.key, split_column(self.names, self.rows)}
            columns = [i for i in sorted(spare) if not self._is_remark(i)]
            if len(columns) > 1 and self.names and (marked := self._one_hot(columns)):
                return marked, "one-hot columns"
            columns = self._likeliest(columns, classes)
        if len(columns) > 1:
            raise undecided(self.entry.name, [self.title(i) for i in columns])
        return (self.cells(columns[0]), f"column {self.title(columns[0])}") if columns else None

    def _is_remark(self, column: int) -> bool:
        name = self.names[column] if self.names else "?"
        if name != "name" and (KEY_NAME.fullmatch(name) or NO_NAME.fullmatch(name)):
            return True
        is_nested = self.rows[0][column].startswith(("{", "[")) and self.rows[0][column][-1] in "}]"
        return name in _PROSE or is_nested or not any(self.cells(column))

    def _likeliest(self, columns: list[int], classes: Collection[str]) -> list[int]:
        """Those named like labels, or that hold the folders' classes, or repeat as classes do."""
        named = [i for i in columns if self.names and LABEL_NAME.fullmatch(self.names[i])]
        named = [i for i in named if self.names[i] != "y" or "x" not in self.names]
        known = [i for i in columns if set(self.cells(i)) <= set(classes)]
        found = named or known or likeliest([i for i in columns if self._repeats(i)], self.names)
        together = len(set(zip(*map(self.cells, found), strict=True)))
        if all(len(set(self.cells(i))) == together for i in found):  # a number and its name
            return sorted(found, key=lambda i: (i not in known, is_integer(self.rows[0][i])))[:1]
        return found

    def _repeats(self, column: int) -> bool:
        counts = Counter(self.cells(column))
        is_measured = 2 * sum(n for cell, n in counts.items() if is_fraction(tidy(cell)))
        is_varied = len(self.rows) > FEW_LABELS and 2 * len(counts) > len(self.rows)
        return not is_varied and is_measured <= len(self.rows)

    def _one_hot(self, columns: list[int]) -> list[str] | None:
        """The name of the one column that has a 1 in each row."""
        if self.has_named_label or any(
            not set(map(tidy, set(self.cells(i)))) <= {"0", "1"} for i in columns
        ):
            return None
        marked = [[self.header[i] for i in columns if tidy(row[i]) == "1"] for row in self.rows]
        return None if max(map(len, marked)) > 1 else ["".join(names) for names in marked]


def as_listing(records: Records, finder: PictureIndex) -> Listing | None:
    """The table as a list of pictures, if one of its columns names them."""
    sample = records.rows[:: 1 + len(records.rows) // _ROWS_SAMPLED]
    sample += records.rows[:_ROWS_SAMPLED] if len(sample) < len(records.rows) else []
    columns = [{row[i] for row in sample} for i in range(len(sample[0]))]
    hits = [[cell for cell in cells if finder.knows(cell)] for cells in columns]
    if not any(hits):
        return None
    likely = [i for i, found in enumerate(hits) if 2 * len(found) >= max(map(len, hits))]
    header, body = records.split_header(
        lambda cell: is_file_name(cell) or is_integer(tidy(cell)) or finder.knows(cell), likely
    )
    names = [name.lstrip("# ").lower() for name in header]

    def merit(column: int) -> tuple[int, ...]:
        name = names[column] if names else "?"
        is_text = not all(is_integer(tidy(cell)) for cell in hits[column])
        is_other = LABEL_NAME.fullmatch(name) or NO_NAME.fullmatch(name) or name == "index"
        is_key = bool(KEY_NAME.fullmatch(name))
        is_file = is_file_name(hits[column][0])
        return is_file, not is_other, is_text, is_key, len(hits[column]), -column

    key = max(likely, key=merit)
    # Any table has small numbers in it. Those of a list of pictures do not repeat.
    is_file, *_, is_key, _, _ = merit(key)
    cells = [row[key] for row in body.rows]
    if not (cells and (is_file or is_key or 2 * len(set(cells)) > len(cells))):
        return None
    return Listing(records.entry, names, body.rows, body.lines, key, header)
