"""destin evaluate, for a detector"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from destin import DestinDetector
from destin.cli import inputs
from destin.cli.detect import common
from destin.cli.terminal import progress, result, say
from destin.data.defects.sets import DefectSet, Photographs
from destin.data.text import counted
from destin.detection.judging import Judgement
from destin.detection.metrics import INTERVAL


def run(
    path: Path, data: str | None, encoding: str | None, changes: dict[str, Any], as_json: bool
) -> int:
    detector = common.loaded(path, changes)
    if data is None:
        raise ValueError(f"say with --data which images to judge {path} on")
    found = common.opened(data, encoding, detector.image_format_)
    test, part = _images_to_judge(detector, found)
    if detector.recognises(test).any():
        say("The model was trained on some of these images, so its results here flatter it.")
    figures = judged(detector, test).figures
    if 0 < figures["masks"] < figures["defective"]:
        missing = counted(figures["defective"] - figures["masks"], "defective image")
        say(f"The figures for pixels leave out {missing} without a mask.")
    skipped = len(found.reading.skipped)
    if as_json:
        asked = {"asked_false_alarm_rate": detector.false_alarm_rate}
        result(json.dumps(figures | asked | {"split": part, "skipped": skipped}))
    else:
        for line in lines(figures):
            result(line)
    return inputs.SKIPPED if skipped else 0


def judged(detector: DestinDetector, test: Photographs) -> Judgement:
    maps = np.stack([image.cells for image in detector.score_images(test)])
    with progress() as report:
        return Judgement.of(maps, detector.threshold_, test, report)


def lines(figures: dict[str, Any]) -> list[str]:
    found = []
    if figures["image_auroc"] is not None:
        low, high = figures["image_auroc_interval"]
        found.append(
            f"Image AUROC {figures['image_auroc']:.1%} ({INTERVAL} {low:.1%} to {high:.1%})"
        )
    if figures["pixel_auroc"] is not None:
        found.append(f"Pixel AUROC {figures['pixel_auroc']:.1%}, AUPRO {figures['aupro']:.1%}")
    for key, name, kind in (
        ("recall", "Recall", "defective"),
        ("false_alarm_rate", "False alarms", "good"),
    ):
        if (share := figures[key]) is not None:
            flagged, whole = round(share * figures[kind]), counted(figures[kind], f"{kind} image")
            found.append(f"{name} {share:.1%}: {flagged:,} of {whole} flagged")
    return found


def _images_to_judge(detector: DestinDetector, found: DefectSet) -> tuple[Photographs, str]:
    """The test split; or all images; or, if it was trained on them, those that were held out."""
    like = detector.image_format_
    if found.has_good_tests:
        test, part = common.testing_images(found, like), "test split"
    else:
        divided, found = found.with_good_tests(), found.with_all_as_tests()
        test, part = common.testing_images(found, like), "whole set"
        held = {entry.location for entry, _ in divided.found.test}
        is_held = [name in held for name in test.names]
        known = detector.recognises(test)
        if divided.has_good_tests and known.any() and not known[is_held].any():
            found, part = divided, "held-out fifth"
            test = test.take([index for index, wanted in enumerate(is_held) if wanted])
    common.describe(found, like)
    return test, part
