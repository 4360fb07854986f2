"""Notes and progress, on standard error. Names are never read as markup."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

from destin.data.text import printable

Report = Callable[[str, int, int], None]  # a stage's name, the work done, and the total or 0


def say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def on_terminal() -> bool:
    """Whether somebody is watching: standard error is a terminal, or this is a notebook."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


@contextmanager
def progress(prefix: str = "") -> Iterator[Report]:
    """Show stages as bars on a terminal. A pipe or a log gets nothing."""
    if not on_terminal():
        yield lambda stage, done, total: None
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


def progress_if(verbose: bool) -> AbstractContextManager[Report]:
    """For an estimator. Since `verbose` asks for it, a log gets each stage's name, once."""
    if verbose and on_terminal():
        return progress()
    announce = cache(say)
    return nullcontext(lambda stage, done, total: announce(stage) if verbose else None)
