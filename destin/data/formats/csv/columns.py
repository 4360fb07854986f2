"""Which columns of a table hold the pixels, and which one the label."""

import math
import re
from dataclasses import dataclass
from itertools import islice

import numpy as np

from destin.data.files.encodings import is_escaped
from destin.data.formats.base import Reading
from destin.data.formats.csv.roles import (
    KEY_NAME,
    LABEL_NAME,
    NO_NAME,
    asked_column,
    likeliest,
    other_choice,
    split_column,
    undecided,
)
from destin.data.formats.csv.table import FEWEST_PIXELS, PixelTable
from destin.data.formats.csv.text import filled, is_number, to_number
from destin.data.pixels.layout import square_shape
from destin.data.text import listing

_ROWS_INDEXED = 200
_ROWS_COMPARED = (1_000, 200_000)  # a file may be sorted by class, so look further if in doubt


@dataclass(frozen=True)
class Columns:
    """Positions in a row of `width` cells."""

    width: int
    pixels: list[int]
    label: int | None
    split: int | None = None
    split_name: str = ""


def find_columns(table: PixelTable, reading: Reading, earlier: Columns | None) -> Columns:
    """Go by the header, then by the number of columns, then by their values.

    `earlier` is the answer for the training file, which a test file of the same width follows.
    """
    width, names = len(table.first_row), _names(table)
    if table.packed and not _is_image(len(table.packed), reading):
        raise _wrong_width(table, len(table.packed))
    split = split_column(names, table.sample)
    used = [i for i in _used_columns(table, names, reading) if i != split]
    if option := reading.layout.column:
        labels = [asked_column(option, names, width, table.entry.name)]
    else:
        labels = _label_columns(table, used, names, reading, earlier)
    if len(labels) > 1 and reading.wants_labels:
        raise undecided(table.entry.name, [names[i] for i in labels])
    pixels = [i for i in used if i not in labels]
    if names and pixels:
        pixels = _numbered(pixels, names, reading)
    if not _is_image(len(pixels), reading):
        raise _wrong_width(table, len(pixels))
    label = labels[0] if labels and reading.wants_labels else None
    if split is None or split == label:
        return Columns(width, pixels, label)
    return Columns(width, pixels, label, split, names[split])


def _label_columns(
    table: PixelTable, used: list[int], names: list[str], reading: Reading, earlier: Columns | None
) -> list[int]:
    """The columns that could be the label."""
    width, passed_over = len(table.first_row), []
    if named := [i for i in used if names and LABEL_NAME.fullmatch(names[i])]:
        return named
    if _is_image(len(used), reading):
        return []
    if names and used and (alike := _alike(used, names, reading)):
        spare = sorted(set(used).difference(alike))
        found = likeliest(spare, names)
        passed_over = [names[i] for i in spare if i not in found]
    elif not _is_image(len(used) - 1, reading):
        raise _wrong_width(table, len(used))
    elif earlier and earlier.label is not None and earlier.label in used and earlier.width == width:
        return [earlier.label]
    else:
        found = [_unnamed_label(table, used, names)]
    if len(found) == 1 and reading.wants_labels:
        name = names[found[0]] if names else ""
        where = f"the column '{listing([name])}'" if name else f"column {found[0] + 1} of {width}"
        reading.notes.append(f"The labels are in {where}{other_choice(passed_over)}.")
    return found


def _names(table: PixelTable) -> list[str]:
    """A name in lower case for each cell that is filled, or none if there is no usable header."""
    if table.header is None:
        return []
    names, width = [name.lower() for name in filled(table.header)], table.filled
    if len(names) == width - 1 and not any(map(LABEL_NAME.fullmatch, names)):
        return []
    if len(names) == width - 1 and _never_repeats(table):  # R has no name above its row names
        return ["", *names]
    if len(names) < width or len(names) > len(table.first_row):
        raise _error(
            table, f"line {table.first_line} has {width} values, but the header has {len(names)}"
        )
    return names


def _used_columns(table: PixelTable, names: list[str], reading: Reading) -> list[int]:
    """The columns that may hold pixels or the label: not ids, and not the numbers of the rows."""
    if not names:
        used = list(range(table.filled))
        has_two_more = _is_image(len(used) - 2, reading) and not _is_image(len(used) - 1, reading)
        is_index = has_two_more or (table.header is not None and _is_image(len(used) - 1, reading))
        return used[1:] if is_index and _never_repeats(table) else used
    used = [i for i, name in enumerate(names) if not KEY_NAME.fullmatch(name)]
    named = [i for i in used if not NO_NAME.fullmatch(names[i])]
    # One column without a name beside the pixels is their label, unless it numbers the rows.
    may_be_label = len(used) == len(named) + 1 and _is_image(len(named), reading)
    return used if may_be_label and (0 in named or not _never_repeats(table)) else named


def _never_repeats(table: PixelTable) -> bool:
    cells = [table.cells(text)[0] for _, text in islice(table.lines(), _ROWS_INDEXED)]
    return len(set(cells)) == len(cells)


def _is_image(count: int, reading: Reading) -> bool:
    if reading.like and count == math.prod(reading.like.shape):
        return True
    return count >= FEWEST_PIXELS and square_shape(count) is not None


def _numbered(columns: list[int], names: list[str], reading: Reading) -> list[int]:
    """Columns such as pixel0, pixel1, ... in the order of their numbers, if they make an image."""
    if not (alike := _alike(columns, names, reading)):
        return columns
    if others := sorted(set(columns).difference(alike)):
        reading.notes.append(f"Columns not used: {listing([names[i] for i in others])}.")
    numbers = {int(re.sub(r"[^0-9]", "", names[i])[:18]): i for i in alike}
    is_complete = len(numbers) == len(alike) == max(numbers) - min(numbers) + 1
    return [numbers[number] for number in sorted(numbers)] if is_complete else alike


def _alike(columns: list[int], names: list[str], reading: Reading) -> list[int]:
    """The columns whose names differ only in one number, if they make an image."""
    pattern = _pattern(names[columns[len(columns) // 2]])
    alike = [i for i in columns if _pattern(names[i]) == pattern]
    # r0, g0, b0, r1, ... are three such sets, and one image.
    is_colour = sum("0" in _pattern(names[i]) for i in columns) >= 3 * len(alike)
    is_image = pattern.count("0") == 1 and _is_image(len(alike), reading)
    return alike if is_image and not is_colour else []


def _pattern(name: str) -> str:
    return re.sub(r"[0-9]+", "0", name)


def _unnamed_label(table: PixelTable, used: list[int], names: list[str]) -> int:
    """The first or the last column, whichever is unlike the pixels next to it."""
    ends = [used[0], used[-1]]
    if names:
        odd = [end for end in ends if _pattern(names[end]) != _pattern(names[used[1]])]
        if len(odd) == 1:
            return odd[0]
    for count in _ROWS_COMPARED:
        if (end := _odd_end(_edges(table, [*used[:2], *used[-2:]], count))) is not None:
            return ends[end]
    raise _error(
        table,
        "cannot tell whether the label is the first column or the last; "
        f"use --layout label={ends[0] + 1} or --layout label={ends[1] + 1}, "
        "or add a header line that calls it 'label'",
    )


def _edges(table: PixelTable, columns: list[int], count: int) -> np.ndarray:
    """Some columns of the first rows. Damaged rows are left for the full reading to report."""
    values = []
    for _, text in islice(table.lines(), count):
        if len(row := table.cells(text)) == len(table.first_row):
            values.append([to_number(row[i]) if is_number(row[i]) else np.nan for i in columns])
    return np.array(values)


def _odd_end(edges: np.ndarray) -> int | None:
    """0 or 1 for the end that is clearly not a pixel, given the two columns at each end."""
    first, second, last_but_one, last = edges.T
    is_text = [np.isnan(end).mean() > 0.5 for end in (first, last)]
    if is_text[0] != is_text[1]:
        return int(is_text[1])
    is_whole = [np.mean(end == np.rint(end)) > 0.99 for end in (first, last)]
    if is_whole[0] != is_whole[1] and not np.isnan(edges).any():
        return int(is_whole[1])
    distances = [_distance(first, second), _distance(last, last_but_one)]
    low, high = sorted(distances)
    is_clear = high > 2 * low and (low == 0 or (high - low) * math.sqrt(len(edges)) > 1.5)
    return distances.index(high) if is_clear else None


def _distance(one: np.ndarray, other: np.ndarray) -> float:
    """The Kolmogorov-Smirnov distance. Neighbouring pixels have much the same distribution."""
    values = np.concatenate([one, other])
    below = [np.searchsorted(np.sort(column), values, side="right") for column in (one, other)]
    return float(np.abs(below[0] - below[1]).max() / len(one))


def _wrong_width(table: PixelTable, count: int) -> ValueError:
    return _error(
        table,
        f"line {table.first_line} has {count:,} values, which do not make a square image; "
        "call any other columns 'label' and 'id' in a header, or use .npz for other shapes",
    )


def _error(table: PixelTable, cause: str) -> ValueError:
    # The second byte of a character in Shift-JIS or GBK may look like a bar.
    is_doubtful = table.separator == "|" and any(map(is_escaped, table.first_row))
    hint = "; it is not UTF-8, so name its --encoding" if is_doubtful else ""
    return ValueError(f"{table.entry.name}: {cause}{hint}")
