"""A detector's files and checkpoints.

A change to their tree, or to the features that it describes, needs a new VERSION, a step in
`old_detectors` and a fixture in the tests.
"""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from destin.checks import require, saved_array, whole
from destin.data import Images
from destin.detection.fitted import FittedDetector
from destin.detection.learning import Start, TrainingState
from destin.storage import old_detectors
from destin.storage.checkpoint import CheckpointFile, Digests, digests, pixel_digests
from destin.storage.damage import damage_named
from destin.storage.detector_tree import (
    detector_from,
    detector_tree,
    rows_from,
    state_from,
    state_tree,
)
from destin.storage.kinds import DETECTOR
from destin.storage.migrations import Tree
from seqshrink.toolkit import read_archive, write_archive

VERSION = 2
CHECKPOINT = "destin detector checkpoint"


def write(path: str | os.PathLike[str], settings: Tree, detector: FittedDetector) -> None:
    write_archive(path, DETECTOR, VERSION, {"settings": settings, **detector_tree(detector)})


def read(
    path: str | os.PathLike[str], check: Callable[[Tree], None]
) -> tuple[Tree, FittedDetector]:
    """The estimator's settings, which `check` may refuse, and its detector."""
    version, tree = read_archive(path, DETECTOR, VERSION)
    with damage_named(path):
        check(tree["settings"])
        return tree["settings"], restored(version, tree)


def restored(version: int, tree: Tree) -> FittedDetector:
    if version > VERSION:
        raise ValueError("this detector was saved by a later release; upgrade destin to load it")
    return detector_from(old_detectors.upgraded(tree) if version == 1 else tree)


class DetectorCheckpoints(CheckpointFile):
    """The checkpoints of a detector's run."""

    def __init__(
        self, start: Start | FittedDetector, images: Images, screen: bool, out: Path, resume: bool
    ) -> None:
        super().__init__(out, partial(_fingerprint, start, images, screen), resume)
        self._start = start

    def _load(self) -> tuple[Digests, TrainingState, int]:
        version, tree = read_archive(self.path, CHECKPOINT, VERSION)
        with damage_named(self.path):
            require("the count of steps", tree["steps"], whole(1, 2**62))
            run = dict(tree["run"])
            if version == 1:
                if state := old_detectors.begun_state(tree, self._start):
                    run["settings"] = self._fingerprint()["settings"]
                    return run, TrainingState(state), 1
                return run, None, 0  # type: ignore[return-value]
            state = state_from(tree["state"])
            rows = tree["rows"] and rows_from(tree["rows"], state)
            return (
                run,
                TrainingState(state, rows, saved_array(tree["left_out"], np.int64, None)),
                tree["steps"],
            )

    def _store(self, run: Digests, model: TrainingState, steps: int) -> None:
        tree = {"run": run, "steps": steps, "state": state_tree(model.state)}
        rest = {
            "rows": None if model.rows is None else vars(model.rows),
            "left_out": model.left_out,
        }
        write_archive(self.path, CHECKPOINT, VERSION, tree | rest)


def _fingerprint(start: Start | FittedDetector, images: Images, screen: bool) -> Digests:
    """Digests of the user's data and settings. A checkpoint brings its own config."""
    if isinstance(start, FittedDetector):
        settings: Any = detector_tree(start)
    else:
        weights = start.backbone and start.backbone.digest
        settings = [start.config.covariance, weights, *start[2:], images.shape]
    return digests({"settings": [settings, screen], "data": pixel_digests(images)})
