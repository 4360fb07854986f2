"""The `seqshrink` command: its flags. The work is imported when it runs, so that help is quick.

lines     bytes -> lines, as they arrive
cells     text -> numbers and times
layout    the first lines -> separator, header, and what each column holds
table     lines -> blocks of rows
session   training, watching, printing and saving
report    the HTML page
"""

import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

FAILED, INTERRUPTED, PIPE_CLOSED = 1, 130, 141
_AS_FLAG = "pass screen=False", "give --no-screen"

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


@app.callback()
def _commands() -> None:
    """Streaming shrinkage covariance."""


def _flag(*names: str, shown: str | None = None, text: str) -> typer.models.OptionInfo:
    return Option(*names, metavar=shown, help=text, show_default=False)


@app.command()
def monitor(
    source: Annotated[str, Argument(metavar="FILE|-", help="A CSV file, or - for standard input.")],
    train: Annotated[
        str | None,
        _flag(shown="ROWS|FILE", text="Normal rows: the first ROWS (400), or another file."),
    ] = None,
    start: Annotated[
        Path | None, _flag("--from", shown="MODEL", text="Go on from a saved monitor.")
    ] = None,
    save: Annotated[
        Path | None, _flag(shown="MODEL", text="Save each minute, at the end, and on an interrupt.")
    ] = None,
    ignore: Annotated[
        list[str] | None, _flag(shown="COLUMN", text="Leave a column out. It may be repeated.")
    ] = None,
    report: Annotated[
        Path | None, _flag(shown="FILE.html", text="Draw the signals, the score and the events.")
    ] = None,
    false_alarm_rate: Annotated[
        float | None, _flag(shown="RATE", text="The share of normal rows that alarm (0.01).")
    ] = None,
    patience: Annotated[
        int | None, _flag(shown="ROWS", text="Learn afresh after an anomaly this long (never).")
    ] = None,
    screen: Annotated[
        bool, Option(help="Leave wrong values, such as -9999, out of the training rows.")
    ] = True,
    as_json: Annotated[bool, Option("--json", help="Print each event as a JSON line.")] = False,
    time: Annotated[str | None, _flag(shown="COLUMN", text="The column of times.")] = None,
    day_first: Annotated[
        bool | None, _flag("--day-first/--month-first", text="How to read 01/02/2024.")
    ] = None,
    decimal: Annotated[str | None, _flag(shown=".|,", text="The decimal mark.")] = None,
    encoding: Annotated[str | None, _flag(shown="NAME", text="If not Unicode or cp1252.")] = None,
) -> None:
    """Watch sensors in a CSV file or a stream, and print events as they begin and end."""
    from seqshrink.cli.layout import Hints
    from seqshrink.cli.session import Session, say

    settings = {"false_alarm_rate": false_alarm_rate, "patience": patience}
    given = {name: value for name, value in settings.items() if value is not None}
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda note, *_, **__: say(str(note).replace(*_AS_FLAG))
            hints = Hints(tuple(ignore or ()), time, day_first, decimal, encoding)
            session = Session(start, given | ({} if screen else {"screen": False}), hints, as_json)
            session.run(source, train, save, report)
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes on exit
        raise typer.Exit(PIPE_CLOSED) from None
    except (OSError, ValueError) as error:
        place = getattr(error, "filename", None)
        say(f"seqshrink: {place}: {error.strerror}" if place else f"seqshrink: {error}")  # type: ignore[union-attr]
        raise typer.Exit(FAILED) from None
