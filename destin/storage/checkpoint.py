"""A training run's progress on disk, so that a run that stops can go on where it was."""

import hashlib
import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from destin.checks import require, whole
from destin.data import Images
from destin.hierarchy.network import Network, round_size
from destin.storage import model_file
from destin.storage.migrations import VERSION, Tree, as_digested, design_as_begun
from destin.storage.model_tree import model_from, model_tree
from destin.threads import pieces
from destin.training.model import Model
from seqshrink.toolkit import write_archive

KIND = "destin checkpoint"
LEAST_SECONDS = 15.0  # between two writes
WORK_PER_WRITE = 20  # and at least this many times as long as the last write took

Digests = dict[str, str]


def fingerprint(
    start: Model, images: Images, labels: np.ndarray | None, extra: Images | None
) -> Digests:
    """Digests of everything that decides a run's result, by what to call it in a message."""
    pixels = pixel_digests(images) + ([] if extra is None else pixel_digests(extra))
    return digests({"data": [pixels, labels], "settings": as_digested(model_tree(start))})


def pixel_digests(images: Images) -> list[str]:
    return [_digest(images.read(rows)) for rows in pieces(len(images), round_size(images.shape))]


def digests(parts: dict[str, Any]) -> Digests:
    return {
        name: hashlib.sha256(json.dumps(part, default=_digest).encode()).hexdigest()
        for name, part in parts.items()
    }


def _digest(array: Any) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).view(np.uint8).data).hexdigest()


class CheckpointFile:
    """The `training.Checkpoints` of the run that will write `out`, kept in a file beside it.

    `identify` gives the run's `fingerprint`. That reads all the data, so short runs never call it.
    A run with another kind of model overrides `_load` and `_store`.
    """

    def __init__(self, out: Path, identify: Callable[[], Digests], resume: bool) -> None:
        self.path = _beside(out)
        self.foreign = self.path.exists()  # the file is there, and not known to be this run's
        self._fingerprint, self._resume = cache(identify), resume
        self._unsaved: tuple[Any, int] | None = None
        self._due = time.monotonic() + LEAST_SECONDS

    def restore(self) -> tuple[Any, int] | None:
        if not (self._resume and self.foreign):
            return None
        remedy = "leave out --resume to start afresh"
        try:
            saved, model, steps = self._load()
        except ValueError as error:
            raise ValueError(f"{error}; {remedy}") from error
        for name, digest in self._fingerprint().items():
            if saved.get(name) != digest:
                raise ValueError(
                    f"{self.path} is from a run with other {name}; repeat that run's command, "
                    f"or {remedy}"
                )
        self.foreign = False
        return model, steps

    def offer(self, model: Any, steps: int) -> None:
        self._unsaved = model, steps
        if time.monotonic() >= self._due:
            self._write(model, steps)

    def keep(self) -> None:
        """Write the last model offered, unless that would cost an earlier run its checkpoint."""
        if self._unsaved and not self.foreign:
            self._write(*self._unsaved)

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)
        self._unsaved = None

    def _write(self, model: Any, steps: int) -> None:
        run = self._fingerprint()
        began = time.monotonic()
        self._store(run, model, steps)
        ended = time.monotonic()
        self._due = ended + max(LEAST_SECONDS, WORK_PER_WRITE * (ended - began))
        self._unsaved, self.foreign = None, False

    def _load(self) -> tuple[Digests, Any, int]:
        return model_file.parse(self.path, KIND, _contents)

    def _store(self, run: Digests, model: Any, steps: int) -> None:
        tree = {"run": run, "steps": steps, "model": model_tree(model)}
        write_archive(self.path, KIND, VERSION, tree)


def as_begun(blank: Model, preset: str, out: Path) -> Model:
    """A preset's untrained model, as it was in the release that began the run for `out`."""
    if blank.is_pretrained:
        return blank
    with suppress(OSError, ValueError):  # `restore` says what is wrong with the file
        reached = model_file.parse(_beside(out), KIND, _contents)[1].network.design
        design = design_as_begun(blank.network.design, preset, reached)
        return replace(blank, network=Network.blank(design, blank.format.shape, blank.network.seed))
    return blank


def _beside(out: Path) -> Path:
    return out.with_name(f"{out.name}.checkpoint")


def _contents(tree: Tree) -> tuple[Digests, Model, int]:
    require("the count of steps", tree["steps"], whole(1, 2**62))
    return dict(tree["run"]), model_from(tree["model"]), tree["steps"]
