"""Results go to standard output and all else to standard error. Names are never read as markup."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from destin.data.text import printable

Report = Callable[[str, int, int], None]  # a stage's name, the work done, and the total or 0

_SECONDS_BETWEEN_LINES = 10


def say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def result(line: str) -> None:
    print(printable(line), flush=True)


def table(rows: Sequence[Sequence[str]]) -> None:
    """Print a result whose first row is its header."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, title in enumerate(rows[0]):
        grid.add_column(Text(title), justify="right" if index else "left", overflow="fold")
    for row in rows[1:]:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as captured:  # rich would answer a closed pipe by exiting
        console.print(grid)
    print(captured.get(), end="", flush=True)


@contextmanager
def progress(prefix: str = "") -> Iterator[Report]:
    """Show stages as bars on a terminal, and as occasional lines elsewhere."""
    if not sys.stderr.isatty():
        yield _lines(prefix)
        return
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
