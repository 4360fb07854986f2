"""What a training command says about its checkpoint."""

from contextlib import AbstractContextManager
from pathlib import Path

from destin import use_checkpoint
from destin.cli.terminal import say


def resumable(out: Path, resume: bool) -> AbstractContextManager[None]:
    path = Path(f"{out}.checkpoint")
    if resume:
        say(f"Resuming from {path}." if path.exists() else "No checkpoint; starting afresh.")
    elif path.exists():
        say(f"Starting afresh. To go on from {path} instead, stop now and add --resume.")
    return use_checkpoint(out, resume)
