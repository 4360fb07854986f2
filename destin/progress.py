"""Notes and progress, on standard error. Names are never read as markup."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from destin.data.text import printable

Report = Callable[[str, int, int], None]  # a stage's name, the work done, and the total or 0

_SECONDS_BETWEEN_LINES = 10


def say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


@contextmanager
def progress(prefix: str = "") -> Iterator[Report]:
    """Show stages as bars on a terminal or in a notebook, and as occasional lines elsewhere."""
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield _lines(prefix)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    name = TextColumn("{task.description}", markup=False)
    columns = name, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bars:
        tasks = {}

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(printable(prefix + stage), total=total or None)
            bars.update(tasks[stage], completed=done, total=total or None)

        yield show


def _lines(prefix: str) -> Report:
    last_stage, last_time = "", 0.0

    def show(stage: str, done: int, total: int) -> None:
        nonlocal last_stage, last_time
        if stage != last_stage or time.monotonic() - last_time >= _SECONDS_BETWEEN_LINES:
            amount = f"{done / total:.0%}" if total else f"{done:,}"
            say(prefix + stage + (f": {amount}" if done else ""))
            last_stage, last_time = stage, time.monotonic()

    return show


@contextmanager
def progress_if(wanted: bool) -> Iterator[Report]:
    with progress() if wanted else nullcontext(lambda stage, done, total: None) as report:
        yield report
