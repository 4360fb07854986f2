"""Results go to standard output and all else to standard error. Names are never read as markup."""

import sys
from collections.abc import Sequence

from destin.data.text import printable
from destin.progress import Report, on_terminal, progress, say

__all__ = ["Report", "on_terminal", "progress", "result", "say", "table"]


def result(line: str) -> None:
    print(printable(line), flush=True)


def table(rows: Sequence[Sequence[str]]) -> None:
    """Print a result whose first row is its header."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, title in enumerate(rows[0]):
        grid.add_column(Text(title), justify="right" if index else "left", overflow="fold")
    for row in rows[1:]:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as captured:  # rich would answer a closed pipe by exiting
        console.print(grid)
    print(captured.get(), end="", flush=True)
