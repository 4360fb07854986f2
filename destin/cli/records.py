"""Results for each image, on standard output as CSV or JSON."""

import csv
import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from destin.data.text import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(records: Sequence[Mapping[str, Any]]) -> None:
    """A header from the keys, which all records share, and a row for each."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(records[0])
    writer.writerows([_cell(*item) for item in record.items()] for record in records)


def write_json(records: Sequence[Mapping[str, Any]]) -> None:
    """One array, with a record on each line."""
    print("[" + ",\n ".join(map(json.dumps, records)) + "]")


def _cell(column: str, value: object) -> object:
    """Text that neither a terminal nor a spreadsheet will act on."""
    if isinstance(value, float) and not column.startswith("label"):
        return f"{value:.4f}"
    if not isinstance(value, str):
        return value
    text, guard = printable(value), "./" if column == "path" else "'"
    return guard + text if text.lstrip().startswith(_FORMULA_STARTS) else text
