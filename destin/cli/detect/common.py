"""What the detector's commands share: opening the data and the model, and saying what was found."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from destin.cli.inputs import name_skipped
from destin.cli.terminal import progress, say
from destin.data import ImageFormat
from destin.data.defects import example
from destin.data.defects.sets import DefectSet, Photographs, open_defects
from destin.detection import notes
from destin.estimators.detector import DestinDetector


@contextmanager
def opened(data: str | None, encoding: str | None, like: ImageFormat | None) -> Iterator[DefectSet]:
    """The source, or the generated example. Its files can be read until the block ends."""
    with ExitStack() as stack:
        with progress() as report:
            spec = example.NAME if data is None else data
            found = stack.enter_context(open_defects(spec, like, report, encoding))
        yield found


def training_images(found: DefectSet, size: int, like: ImageFormat | None) -> Photographs:
    with _reading(found) as reading:
        return reading.training(size, like)


def testing_images(found: DefectSet, like: ImageFormat) -> Photographs:
    with _reading(found) as reading:
        return reading.testing(like)


def describe(found: DefectSet, like: ImageFormat) -> None:
    for line in found.summary(like.shape):
        say(line)


def loaded(path: Path, changes: dict[str, Any]) -> DestinDetector:
    """The detector in a file, with another rate or another place for its backbone if given."""
    estimator = DestinDetector._read(path)
    state = estimator._model.state
    if "backbone" in changes and not state.extractor.backbone:
        raise ValueError(f"--backbone cannot go with {path}, which learned without one")
    estimator.set_params(**changes)._check()
    if backbone := estimator._model.state.extractor.backbone:
        backbone.network((state.format.shape[0], state.format.shape[1]))  # fails early
    return estimator


def threshold_of(estimator: DestinDetector) -> float:
    """The score above which an image is anomalous. Says if it cannot meet its rate."""
    for note in notes.on_rate(estimator._model, estimator.false_alarm_rate):
        say(note)
    return estimator._model.threshold(estimator.false_alarm_rate)


@contextmanager
def _reading(found: DefectSet) -> Iterator[DefectSet]:
    before = len(found.reading.skipped)
    with progress() as report:
        yield replace(found, reading=replace(found.reading, progress=report))
    name_skipped(found.reading.skipped[before:])
