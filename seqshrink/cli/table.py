"""From a CSV file or stream to blocks of rows. A bad line is named and skipped."""

from __future__ import annotations

import io
import math
from collections.abc import Callable, Iterator
from datetime import UTC, timedelta, tzinfo
from itertools import chain
from typing import NamedTuple

import numpy as np

from seqshrink.checks import LARGEST_VALUE
from seqshrink.cli import cells as read
from seqshrink.cli.layout import Hints, Layout, find_layout, place_of
from seqshrink.cli.lines import Line, line_blocks

SAMPLE = 200  # lines from which the layout is found
NAMED = 100  # after this many bad lines, only each thousandth is named


class Block(NamedTuple):
    rows: np.ndarray
    times: np.ndarray | None

    def part(self, which: slice) -> Block:
        return Block(self.rows[which], None if self.times is None else self.times[which])


class Table:
    """It waits for `wanted` lines before it settles on a layout, and then for none."""

    def __init__(
        self,
        stream: io.BufferedIOBase,
        name: str,
        hints: Hints,
        say: Callable[[str], None],
        wanted: int = SAMPLE,
    ) -> None:
        self.name, self.faults, self.line = name, 0, 0
        self.zone: tzinfo | None = None  # of the latest time, if it had one
        self._say, self._days, self._previous = say, timedelta(), read.NO_DATE
        self._blocks, self._head = line_blocks(stream, name, hints.encoding), list[Line]()
        layout = None
        for lines in self._blocks:
            self._head += lines
            if len(self._head) >= min(wanted, SAMPLE):
                layout = self._layout(hints)
                if layout or len(self._head) >= SAMPLE:
                    break
        if not (layout := layout or self._layout(hints)) or not layout.sensors:
            raise ValueError(f"{name} has no column of numbers in its first {SAMPLE} lines")
        self.layout = layout
        for note in layout.notes:
            say(f"{name}: {note}")

    def _layout(self, hints: Hints) -> Layout | None:
        try:
            return find_layout(self._head[:SAMPLE], hints)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.layout.names[j] for j in self.layout.sensors)

    def select(self, learned: tuple[str | int, ...]) -> None:
        """Read the columns that a monitor has learned: by name, or by place where names lack."""
        layout, mine = self.layout, self.columns
        if not layout.header or not all(isinstance(label, str) for label in learned):
            if len(mine) != len(learned):
                raise ValueError(
                    f"{self.name} has {len(mine)} columns of numbers and the monitor has learned "
                    f"{len(learned)}; name the others with --ignore"
                )
            return
        places = [place_of(str(label), layout.names) for label in learned]
        if lacking := [label for label, j in zip(learned, places, strict=True) if j is None]:
            raise ValueError(f"{self.name} lacks {lacking}, which the monitor has learned")
        if others := [layout.names[j] for j in layout.sensors if j not in places]:
            self._say(f"{self.name}: left out {others}, which the monitor has not learned")
        layout.sensors = [j for j in places if j is not None]
        layout.times = [j for j in layout.times if j not in places]

    def __iter__(self) -> Iterator[Block]:
        head, self._head = [line for line in self._head if line[0] >= self.layout.first], []
        for lines in chain([head], self._blocks):
            if parsed := list(filter(None, map(self._row, lines))):
                rows, times = zip(*parsed, strict=True)
                kind = "datetime64[us]" if self.layout.dated else float
                yield Block(np.array(rows), np.array(times, kind) if self.layout.times else None)

    def _row(self, line: Line) -> tuple[list[float], object] | None:
        self.line, layout = line[0], self.layout
        cells, width = read.split(line[1], layout.separator), len(layout.names)
        if cells == layout.header:  # as where files were joined
            return None
        needed = max(layout.sensors + layout.times) + 1
        if any(cells[width:]) or len(cells) < max(needed, len(layout.header) - 1):
            self._fault(f"has {len(cells)} cells and not {width}; skipped")
            return None
        time = (
            self._time(" ".join(cells[j] for j in layout.times).strip()) if layout.times else None
        )
        if time is False:
            self._fault(f"has {cells[layout.times[0]]!r:.40} for its time; skipped")
            return None
        values = self._values([cells[j] for j in layout.sensors])
        if None in values:
            j = layout.sensors[values.index(None)]
            found = f"has {cells[j]!r:.40} for {layout.names[j]!r}"
            if time is None and all(value is None or math.isnan(value) for value in values):
                self._fault(f"{found}, and no number; skipped")
                return None
            self._fault(f"{found}; taken as missing")
        return [math.nan if value is None else value for value in values], time

    def _values(self, cells: list[str]) -> list[float | None]:
        layout = self.layout
        try:
            if layout.decimal == "." or "." not in "".join(cells):
                plain = cells if layout.decimal == "." else (c.replace(",", ".") for c in cells)
                values = list(map(float, plain))
                if sum(map(abs, values)) <= LARGEST_VALUE:
                    return values  # type: ignore[return-value]
        except ValueError:
            pass
        units = (layout.units.get(j, "") for j in layout.sensors)
        return [read.number(c, layout.decimal, u) for c, u in zip(cells, units, strict=True)]

    def _time(self, text: str) -> object:
        """None if it is missing, and False if it cannot be read."""
        if read.MISSING.fullmatch(text):
            return None
        if not self.layout.dated:
            number = read.number(text, self.layout.decimal)
            return False if number is None else number
        if (time := read.moment(text, self.layout.day_first)) is None:
            return False
        if time.tzinfo:
            self.zone = time.tzinfo
            return time.astimezone(UTC).replace(tzinfo=None)
        if time.date() == read.NO_DATE.date():  # a time of day, which starts again at midnight
            self._days += timedelta(self._previous - time > timedelta(hours=12))
            self._previous = time
            return time + self._days
        return time

    def _fault(self, what: str) -> None:
        self.faults += 1
        if self.faults <= NAMED or self.faults % 1000 == 0:
            self._say(f"{self.name}: line {self.line} {what}")
        if self.faults == NAMED:
            self._say(f"{self.name}: from here on, only each thousandth bad line is named")

    def shown(self, time: object) -> str:
        """A time of this table as text, in its own zone."""
        if not isinstance(time, np.datetime64):
            return "" if time is None or time != time else f"{time:.15g}"
        if (moment := time.astype("datetime64[us]").item()) is None:
            return ""
        if self.zone:
            moment = moment.replace(tzinfo=UTC).astimezone(self.zone)
        text = moment.isoformat(" ", "milliseconds" if moment.microsecond else "seconds")
        return text[11:] if moment.year == read.NO_DATE.year else text
