"""What the detector's commands share: opening the data and the model, and saying what was found."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from destin import DestinDetector, load
from destin.cli.inputs import name_skipped
from destin.cli.terminal import on_terminal, progress, say
from destin.data import ImageFormat
from destin.data.defects import example
from destin.data.defects.sets import DefectSet, Photographs, open_defects


def opened(data: str | None, encoding: str | None, like: ImageFormat | None) -> DefectSet:
    """The source, or the generated example."""
    spec = example.NAME if data is None else data
    with progress() as report, open_defects(spec, like, report, encoding) as found:
        return found


def training_images(found: DefectSet, size: int, like: ImageFormat | None) -> Photographs:
    with _reading(found) as reading:
        good = reading.training(size, like)
    describe(found, good.images.format)
    return good


def testing_images(found: DefectSet, like: ImageFormat) -> Photographs:
    with _reading(found) as reading:
        return reading.testing(like)


def labelled_images(detector: DestinDetector, found: DefectSet) -> tuple[Photographs, str]:
    """The test split; or all images; or, if it was trained on them, those that were held out."""
    like = detector.image_format_
    if found.has_good_tests:
        test, part = testing_images(found, like), "test split"
    else:
        divided, found = found.with_good_tests(), found.with_all_as_tests()
        test, part = testing_images(found, like), "whole set"
        held = {entry.location for entry, _ in divided.found.test}
        is_held = [name in held for name in test.names]
        known = detector.recognises(test)
        if divided.has_good_tests and known.any() and not known[is_held].any():
            found, part = divided, "held-out fifth"
            test = test.take([index for index, wanted in enumerate(is_held) if wanted])
    describe(found, like)
    return test, part


def describe(found: DefectSet, like: ImageFormat) -> None:
    for line in found.summary(like.shape):
        say(line)


def settings(flags: dict[str, Any]) -> dict[str, Any]:
    """The estimator's parameters for these flags. A rate replaces a saved threshold."""
    found = {name.replace("seed", "random_state"): value for name, value in flags.items()}
    if found.pop("no_screen", False):
        found["screen"] = False
    if "false_alarm_rate" in found and found.setdefault("threshold", None) is not None:
        raise ValueError("give --threshold or --false-alarm-rate, not both")
    return found


def loaded(path: Path, changes: dict[str, Any]) -> DestinDetector:
    """The detector in a file, with the settings that flags have changed."""
    detector = load(path).set_params(verbose=on_terminal(), **settings(changes)).check()
    for note in detector.notes():
        warnings.warn(note, stacklevel=1)
    return detector


@contextmanager
def _reading(found: DefectSet) -> Iterator[DefectSet]:
    before = len(found.reading.skipped)
    with progress() as report:
        yield replace(found, reading=replace(found.reading, progress=report))
    name_skipped(found.reading.skipped[before:])
