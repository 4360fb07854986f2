"""What a training command says and does about its checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from destin.cli.terminal import say
from destin.storage.checkpoint import CheckpointFile


@contextmanager
def resumable(checkpoints: CheckpointFile, resume: bool) -> Iterator[None]:
    """Whatever stops the run, keep what it has learned, and say so in the error."""
    path, found = checkpoints.path, checkpoints.foreign
    if resume:
        say(f"Resuming from {path}." if found else "No checkpoint; starting afresh.")
    elif found:
        say(f"Starting afresh. To go on from {path} instead, stop now and add --resume.")
    try:
        yield
    except BaseException as error:
        with suppress(OSError, ValueError, MemoryError):
            checkpoints.keep()
        if checkpoints.path.exists() and not checkpoints.foreign:
            error.add_note(f"add --resume to go on from {checkpoints.path}")
        raise
