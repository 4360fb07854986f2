"""The HTML page of a run: the score, the signals and the events. It has no scripts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from seqshrink.cli.table import Block
from seqshrink.monitor.events import Event
from seqshrink.storage.archive import atomic_write

BINS = 1200  # a chart has between half this many points and this many
MOST_CHARTS = 60
DEEPEST = 16.0  # the score's chart ends at this many times −log p


def described(event: Event, shown: Callable[[Any], str]) -> dict[str, Any]:
    """An event as the command shows it, with rows numbered from 1."""
    rows = {name: getattr(event, name) + 1 for name in ("start", "end", "peak")}
    times = {name: shown(getattr(event, name)) for name in ("start_time", "end_time")}
    rest = {"score": round(event.score, 2), "columns": list(event.columns)}
    return {"kind": event.kind} | rows | times | rest


class Report:
    """It keeps each series' lowest and highest value in bins, which widen as the rows come."""

    def __init__(self, name: str, labels: tuple[Any, ...]) -> None:
        self.name, self.labels = name, labels
        self.lows, self.highs = np.full((2, BINS, len(labels) + 1), np.nan)  # the score is last
        self.times: dict[int, Any] = {}  # of each bin's first row
        self.width, self.count, self.learned = 1, 0, 0
        self.origin = 0  # the number of the first row, as events count

    def add(self, block: Block, scores: np.ndarray | None, number: int = 0) -> None:
        """Rows that were learned have no scores. `number` is the first row's, if they have."""
        count = len(block.rows)
        if scores is None:
            self.learned, scores = self.learned + count, np.full(count, np.nan)
        else:
            self.origin = number - self.count
        while self.count + count > BINS * self.width:
            for bins, pick in ((self.lows, np.fmin), (self.highs, np.fmax)):
                bins[: BINS // 2], bins[BINS // 2 :] = pick(bins[::2], bins[1::2]), np.nan
            self.width *= 2
            self.times = {row: time for row, time in self.times.items() if row % self.width == 0}
        places, values = self.count + np.arange(count), np.column_stack([block.rows, -scores])
        np.fmin.at(self.lows, places // self.width, values)
        np.fmax.at(self.highs, places // self.width, values)
        if block.times is not None:
            firsts = places % self.width == 0
            self.times |= zip(places[firsts].tolist(), block.times[firsts], strict=True)
        self.count += count

    def write(
        self, path: Path, events: list[Event], threshold: float, shown: Callable[[Any], str]
    ) -> None:
        import jinja2

        events = [event for event in events if event.end >= self.origin and self.count]
        blamed = Counter(label for event in events for label in event.columns)
        order = sorted(range(len(self.labels)), key=lambda j: self.labels[j] not in blamed)
        ticks = [round(share * (self._used - 1)) * self.width for share in (0, 0.5, 1)]
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        template = files(__package__).joinpath("report.jinja").read_text("utf-8")
        page = environment.from_string(template).render(
            name=self.name,
            rows=self.count,
            learned=self.learned,
            learned_width=100 * self.learned / max(self.count, 1),
            sensors=len(self.labels),
            events=[
                described(event, shown) | {"ongoing": event.ongoing} | self._span(event)
                for event in events
            ],
            score=self._outline(-1, 0, max(DEEPEST, -2 * threshold)),
            threshold=100 * (1 + threshold / max(DEEPEST, -2 * threshold)),
            charts=[self._chart(j) for j in order[:MOST_CHARTS]],
            ticks=[(self.origin + row + 1, shown(self.times.get(row))) for row in ticks],
        )
        with atomic_write(path) as file:
            file.write(page.encode(errors="replace"))

    @property
    def _used(self) -> int:
        return max(-(-self.count // self.width), 1)

    def _span(self, event: Event) -> dict[str, float]:
        """Its place across a chart, in percent."""
        start = max(event.start - self.origin, 0)
        width = event.end + 1 - self.origin - start
        return {"left": 100 * start / self.count, "width": 100 * width / self.count}

    def _chart(self, j: int) -> dict[str, Any]:
        values = np.append(self.lows[:, j], self.highs[:, j])
        if not len(values := values[np.isfinite(values)]):
            return {"label": self.labels[j], "range": "no values", "outline": ""}
        low, high = np.quantile(values, [0.02, 0.98])
        # One value of −9999 would flatten the rest, and so runs off the chart.
        near = values[np.abs(values - (low + high) / 2) <= (10 * (high - low) or np.inf)]
        low, high = near.min(), near.max()
        digits = int(np.clip(3 + np.log10((abs(high) + 1e-300) / (high - low or 1)), 4, 12))
        extent, margin = (
            f"{low:.{digits}g} to {high:.{digits}g}",
            (high - low) / 20 or abs(low) or 1,
        )
        outline = self._outline(j, low - margin, high + margin)
        return {"label": self.labels[j], "range": extent, "outline": outline}

    def _outline(self, j: int, bottom: float, top: float) -> str:
        """An SVG path in a box of 100 by 100, which is broken where there are no values."""
        bins = np.stack([self.lows[:, j], self.highs[:, j]], axis=1)[: self._used]
        heights = (100 * (top - bins) / (top - bottom)).clip(1, 100)
        steps, pen = [], "M"
        for place, (low, high) in enumerate(heights.tolist()):
            if low == low:
                x = 100 * min((place + 0.5) * self.width / max(self.count, 1), 1)
                steps.append(f"{pen}{x:.2f} {low:.1f}V{high:.1f}")
            pen = "L" if low == low else "M"
        return "".join(steps)
