"""One run of `seqshrink monitor`: learn, watch, print, and keep the state safe."""

from __future__ import annotations

import io
import json
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from seqshrink import storage
from seqshrink.cli.layout import Hints
from seqshrink.cli.report import Report, described
from seqshrink.cli.table import SAMPLE, Block, Table
from seqshrink.columns import Labelled
from seqshrink.estimators.monitor import StreamingMonitor
from seqshrink.monitor.events import Event
from seqshrink.monitor.stream import WARM_UP
from seqshrink.monitor.training import FEWEST_ROWS

SAVE_SECONDS = 60
TRAINING_VALUES = 2**22  # training rows are learned in blocks of about this many values


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


class Session:
    def __init__(
        self, start: Path | None, settings: dict[str, Any], hints: Hints, as_json: bool
    ) -> None:
        self.monitor = StreamingMonitor() if start is None else storage.load(start)
        if not isinstance(self.monitor, StreamingMonitor):
            raise ValueError(f"{start} holds a {type(self.monitor).__name__}, not a monitor")
        self.monitor.set_params(**settings)._settings()
        self.monitor.__dict__.pop("feature_names_in_", None)  # it is given arrays
        self.hints, self.as_json = hints, as_json
        self.training: list[Block] = []  # rows that are yet to be learned
        self.report: Report | None = None
        self.watched = self.alarms = self.events = 0
        self._busy = self._stopped = False

    @property
    def fitted(self) -> bool:
        return self.monitor.__sklearn_is_fitted__()

    def run(self, source: str, train: str | None, save: Path | None, report: Path | None) -> None:
        for path in filter(None, (save, report)):
            _check_target(path, [source, train, save if path is report else None])
        count = (
            int(train) if train and train.isdecimal() else 0 if train or self.fitted else WARM_UP
        )
        if train and train.isdecimal() and count < FEWEST_ROWS and not self.fitted:
            raise ValueError(f"--train needs at least {FEWEST_ROWS} rows; got {count}")
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        warnings.filterwarnings("ignore", "times are out of order")  # those are events here
        with ExitStack() as stack:
            stack.enter_context(self._interruptible())
            if train and not train.isdecimal():
                self._open(stack, train, SAMPLE)
                for block in self.table:
                    self._gather(block)
                self._learn()
                self.monitor._stream.interrupt()
            watching = False
            try:
                self._open(stack, source, count)
                self.report = Report(self.table.name, self.labels) if report else None
                watching = True
                self._read(count, save, report)
            except (KeyboardInterrupt, BrokenPipeError):
                self._busy = True
                self._learn()
                self._finish(save, report if watching else None)
                raise
            except (OSError, ValueError):
                if self.watched:  # a block that failed has changed nothing
                    self._write(save, None)
                raise
            self._busy = True
            self._finish(save, report)
            self._print([e for e in self.monitor._stream.log.events() if e.ongoing], "goes on")

    def _open(self, stack: ExitStack, source: str, wanted: int) -> None:
        stream: Any = sys.stdin.buffer if source == "-" else None
        name = "standard input" if source == "-" else source
        stream = stream or stack.enter_context(Path(source).open("rb"))  # noqa: SIM115
        self.table = Table(stream, name, self.hints, say, wanted)
        self.labels: tuple[Any, ...] = self.table.columns
        if self.fitted:
            self.labels = self.monitor._columns or tuple(range(self.monitor.n_features_in_))
            self.table.select(self.labels)

    def _read(self, count: int, save: Path | None, report: Path | None) -> None:
        saved, left = time.monotonic(), count
        for block in self.table:
            with self._uninterrupted():
                first, rest = block.part(slice(left)), block.part(slice(left, None))
                if left:
                    left -= len(first.rows)
                    self._gather(first)
                    if self.report:
                        self.report.add(first, None)
                    if not left:
                        self._learn()
                        self.monitor._stream.watched += count  # rows are numbered as in the file
                if len(rest.rows):
                    self._watch(rest)
                if time.monotonic() - saved > SAVE_SECONDS:
                    self._write(save, report)
                    saved = time.monotonic()
        if left:
            raise ValueError(
                f"{self.table.name} has only {count - left:,} rows, and {count:,} are to be "
                "learned; give fewer with --train"
            )

    def _gather(self, block: Block) -> None:
        self.training.append(block)
        if sum(part.rows.size for part in self.training) > TRAINING_VALUES:
            self._learn()

    def _learn(self) -> None:
        if not self.training:
            return
        blocks, self.training = self.training, []
        rows = Labelled(np.concatenate([block.rows for block in blocks]), self.labels)
        times = None if blocks[0].times is None else np.concatenate([b.times for b in blocks])
        afresh = not self.fitted and (len(rows) >= FEWEST_ROWS or not self._stopped)
        (self.monitor.fit if afresh else self.monitor.partial_fit)(rows, times=times)
        say(f"learned {len(rows):,} rows of {len(self.labels)} sensors from {self.table.name}")

    def _watch(self, block: Block) -> None:
        news: list[Event] = []
        first, self.monitor._stream.log.news = self.monitor._stream.watched, news
        scores = self.monitor.score_and_update(block.rows, times=block.times)
        self.watched += len(scores)
        self.alarms += int((scores < self.monitor.offset_).sum())
        self.events += sum(not event.ongoing for event in news)
        if self.report:
            self.report.add(block, scores, first)
        self._print(news)

    def _shown(self, event: Event) -> Event:
        return self.monitor._shown(event, self.monitor._stream.clock)

    def _print(self, events: list[Event], state: str | None = None) -> None:
        for event in map(self._shown, events):
            fields = described(event, self.table.shown)
            fields["state"] = state or ("begins" if event.ongoing else "ends")
            print(json.dumps(fields) if self.as_json else _sentence(fields), flush=True)

    def _write(self, save: Path | None, report: Path | None) -> None:
        if save and self.fitted:
            monitor = self.monitor.__copy__()
            if all(isinstance(label, str) for label in monitor._columns or [0]):
                monitor.feature_names_in_ = np.array(monitor._columns, dtype=object)
            storage.save(monitor, save)
        if report and self.report and self.fitted:
            events = self.monitor.events()
            self.report.write(report, events, self.monitor.offset_, self.table.shown)

    def _finish(self, save: Path | None, report: Path | None) -> None:
        self._write(save, report)
        if self.fitted:
            going = sum(event.ongoing for event in self.monitor._stream.log.events())
            say(
                f"{'stopped; ' * self._stopped}rows watched: {self.watched:,}; alarms: "
                f"{self.alarms:,}; events: {self.events + going:,}; bad lines: "
                f"{self.table.faults if hasattr(self, 'table') else 0:,}"
                + f"; saved {save}"
                * bool(save)
            )

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        """Ctrl-C, a service manager's SIGTERM and a closed terminal wait for a block's end."""

        def stop(*_: object) -> None:
            self._stopped = True
            if not self._busy:
                raise KeyboardInterrupt

        names = ("SIGINT", "SIGTERM", "SIGHUP")
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        # nohup ignores SIGHUP, and that must stay so.
        numbers = [
            n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN
        ]
        with ExitStack() as stack:
            for number in numbers:
                stack.callback(signal.signal, number, signal.signal(number, stop))
            yield

    @contextmanager
    def _uninterrupted(self) -> Iterator[None]:
        self._busy = True
        yield
        self._busy = False
        if self._stopped:
            raise KeyboardInterrupt


def _check_target(path: Path, others: list[Any]) -> None:
    """Hours of watching must not end at a file that cannot be written."""
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: it must be a file in a folder that exists")
    if any(other and path.resolve() == Path(other).resolve() for other in others):
        raise ValueError(f"will not write {path}, which this command also uses for something else")


def _sentence(event: dict[str, Any]) -> str:
    kind, start, end = event["kind"], event["start_time"], event["end_time"]
    if kind in ("gap", "out of order"):
        return f"{end}  row {event['start']}: {kind}, after {start}"
    names = ", ".join(map(repr, event["columns"]))
    if event["state"] == "begins":
        return f"{start}  row {event['start']}: {kind} begins in {names}".lstrip()
    peak = f"; peak at row {event['peak']}" * (kind == "anomaly")
    rows = f"rows {event['start']}-{event['end']}"
    return f"{end}  {rows}: {kind} {event['state']} in {names}{peak}".lstrip()
