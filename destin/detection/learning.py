"""Teach a detector good images, and score them while they are held out.

The work is a list of steps, after any of which it can be stopped and resumed: measure the eye,
learn the images that are not scored, and then one step for each fold. A fold is scored by nodes
that have seen everything else.
"""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from destin.backbones import Backbone
from destin.data import Images
from destin.detection import folds
from destin.detection.eye import Eye
from destin.detection.ledger import MOST_ROWS, Ledger, suspects, were_picked
from destin.detection.model import ROUND_IMAGES, Detector, Knowledge
from destin.detection.nodes import Nodes
from destin.detection.recipe import Recipe
from destin.detection.shelf import Shelf
from destin.progress import Report
from destin.threads import map_chunks, pieces, serial_blas

FEWEST_IMAGES = 3  # one to hold out, and two to give a spread
EYE_IMAGES = 32
SHELF_PIXELS = 2**28  # of the images whose features wait on disk, at 10 to 22 bytes a pixel


class Start(NamedTuple):
    """What a new detector is made from."""

    recipe: Recipe
    backbone: Backbone | None
    seed: int


@dataclass(frozen=True)
class Progress:
    """A run so far: what it knows, and the distances of the folds that it has scored."""

    knowledge: Knowledge
    held: tuple[np.ndarray, ...] = ()


class Checkpoints(Protocol):
    def restore(self) -> tuple[Progress, int] | None: ...

    def offer(self, model: Progress, steps: int) -> None: ...


class Outcome(NamedTuple):
    detector: Detector
    suspects: np.ndarray  # the places of images that look defective
    picked: int  # how many were taken for selected false alarms, and do not set the threshold


def learn(
    start: Start | Detector,
    images: Images,
    rate: float,
    report: Report,
    checkpoints: Checkpoints | None = None,
) -> Outcome:
    """A detector that has also seen these good images. `rate` is that of its false alarms."""
    scored = _spread(len(images), min(MOST_ROWS, SHELF_PIXELS // math.prod(images.shape[:2])))
    others = np.setdiff1d(np.arange(len(images)), scored)
    rounds = pieces(len(others), ROUND_IMAGES)
    state, done = (checkpoints and checkpoints.restore()) or (_begun(start, images, report), 1)
    if backbone := start.backbone if isinstance(start, Start) else start.knowledge.eye.backbone:
        eye = replace(state.knowledge.eye, backbone=backbone)  # a checkpoint holds no module
        state = replace(state, knowledge=replace(state.knowledge, eye=eye))

    def reached(progress: Progress, steps: int) -> Progress:
        if checkpoints:
            checkpoints.offer(progress, steps)
        return progress

    reached(state, done)
    with serial_blas(), closing(Shelf(state.knowledge)) as shelf:
        for step, rows in list(enumerate(rounds, 2))[done - 1 :]:
            report("Learning", int(rows[0]), len(others))
            groups = _described(state.knowledge.eye, images.take(others[rows]))
            state = reached(Progress(state.knowledge.taught(groups)), step)
        shelf.fill(images.take(scored), report)
        fold_of = folds.assign(np.array(shelf.sketches))
        parts = [np.flatnonzero(fold_of == fold) for fold in np.unique(fold_of)]
        for index in range(len(state.held), len(parts)):
            report("Holding out", index, len(parts))
            state = reached(_after_fold(state, shelf, parts[index:]), 2 + len(rounds) + index)
        report("Holding out", len(parts), len(parts))
        picked = _picked(start, shelf, rate)
    seen = state.knowledge.seen
    added = Ledger(
        np.concatenate(state.held)[np.argsort(np.concatenate(parts))],
        (fold_of + seen) % folds.FOLDS,  # images that come one by one take turns
        seen - np.bincount(fold_of)[fold_of],
        ~picked,
        np.array(shelf.marks, np.int64),
    )
    ledger = added if isinstance(start, Start) else start.ledger.joined(added).trimmed()
    detector = Detector.of(state.knowledge, ledger)
    odd = np.isin(added.marks, ledger.marks[suspects(detector.scores, detector.fair_scores)])
    return Outcome(detector, scored[odd], int(picked.sum()))


def _begun(start: Start | Detector, images: Images, report: Report) -> Progress:
    if isinstance(start, Detector):
        return Progress(start.knowledge)
    if len(images) < FEWEST_IMAGES:
        raise ValueError(
            f"found {len(images)} sample(s), but a detector needs {FEWEST_IMAGES} good images to "
            "start, and does best with a hundred or more"
        )
    report("Learning features", 0, 1)
    with serial_blas():
        eye, samples = Eye.measure(images.take(_spread(len(images), EYE_IMAGES)), *start)
        blank = Knowledge(images.format, eye, ())
        nodes = [Nodes.seeded(cells, blank.grid, start.recipe, start.seed) for cells in samples]
    report("Learning features", 1, 1)
    return Progress(replace(blank, nodes=tuple(nodes)))


def _after_fold(state: Progress, shelf: Shelf, parts: Sequence[np.ndarray]) -> Progress:
    """Score the first of these folds with nodes that know the others too, and then learn it."""
    rest = state.knowledge
    for part in parts[1:]:
        rest = shelf.teach(rest, part)
    rulers = rest.rulers()
    held = [rest.distances(rulers, groups).astype(np.float16) for groups in shelf.each(parts[0])]
    del rest, rulers
    return Progress(shelf.teach(state.knowledge, parts[0]), (*state.held, np.stack(held)))


def _picked(start: Start | Detector, shelf: Shelf, rate: float) -> np.ndarray:
    """The alarms among a few new images, if they were evidently chosen for being alarms.

    They teach the nodes and the gauge. Counted as a sample of good images, they would push the
    threshold up to their own scores, day after day.
    """
    count = len(shelf.marks)
    if isinstance(start, Start) or 2 * count > start.knowledge.seen:
        return np.zeros(count, bool)
    scores = np.array([start.oddness(groups).max() for groups in shelf.each(np.arange(count))])
    alarms = scores > start.threshold(rate)
    return alarms & were_picked(alarms, max(rate, 1 / (len(start.fair_scores) + 1)))


def _spread(count: int, most: int) -> np.ndarray:
    return np.arange(min(count, most)) * count // min(count, most)


def _described(eye: Eye, images: Images) -> list[np.ndarray]:
    found = map_chunks(lambda row: eye.features(images.read(row)[0]), len(images), 1)
    return [np.stack(group) for group in zip(*found, strict=True)]
