"""Train a detector on good images, and score them while they are held out.

The work is a list of steps, after any of which it can be stopped and resumed: fit the features,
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
from destin.detection.cache import FeatureCache
from destin.detection.calibration import MOST_ROWS, CalibrationSet, suspects, were_picked
from destin.detection.cells import CellNodes
from destin.detection.config import DetectorConfig
from destin.detection.features import FeatureExtractor
from destin.detection.fitted import ROUND_IMAGES, FittedDetector, FittedState
from destin.progress import Report
from destin.threads import map_chunks, pieces, serial_blas

FEWEST_IMAGES = 3  # one to hold out, and two to give a spread
SEED_IMAGES = 32
CACHED_PIXELS = 2**28  # of the images whose features wait on disk, at 10 to 22 bytes a pixel


class Start(NamedTuple):
    """What a new detector is made from."""

    config: DetectorConfig
    backbone: Backbone | None
    seed: int


@dataclass(frozen=True)
class Progress:
    """A run so far: what it knows, and the distances of the folds that it has scored."""

    state: FittedState
    held: tuple[np.ndarray, ...] = ()


class Checkpoints(Protocol):
    def restore(self) -> tuple[Progress, int] | None: ...

    def offer(self, model: Progress, steps: int) -> None: ...


class Outcome(NamedTuple):
    detector: FittedDetector
    suspects: np.ndarray  # the places of images that look defective
    picked: int  # how many were taken for selected false alarms, and do not set the threshold


def learn(
    start: Start | FittedDetector,
    images: Images,
    rate: float,
    report: Report,
    checkpoints: Checkpoints | None = None,
) -> Outcome:
    """A detector that has also seen these good images. `rate` is that of its false alarms."""
    scored = _spread(len(images), min(MOST_ROWS, CACHED_PIXELS // math.prod(images.shape[:2])))
    others = np.setdiff1d(np.arange(len(images)), scored)
    rounds = pieces(len(others), ROUND_IMAGES)
    run, done = (checkpoints and checkpoints.restore()) or (_begun(start, images, report), 1)
    if backbone := start.backbone if isinstance(start, Start) else start.state.extractor.backbone:
        kept = run.state.extractor.backbone or backbone  # a checkpoint holds no module
        extractor = replace(run.state.extractor, backbone=kept.found_at(backbone.source))
        run = replace(run, state=replace(run.state, extractor=extractor))

    def reached(progress: Progress, steps: int) -> Progress:
        if checkpoints:
            checkpoints.offer(progress, steps)
        return progress

    reached(run, done)
    with serial_blas(), closing(FeatureCache(run.state)) as cache:
        for step, rows in list(enumerate(rounds, 2))[done - 1 :]:
            report("Learning", int(rows[0]), len(others))
            groups = _described(run.state.extractor, images.take(others[rows]))
            run = reached(Progress(run.state.updated(groups)), step)
        cache.fill(images.take(scored), report)
        fold_of = folds.assign(np.array(cache.sketches))
        parts = [np.flatnonzero(fold_of == fold) for fold in np.unique(fold_of)]
        for index in range(len(run.held), len(parts)):
            report("Holding out", index, len(parts))
            run = reached(_after_fold(run, cache, parts[index:]), 2 + len(rounds) + index)
        report("Holding out", len(parts), len(parts))
        picked = _picked(start, cache, rate)
    seen = run.state.seen
    added = CalibrationSet(
        np.concatenate(run.held)[np.argsort(np.concatenate(parts))],
        (fold_of + seen) % folds.FOLDS,  # images that come one by one take turns
        seen - np.bincount(fold_of)[fold_of],
        ~picked,
        np.array(cache.marks, np.int64),
    )
    calibration = added if isinstance(start, Start) else start.calibration.joined(added).trimmed()
    detector = FittedDetector.of(run.state, calibration)
    odd = np.isin(added.marks, calibration.marks[suspects(detector.scores, detector.fair_scores)])
    return Outcome(detector, scored[odd], int(picked.sum()))


def _begun(start: Start | FittedDetector, images: Images, report: Report) -> Progress:
    if isinstance(start, FittedDetector):
        return Progress(start.state)
    if len(images) < FEWEST_IMAGES:
        raise ValueError(
            f"found {len(images)} sample(s), but a detector needs {FEWEST_IMAGES} good images to "
            "start, and does best with a hundred or more"
        )
    report("Learning features", 0, 1)
    with serial_blas():
        extractor, samples = FeatureExtractor.fit(
            images.take(_spread(len(images), SEED_IMAGES)), *start
        )
        blank = FittedState(images.format, extractor, ())
        nodes = [CellNodes.seeded(cells, blank.grid, start.config, start.seed) for cells in samples]
    report("Learning features", 1, 1)
    return Progress(replace(blank, nodes=tuple(nodes)))


def _after_fold(run: Progress, cache: FeatureCache, parts: Sequence[np.ndarray]) -> Progress:
    """Score the first of these folds with nodes that know the others too, and then learn it."""
    rest = run.state
    for part in parts[1:]:
        rest = cache.update(rest, part)
    scorers = rest.scorers()
    held = [rest.distances(scorers, groups).astype(np.float16) for groups in cache.each(parts[0])]
    del rest, scorers
    return Progress(cache.update(run.state, parts[0]), (*run.held, np.stack(held)))


def _picked(start: Start | FittedDetector, cache: FeatureCache, rate: float) -> np.ndarray:
    """The alarms among a few new images, if they were evidently chosen for being alarms.

    They teach the nodes and the normaliser. Counted as a sample of good images, they would push the
    threshold up to their own scores, day after day.
    """
    count = len(cache.marks)
    if isinstance(start, Start) or 2 * count > start.state.seen:
        return np.zeros(count, bool)
    scores = np.array([start.anomaly_map(groups).max() for groups in cache.each(np.arange(count))])
    alarms = scores > start.threshold(rate)
    return alarms & were_picked(alarms, max(rate, 1 / (len(start.fair_scores) + 1)))


def _spread(count: int, most: int) -> np.ndarray:
    return np.arange(min(count, most)) * count // min(count, most)


def _described(extractor: FeatureExtractor, images: Images) -> list[np.ndarray]:
    found = map_chunks(lambda row: extractor.features(images.read(row)[0]), len(images), 1)
    return [np.stack(group) for group in zip(*found, strict=True)]
