"""Train a detector on good images, and score them while they are held out.

The stages are: fit the features; score each fold by nodes that have seen all the others; leave out
the wrong images; and learn those of a very large batch that were not scored.
"""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, cast

import numpy as np

from destin.backbones import Backbone
from destin.data import Images
from destin.detection import folds, screening
from destin.detection.alignment import Pose
from destin.detection.alignment.aligner import SAMPLED
from destin.detection.cache import FeatureCache
from destin.detection.calibration import MOST_ROWS, CalibrationSet
from destin.detection.cells import CellNodes
from destin.detection.config import DetectorConfig
from destin.detection.features import FeatureExtractor
from destin.detection.fitted import ROUND_IMAGES, Description, FittedDetector, FittedState, marks_of
from destin.detection.parents import Parents
from destin.detection.preprocessing import Preprocessor, View
from destin.threads import map_chunks, pieces, serial_blas, spread
from destin.training.loop import Run, Stage, run_stages

SEED_IMAGES = 32
CACHED_PIXELS = 2**28  # of the images whose features wait on disk, at 10 to 22 bytes a pixel
MOVES = [Pose(2.0 * (-1) ** n, 0.015 * 1j ** (n + 0.5)) for n in range(4)]  # of a single image


class Start(NamedTuple):
    """What a new detector is made from."""

    config: DetectorConfig
    backbone: Backbone | None = None
    seed: int = 0
    align: str = "auto"
    region: np.ndarray | None = None
    tile: bool = True


@dataclass(frozen=True)
class TrainingState:
    """A run so far: what it knows, the rows of the images that it has scored, and their marks."""

    state: FittedState
    rows: CalibrationSet | None = None
    left_out: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))


class Outcome(NamedTuple):
    detector: FittedDetector
    suspects: np.ndarray  # the places of the images that were left out
    picked: int  # how many were taken for selected false alarms, and do not set the threshold
    copies: int  # how many repeat another image, exactly or nearly


def learn(
    start: Start | FittedDetector, images: Images, rate: float, screen: bool, run: Run
) -> Outcome:
    """A detector that has also seen these good images. `rate` is that of its false alarms."""
    known, marks = start if isinstance(start, FittedDetector) else None, marks_of(images)
    new, left_out = np.sort(np.unique(marks, return_index=True)[1]), marks[:0]
    if known:
        new = new[~np.isin(marks[new], known.calibration.rows.marks)]
        if not len(new):
            return Outcome(replace(known, copies=known.copies + len(images)), new, 0, len(images))
    if screen:
        is_blank = screening.blank(images.take(new))
        new, left_out = new[~is_blank], marks[new[is_blank]]
    batch = _Batch(start, images.take(new), marks[new], rate, screen, run)
    with serial_blas(), closing(batch):
        done = run_stages(cast(TrainingState, None), batch.stages(), run)
        assert done.rows is not None
        detector = batch.detector(done)
    suspects = np.flatnonzero(np.isin(marks, np.r_[left_out, done.left_out]))
    exact = len(images) - len(suspects) - (len(new) - len(done.left_out))
    rows = done.rows.take(done.rows.trained_on > 0)
    near = int((rows.groups != rows.marks).sum())
    before = (known.copies, known.near_copies) if known else (0, 0)
    detector = replace(detector, copies=before[0] + exact, near_copies=before[1] + near)
    return Outcome(detector, suspects, int((~rows.fair).sum()), exact + near)


class _Batch:
    """The stages for some distinct images. Each goes from one `TrainingState` to the next."""

    def __init__(
        self,
        start: Start | FittedDetector,
        images: Images,
        marks: np.ndarray,
        rate: float,
        screen: bool,
        run: Run,
    ) -> None:
        self.start, self.images, self.marks = start, images, marks
        self.rate, self.screen = rate, screen
        self.known = start if isinstance(start, FittedDetector) else None
        self.earlier = self.known.calibration.rows if self.known else None
        most = min(MOST_ROWS, CACHED_PIXELS // math.prod(images.shape[:2]))
        self.scored = spread(len(images), most)
        self.others = np.setdiff1d(np.arange(len(images)), self.scored)
        self.cache = FeatureCache(images.take(self.scored), run.progress)

    def close(self) -> None:
        self.cache.close()

    def stages(self) -> list[Stage]:
        rounds = len(pieces(len(self.others), ROUND_IMAGES))
        return [
            Stage.single("Learning features", self._begun),
            Stage("Holding out", folds.FOLDS, self._held_out),
            Stage.single("Screening", self._screened),
            *([Stage("Learning", rounds, self._learned)] if rounds else []),
        ]

    def detector(self, progress: TrainingState) -> FittedDetector:
        assert progress.rows is not None
        rows = progress.rows
        if self.earlier:  # a near copy of an earlier image was not truly held out
            rows = rows.take(~np.isin(rows.groups, self.earlier.marks)).after(self.earlier)
        return FittedDetector.of(self._state(progress), rows.trimmed())

    def _state(self, progress: TrainingState) -> FittedState:
        """A checkpoint does not say where the backbone is now."""
        extractor = self.start if isinstance(self.start, Start) else self.start.state.extractor
        backbone = extractor.backbone
        return progress.state.using(backbone.source) if backbone else progress.state

    def _begun(self, _: None) -> TrainingState:
        if isinstance(self.start, FittedDetector):
            return TrainingState(self.start.state)
        return TrainingState(_seeded(self.start, self.images, self.screen))

    @cached_property
    def _columns(self) -> CalibrationSet:
        """The scored images' rows, but for their distances and weights."""
        sketches, marks = self.cache.sketches, self.marks[self.scored]
        earlier = self.earlier and self.earlier.take(abs(self.earlier.sketches).max(axis=1) > 0)
        names = np.r_[earlier.groups, marks] if earlier else marks
        joint = np.vstack([earlier.sketches, sketches]) if earlier else sketches
        groups = names[folds.near_copies(joint)[-len(marks) :]] if self.screen else marks
        _, firsts, which = np.unique(groups, return_index=True, return_inverse=True)
        fold_of = folds.assign(sketches, firsts[which])
        seen = self.known.state.seen if self.known else 0
        picked = screening.picked(self.known, self.cache, self.rate) if self.known else False
        return CalibrationSet(
            np.empty(len(marks)),
            np.empty(len(marks)),
            (fold_of + seen) % folds.FOLDS,  # images that come one by one take turns
            seen + len(marks) - np.bincount(fold_of)[fold_of],
            np.ones(len(marks), bool) & np.logical_not(picked),
            marks,
            groups,
            sketches,
        )

    def _held_out(
        self, progress: TrainingState, skipped: int, kept: Any = True
    ) -> Iterator[TrainingState]:
        """Score each fold by nodes that know the later folds too, and then learn it."""
        state, rows = self._state(progress), progress.rows
        self.cache.fill(state)
        fold_of = np.where(kept, self._columns.folds, -1)
        parts = [np.flatnonzero(fold_of == fold) for fold in range(skipped, folds.FOLDS)]
        later = [self.cache.update(state.emptied(), part) for part in parts]
        for part in parts:
            own = later.pop(0)
            if len(part):
                rows = self._rows(reduce(FittedState.merged, later, state), own, part).after(rows)
                state = state.merged(own)
            yield TrainingState(state, rows)

    def _rows(self, rest: FittedState, own: FittedState, part: np.ndarray) -> CalibrationSet:
        if not rest.seen:
            return _moved(own, self.images, self._columns.take(part[:1]))
        weights = np.array([self.cache.weights[row] for row in part])
        distances = self.cache.distances(rest, part)
        return replace(self._columns.take(part), distances=distances, weights=weights)

    def _screened(self, progress: TrainingState) -> TrainingState:
        state, rows = self._state(progress), progress.rows
        assert rows is not None
        if not rows.trained_on.all():
            return progress
        rows = _ordered(rows, self.marks)
        if not self.screen:
            return TrainingState(state, rows)
        self.cache.fill(state)
        before = self.known.state if self.known else state.emptied()

        def held_out(kept: np.ndarray) -> tuple[FittedState, np.ndarray]:
            (last,) = deque(self._held_out(TrainingState(before), 0, kept), maxlen=1)
            assert last.rows is not None
            return last.state, _ordered(last.rows, self.marks).distances

        screen = screening.Screen(before, self.earlier, rows, self.cache)
        wrong = screen.wrong(held_out)
        state = screen.state_with(~wrong) if wrong.any() else state
        kept = replace(rows, distances=screen.distances()).take(~wrong)
        return TrainingState(state, kept, rows.marks[wrong])

    def _learned(self, progress: TrainingState, skipped: int) -> Iterator[TrainingState]:
        """Each round is screened by the nodes as they then are."""
        detector = self.detector(progress)
        highest = screening.highest_normal(detector.calibration) if self.screen else np.inf
        for part in pieces(len(self.others), ROUND_IMAGES)[skipped:]:
            state, places = detector.state, self.others[part]
            found = _described(state, self.images.take(places))
            scores = [detector.score(image).score if self.screen else 0 for image in found]
            if kept := [one for one, score in zip(found, scores, strict=True) if score <= highest]:
                state = state.updated(kept)
                detector = replace(detector, state=state, scorers=state.scorers())
            left_out = np.r_[progress.left_out, self.marks[places][np.array(scores) > highest]]
            yield (progress := TrainingState(state, progress.rows, left_out))


def fitted_preprocessor(start: Start, images: Images, screen: bool) -> tuple[Preprocessor, Images]:
    """The template and region for these images, and the sample that fixed them."""
    sample = images.take(spread(len(images), SAMPLED))
    sample = screening.ordinary(sample) if screen else sample
    return Preprocessor.fit(sample, start.align, start.region, start.tile), sample


def _seeded(start: Start, images: Images, screen: bool) -> FittedState:
    """A state whose template, features and centres are fixed, and whose nodes know nothing."""
    config, seed = start.config, start.seed
    preprocessor, sample = fitted_preprocessor(start, images, screen)
    chosen = spread(len(sample), SEED_IMAGES // preprocessor.zoom)
    views = map_chunks(lambda place: preprocessor.view(sample, chosen[place[0]]), len(chosen), 1)
    extractor, cells = FeatureExtractor.fit(views, config, start.backbone, seed)
    blank = FittedState(images.format, preprocessor, extractor, ())
    grids = extractor.grids(blank.grid, preprocessor.zoom)
    nodes = tuple(CellNodes.seeded(*pair, config, seed) for pair in zip(cells, grids, strict=True))
    whole = cells[: len(cells) - (preprocessor.zoom > 1)]
    parents = Parents.seeded(whole, blank.grid, config.covariance, seed) if config.parents else None
    return replace(blank, nodes=nodes, parents=parents)


def _ordered(rows: CalibrationSet, marks: np.ndarray) -> CalibrationSet:
    """The rows in the order of their images, and not of their folds."""
    places = {mark: place for place, mark in enumerate(marks.tolist())}
    return rows.take(np.argsort([places[mark] for mark in rows.marks.tolist()]))


def _moved(state: FittedState, images: Images, row: CalibrationSet) -> CalibrationSet:
    """Rows for a single image, from which nothing can be held out: those of its moved copies."""
    view, scorers, distances = state.preprocessor.view(images, 0), state.scorers(), []
    for move in MOVES:
        move = replace(move, aspect=view.image.shape[1] / view.image.shape[0])
        fine = None if view.fine is None else move.undone(view.fine)[0]
        copy = View(move.undone(view.image)[0], fine, view.pose, view.weights)
        distances.append(state.distances(scorers, state.describe(copy)))
    return replace(
        row.take(np.zeros(len(MOVES), int)),
        distances=np.array(distances, np.float16),
        weights=np.array([view.weights] * len(MOVES), np.float16),
        folds=np.arange(len(MOVES)),
    )


def _described(state: FittedState, images: Images) -> list[Description]:
    view = state.preprocessor.view
    return map_chunks(lambda row: state.describe(view(images, row[0])), len(images), 1)
