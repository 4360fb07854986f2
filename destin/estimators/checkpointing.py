"""Checkpoints for any estimator's `fit`."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from destin.storage.checkpoint import CheckpointFile


@dataclass
class _Block:
    out: Path
    resume: bool
    file: CheckpointFile | None = None


_CHOSEN: ContextVar[_Block | None] = ContextVar("checkpoint", default=None)


@contextmanager
def use_checkpoint(out: str | os.PathLike[str], resume: bool = False) -> Iterator[None]:
    """Within this block, a fit keeps its progress in the file `out` + ".checkpoint".

    Save the model inside the block. Whatever stops the block leaves the checkpoint, and its end
    removes it. With `resume`, a fit of the same data and settings goes on from the checkpoint.
    """
    token = _CHOSEN.set(block := _Block(Path(out), resume))
    try:
        yield
    except BaseException as error:
        if file := block.file:
            with suppress(OSError, ValueError, MemoryError):
                file.keep()
            if file.path.exists() and not file.foreign:
                error.add_note(f"add --resume to go on from {file.path}")
        raise
    finally:
        _CHOSEN.reset(token)
    if block.file:
        block.file.remove()


def chosen_checkpoints(make: Callable[[Path, bool], CheckpointFile]) -> CheckpointFile | None:
    """make(out, resume) inside `use_checkpoint`, and None outside it."""
    if block := _CHOSEN.get():
        block.file = make(block.out, block.resume)
    return block.file if block else None


def resumed_file() -> Path | None:
    """The `out` of a `use_checkpoint` that resumes."""
    block = _CHOSEN.get()
    return block.out if block and block.resume else None
