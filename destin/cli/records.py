"""Results for each image, on standard output as CSV or JSON."""

import csv
import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from destin.data.text import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_row(record: Mapping[str, Any], columns: Sequence[str]) -> None:
    """One line of CSV. A column that the record lacks stays empty."""
    cells = [_cell(column, record.get(column)) for column in columns]
    csv.writer(sys.stdout, lineterminator="\n").writerow(cells)


def write_json(records: Sequence[Mapping[str, Any]]) -> None:
    """One array, with a record on each line."""
    print("[" + ",\n ".join(map(json.dumps, records)) + "]")


def _cell(column: str, value: object) -> object:
    """Text that neither a terminal nor a spreadsheet will act on."""
    if isinstance(value, bool) and not column.startswith("label"):
        return int(value)
    if isinstance(value, float) and not column.startswith("label"):
        return f"{value:z.4f}"
    if not isinstance(value, str):
        return value
    text, guard = printable(value), "./" if column == "path" else "'"
    return guard + text if text.lstrip().startswith(_FORMULA_STARTS) else text
