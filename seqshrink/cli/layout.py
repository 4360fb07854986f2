"""From a table's first lines to its layout: the separator, the header, and each column's role."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from seqshrink.cli import cells as read
from seqshrink.cli.lines import Line

SEPARATORS = "\t;|, "  # the first that splits most lines is taken, since cells may hold the others
_TIME_NAME = re.compile(
    r"(t|(date|unix|elapsed)?[ _]?time[ _]?(stamp)?|date|epoch|ts|zeit|seconds?|minutes?|hours?)"
    r"([ _]*(\(.*\)|\[.*\]|_(s|ms|sec|min|h|utc)))?",
    re.IGNORECASE,
)
_COUNTER_NAME = re.compile(r"|unnamed: 0|index|row|id|no\.?|#|n|sample|step|record", re.IGNORECASE)


@dataclass(frozen=True)
class Hints:
    """What the user says of the table."""

    ignore: tuple[str, ...] = ()
    time: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be . or , and is {self.decimal!r}")


@dataclass
class Layout:
    separator: str
    header: list[str]  # the cells of its line, if it has one
    names: list[str]
    first: int  # the number of the first line of data
    decimal: str = "."
    sensors: list[int] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)
    times: list[int] = field(default_factory=list)  # one column, or a date's and a time of day's
    dated: bool = False  # or else the times are numbers
    day_first: bool = False
    notes: list[str] = field(default_factory=list)


def find_layout(lines: list[Line], hints: Hints) -> Layout | None:
    """None if no line holds numbers."""
    separator = _separator([text for _, text in lines])
    table = [(number, read.split(text, separator)) for number, text in lines]
    data = [(number, cells) for number, cells in table if _is_data(cells)]
    if data and _counts_columns(data[0][1]) and data[0] == table[0]:
        del data[0]
    if not data:
        return None
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    first = next(number for number, cells in data if len(cells) == width)
    above = [cells for number, cells in table if number < first and not any(cells[width:])]
    # A title has fewer cells than the header, and a line of units has fewer that differ.
    header = max(above, key=lambda cells: len(set(cells) - {""}), default=[])
    header = header if 2 * len(header) > width else []
    if width == 1 and above:
        header = above[-1]
    layout = Layout(separator, header, _names(header, width), first)
    columns = [
        list(c) for c in zip(*(cells for _, cells in data if len(cells) == width), strict=True)
    ]
    _assign(layout, columns, hints)
    return layout


def _separator(lines: list[str]) -> str:
    later = lines[len(lines) // 2 :][:50]
    for separator in SEPARATORS:
        split = (read.split(line, separator) for line in later)
        if 2 * sum(len(cells) > 1 and _is_data(cells) for cells in split) > len(later):
            return separator
    return "\t"


def _is_data(cells: list[str]) -> bool:
    """Whether a line has a time and a value, or as many values as a third of its cells."""
    filled = [cell for cell in cells if not read.MISSING.fullmatch(cell)]
    times = sum(bool(read.is_date(cell) or read.TIME_OF_DAY.fullmatch(cell)) for cell in filled)
    values = sum(read.number(cell, ".", read.unit_of(cell) or "") is not None or
                 read.number(cell, ",") is not None for cell in filled)  # fmt: skip
    return values > 0 and (times > 0 or 3 * values >= len(filled))


def _counts_columns(cells: list[str]) -> bool:
    """Whether it is the header 0, 1, 2 that pandas writes for columns without names."""
    cells = cells if cells[0] else cells[1:]
    return len(cells) > 1 and cells == [str(place) for place in range(len(cells))]


def _names(header: list[str], width: int) -> list[str]:
    names: list[str] = []
    for place, cell in enumerate((header + [""] * width)[:width], 1):
        name = " ".join((cell.lstrip("# ") if place == 1 else cell).split()) or f"column {place}"
        names.append(f"{name} (column {place})" if name in names else name)
    return names


def place_of(name: str, names: list[str]) -> int | None:
    """Letter case and spacing matter only where they tell two columns apart."""
    for form in (str, lambda text: "".join(text.casefold().split())):
        if (known := list(map(form, names))).count(form(name)) == 1:
            return known.index(form(name))
    return None


def _assign(layout: Layout, columns: list[list[str]], hints: Hints) -> None:
    def place(flag: str, name: str) -> int:
        if (found := place_of(name, layout.names)) is None:
            raise ValueError(f"{flag} {name!r} is not among the columns {layout.names}")
        return found

    filled = [[cell for cell in column if not read.MISSING.fullmatch(cell)] for column in columns]
    # What is to be ignored need not be there: a live feed lacks a training file's labels.
    ignored = {place_of(name, layout.names) for name in hints.ignore}
    layout.notes += [
        f"there is no column {name!r} to ignore" for name in hints.ignore
        if place_of(name, layout.names) is None
    ]  # fmt: skip
    free = [j for j in range(len(columns)) if j not in ignored]
    dates = [j for j in free if _mostly(filled[j], read.is_date)]
    clocks = [j for j in free if _mostly(filled[j], read.TIME_OF_DAY.fullmatch)]
    free = [j for j in free if j not in dates + clocks]
    decimal = hints.decimal or read.decimal_mark(
        (c for j in free for c in filled[j]), layout.separator
    )
    if decimal is None:
        raise ValueError("a number such as 1,234 may have a decimal comma or not; give --decimal")
    layout.decimal = decimal

    if hints.time is not None:
        layout.times = [place("--time", hints.time)]
    else:
        layout.times = dates[:1] or clocks[:1]
    if layout.times and layout.times[0] in dates and ":" not in filled[layout.times[0]][0]:
        layout.times += clocks[:1]
    layout.dated = bool(layout.times) and layout.times[0] in dates + clocks
    if layout.dated:
        _order_days(layout, filled[layout.times[0]], hints.day_first)

    for j in (j for j in free if j not in layout.times):
        name, label = layout.names[j], "".join(layout.header[j : j + 1])
        unit = Counter(map(read.unit_of, filled[j])).most_common(1)[0][0] if filled[j] else ""
        values = np.array([read.number(cell, decimal, unit or "") for cell in filled[j]], float)
        steps = np.diff(values[np.isfinite(values)])
        # A temperature called T may well rise, but not in every row; a coarse time need not.
        rises = steps >= 0 if "time" in name.lower() and steps.any() else steps > 0
        rising = rises.sum() >= 0.95 * len(rises)
        if not filled[j] and not label:
            continue
        if 2 * np.isfinite(values).sum() < len(values):
            layout.notes.append(f"left out {name!r}, which holds text")
        elif rising and not layout.times and _TIME_NAME.fullmatch(name):
            layout.times = [j]
        elif (
            rising
            and layout.header
            and (_COUNTER_NAME.fullmatch(label) or _TIME_NAME.fullmatch(name))
        ):
            layout.notes.append(f"left out {name!r}, which counts the rows or the time")
        else:
            layout.sensors.append(j)
            layout.units[j] = unit or ""


def _mostly(cells: list[str], test: object) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells[:20]) > len(cells[:20])  # type: ignore[operator]


def _order_days(layout: Layout, dates: list[str], day_first: bool | None) -> None:
    if day_first is None and (day_first := read.is_day_first(dates)) is None:
        day_first = layout.decimal == "," or layout.separator == ";"
        taken, other = ("day", "month") if day_first else ("month", "day")
        layout.notes.append(
            f"took {dates[0]!r} to have the {taken} first; if not, give --{other}-first"
        )
    layout.day_first = day_first
