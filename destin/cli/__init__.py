"""The `destin` command: its entry point, and how every failure becomes one line and a status."""

import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache

import typer

from destin.cli.app import app

FAILED, MISUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141

# Typer does not export click's UsageError, and its releases differ in where it lives.
_UsageError: type[Exception] = typer.BadParameter.__bases__[0]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's, and give its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _termination_as_interrupt(), _warnings_as_notes():
            status = _run(words)
            sys.stdout.flush()
        return status
    except BrokenPipeError:
        _drop_output()
        return PIPE_CLOSED
    except KeyboardInterrupt as error:
        return _complain("interrupted", error, INTERRUPTED)
    except _UsageError as error:
        return _complain(_misuse(error), error, MISUSED)
    except MemoryError as error:
        return _complain("out of memory; try a smaller --preset or --size", error, FAILED)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _complain(place + error.strerror if error.strerror else str(error), error, FAILED)
    except (ValueError, ImportError) as error:
        return _complain(str(error), error, FAILED)


def program() -> int:
    """`main`, for a process that runs nothing else.

    The libraries' imports make many objects that last. Searching them for garbage, again and again
    and once more on exit, would take a tenth of a short command's time.
    """
    gc.set_threshold(20_000)
    try:
        return main()
    finally:
        gc.freeze()


def _run(words: list[str]) -> int:
    """Typer's own runner would print boxes and swallow Ctrl-C, so this one is used."""
    command = typer.main.get_command(app)
    try:
        with command.make_context("destin", words) as context:
            return command.invoke(context) or 0
    except typer.Exit as stop:
        return stop.exit_code


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """A job scheduler's SIGTERM saves a run just as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _warnings_as_notes() -> Iterator[None]:
    """An estimator's warning is said once, without its file and line."""
    say_once = lru_cache(_say)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say_once(str(message))
        yield


def _say(line: str) -> None:
    from destin.cli.terminal import say

    say(line)


def _misuse(error: Exception) -> str:
    command = getattr(getattr(error, "ctx", None), "command_path", "destin")
    return f"{error.format_message()} (see {command} --help)"  # type: ignore[attr-defined]


def _complain(message: str, error: BaseException, status: int) -> int:
    with suppress(OSError):
        _say("; ".join([f"destin: {message}", *getattr(error, "__notes__", ())]))
    try:
        sys.stdout.flush()
    except OSError:
        _drop_output()
    return status


def _drop_output() -> None:
    """Python flushes both streams as it exits, and would report their failure once more."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        for stream in (sys.stdout, sys.stderr):
            os.dup2(nowhere.fileno(), stream.fileno())
