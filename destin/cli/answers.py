"""What `destin predict` prints: for all paths at once, or for each line of standard input."""

import io
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from destin.cli.inputs import InputOptions
from destin.cli.records import write_json, write_row
from destin.cli.terminal import say
from destin.data import ImageFormat, Split

STANDARD_INPUT = Path("-")

Record = dict[str, Any]


@dataclass(frozen=True)
class Answers:
    """`records_of` gives a record for each image, which holds at least the CSV's `columns`."""

    records_of: Callable[[Sequence[Split]], Iterable[Record]]
    columns: list[str]
    as_json: bool

    def print_for(self, paths: list[Path], options: InputOptions, like: ImageFormat) -> bool:
        """Returns whether a file was skipped."""
        if STANDARD_INPUT in paths:
            if len(paths) > 1:
                raise ValueError("- reads paths from standard input, so give no others beside it")
            return self._print_as_they_come(options, like)
        found = options.for_prediction(paths, like)
        self.print_all(found.groups)
        return bool(found.skipped)

    def print_all(self, groups: Sequence[Split]) -> None:
        records = list(self.records_of(groups))
        if self.as_json:
            write_json(records)
            return
        print(",".join(self.columns))
        for record in records:
            write_row(record, self.columns)

    def _print_as_they_come(self, options: InputOptions, like: ImageFormat) -> bool:
        """A file that cannot be read gets a line too, so that no caller waits for ever."""
        say_once, skipped = lru_cache(say), False
        if not self.as_json:
            print(",".join(self.columns), flush=True)
        for path in _paths():
            try:
                if not os.path.lexists(path):  # so no line passes for a pattern or a download
                    raise ValueError(f"{path}: no such file or folder")
                found = options.for_prediction([path], like, say_once)
                groups, failures = found.groups, found.skipped
            except ValueError as error:
                groups, failures = [], [(str(path), str(error).removeprefix(f"{path}: "))]
                say(f"Skipped {error}")
            for name, reason in failures:
                skipped = True
                self._print_one({"path": name, "label": "error", "error": reason})
            for record in self.records_of(groups):
                self._print_one(record)
        return skipped

    def _print_one(self, record: Record) -> None:
        if self.as_json:
            print(json.dumps(record))
        else:
            write_row(record, self.columns)
        sys.stdout.flush()


def _paths() -> Iterator[Path]:
    """One path a line. Windows adds a byte order mark, carriage returns and quotes."""
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(errors="surrogateescape")
    for line in sys.stdin:
        name = line.removeprefix("\ufeff").rstrip("\r\n")
        if tidy := name.strip().strip('"'):
            yield Path(name if os.path.lexists(name) else tidy)
