"""destin evaluate, for a detector"""

import json
from pathlib import Path
from typing import Any

from destin import DestinDetector
from destin.cli import inputs
from destin.cli.detect import common
from destin.cli.terminal import progress, result, say
from destin.data.defects.sets import Photographs
from destin.data.text import counted
from destin.detection.judging import Judgement
from destin.detection.metrics import INTERVAL


def run(
    path: Path,
    data: str | None,
    encoding: str | None,
    changes: dict[str, Any],
    as_json: bool,
    report: Path | None,
) -> int:
    detector = common.loaded(path, changes)
    if data is None:
        raise ValueError(f"say with --data which images to judge {path} on")
    if report:
        inputs.check_writable(report / "report.html")
    found = common.opened(data, encoding, detector.image_format_)
    test, part = common.labelled_images(detector, found)
    judgement, caveats = judged(detector, test), []
    figures = judgement.figures
    if detector.recognises(test).any():
        caveats += [
            "The model was trained on some of these images, so its results here flatter it."
        ]
    if 0 < figures["masks"] < figures["defective"]:
        missing = counted(figures["defective"] - figures["masks"], "defective image")
        caveats += [f"The figures for pixels leave out {missing} without a mask."]
    for caveat in caveats:
        say(caveat)
    skipped = len(found.reading.skipped)
    if as_json:
        rate = detector.false_alarm_rate if detector.threshold is None else None
        asked = {"asked_false_alarm_rate": rate}
        result(json.dumps(figures | asked | {"split": part, "skipped": skipped}))
    else:
        for line in lines(figures):
            result(line)
    if report:
        from destin.report.defects import write_evaluation

        title, facts = f"{path.name} on {found.name}", found.summary(test.images.shape)
        write_evaluation(report / "report.html", title, detector, judgement, test, facts, caveats)
        say(f"Wrote {report / 'report.html'}")
    return inputs.SKIPPED if skipped else 0


def judged(detector: DestinDetector, test: Photographs) -> Judgement:
    findings = detector.inspect(test)
    with progress() as report:
        return Judgement.of(findings, test, report)


def lines(figures: dict[str, Any]) -> list[str]:
    found = []
    if figures["image_auroc"] is not None:
        low, high = figures["image_auroc_interval"]
        found.append(
            f"Image AUROC {figures['image_auroc']:.1%} ({INTERVAL} {low:.1%} to {high:.1%})"
        )
    if figures["pixel_auroc"] is not None:
        found.append(f"Pixel AUROC {figures['pixel_auroc']:.1%}, AUPRO {figures['aupro']:.1%}")
    if figures["mask_iou"] is not None:
        found.append(f"Mask IoU {figures['mask_iou']:.2f}, the mean over the defective images")
    for key, name, kind in (
        ("recall", "Recall", "defective"),
        ("false_alarm_rate", "False alarms", "good"),
    ):
        if (share := figures[key]) is not None:
            flagged, whole = round(share * figures[kind]), counted(figures[kind], f"{kind} image")
            found.append(f"{name} {share:.1%}: {flagged:,} of {whole} flagged")
    return found
