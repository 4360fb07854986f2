"""From the text of a cell to a number or a time."""

from __future__ import annotations

import csv
import math
import re
import warnings
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache

from dateutil import parser

from seqshrink.checks import LARGEST_VALUE

# What spreadsheets, databases and historians write where there is no value
MISSING = re.compile(
    r"[-–—?*.]*|n/?a|n\.a\.|-?nan|nat|null|none|nil|\\n|#.*|<na>|missing|bad( \w+)?|no data|error"
    r"|i/o timeout|comm fail|scan off|shutdown|configure|(calc )?failed|pt created|intf shut",
    re.IGNORECASE,
)
STATES = {"true": 1, "on": 1, "yes": 1, "open": 1, "false": 0, "off": 0, "no": 0, "closed": 0}
_NUMBER = re.compile(
    r"([-+(]?)[$€£]?([0-9.,]*[0-9][.,]?)([eE][-+]?[0-9]+)?(-|\))?([^\d:/-][^\d:]*)?"
)
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}}([{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_SPACES = str.maketrans("−–", "--", " \xa0\u202f\u2009'’\u200b\u200e")
_NUMERIC_DATE = re.compile(r"(\d\d?)([-./])(\d\d?)\2(\d{4}|\d\d)\b")
_CLOCK = r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]\.?m\.?)?"
TIME_OF_DAY = re.compile(_CLOCK, re.IGNORECASE)
_DATE = re.compile(
    rf"\d{{4}}([-./])\d\d?\1\d\d?|{_NUMERIC_DATE.pattern.replace('2(', '3(')}|\d{{8}}[T ]\d\d"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-. /]+\d\d?",
    re.IGNORECASE,
)
NO_DATE = datetime(1970, 1, 1)


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without their quotes and outer spaces."""
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(None if separator == " " else separator)
    return [cell.strip() for cell in cells]


def number(cell: str, decimal: str, unit: str = "") -> float | None:
    """NaN for a missing value, and None if the cell is no number. It may end in this `unit`."""
    if MISSING.fullmatch(cell):
        return math.nan
    found = _NUMBER.fullmatch(cell.translate(_SPACES))
    if not found or (found[5] or unit) != unit or (found[1] == "(") != (found[4] == ")"):
        return STATES.get(cell.lower())
    digits = found[2]
    if _GROUPED[decimal].fullmatch(digits):
        digits = digits.replace("," if decimal == "." else ".", "")
    try:
        value = float(digits.replace(",", ".") + (found[3] or ""))
    except ValueError:
        return None
    return None if value > LARGEST_VALUE else -value if found[1] == "-" or found[4] else value


def unit_of(cell: str) -> str | None:
    """What follows the number, as in "20.5 °C"; None if the cell does not begin with one."""
    found = _NUMBER.fullmatch(cell.translate(_SPACES))
    return (found[5] or "") if found else None


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The mark that most numbers must have as their decimal one. None if 1,234 leaves it open."""
    votes, doubtful = {".": 0, ",": 0}, set()
    for cell in cells:
        found = _NUMBER.fullmatch(cell.translate(_SPACES))
        if marks := re.findall("[.,]", found[2]) if found else []:
            mark, other = marks[-1], ".,"[marks[-1] == "."]
            if not _GROUPED[other].fullmatch(found[2]):  # type: ignore[index]
                votes[mark] += 1
            elif len(marks) > 1:
                votes[other] += 1
            else:
                doubtful.add(mark)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    return "." if "," not in doubtful else "," if separator == ";" else None


def is_date(cell: str) -> bool:
    return bool(_DATE.search(cell)) and moment(cell, False) is not None


def is_day_first(dates: list[str]) -> bool | None:
    """Whether dates such as 01/02/2024 have the day first. None if these do not tell."""
    found = list(filter(None, map(_NUMERIC_DATE.match, dates)))
    firsts, seconds = ({int(date[part]) for date in found} for part in (1, 3))
    if not found or max(seconds) > 12:
        return False
    if max(firsts) > 12 or found[0][2] == ".":
        return True
    return None if len(firsts) == len(seconds) else len(firsts) > len(seconds)  # days change sooner


@lru_cache(maxsize=4096)
def moment(cell: str, day_first: bool) -> datetime | None:
    """None if the cell is no time. A time of day alone is on NO_DATE."""
    try:
        return datetime.fromisoformat(cell)
    except ValueError:
        if not (_DATE.search(cell) or TIME_OF_DAY.fullmatch(cell)):
            return None
    year_first = cell[:4].isdigit()
    try:
        with warnings.catch_warnings(action="ignore"):  # a zone's name, which says nothing exact
            return parser.parse(cell, default=NO_DATE, dayfirst=day_first and not year_first)
    except (ValueError, OverflowError):
        return None
