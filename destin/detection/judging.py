"""A detector's results on labelled photographs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from destin.data.defects.sets import Photographs
from destin.data.text import counted
from destin.detection.findings import Finding
from destin.detection.metrics import INTERVAL, PixelHistogram, auroc, iou
from destin.progress import Report

JUDGED_PIXELS = 2**22  # masks are compared at the photograph's own size, up to this


@dataclass(frozen=True)
class Judgement:
    """The findings for test images, and the figures that `evaluate --json` prints.

    A figure is None if the images cannot give it, such as the recall when none is defective.
    """

    findings: Sequence[Finding]
    figures: dict[str, Any]

    @classmethod
    def of(cls, findings: Sequence[Finding], test: Photographs, report: Report) -> "Judgement":
        scores, alarms = [f.score for f in findings], np.array([f.anomalous for f in findings])
        defective, kinds = test.defective, np.array(test.kinds)
        area = auroc(scores, defective) if 0 < defective.sum() < len(test) else None
        figures = {
            "image_auroc": area and area[0],
            "image_auroc_interval": area and area[1:],
            **_pixel_figures(findings, test, report),
            "false_alarm_rate": _mean(alarms[~defective]),
            "recall": _mean(alarms[defective]),
            "recall_by_defect": {
                kind: _mean(alarms[kinds == kind]) for kind in np.unique(kinds[defective]).tolist()
            },
            "threshold": findings[0].threshold,
            "good": int((~defective).sum()),
            "defective": int(defective.sum()),
            "masks": sum(name in test.masks for name in test.names),
        }
        return cls(findings, figures)

    @property
    def scores(self) -> np.ndarray:
        return np.array([finding.score for finding in self.findings])

    def lines(self) -> list[str]:
        """The main figures in words."""
        figures, found = self.figures, []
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
                flagged, whole = (
                    round(share * figures[kind]),
                    counted(figures[kind], f"{kind} image"),
                )
                found.append(f"{name} {share:.1%}: {flagged:,} of {whole} flagged")
        return found


def _pixel_figures(
    findings: Sequence[Finding], test: Photographs, report: Report
) -> dict[str, float | None]:
    """Over all good images, and the defective ones that have a mask. A miss has an IoU of 0."""
    histogram, overlaps = PixelHistogram(), []
    for index, finding in enumerate(findings if test.masks else ()):
        report("Comparing with masks", index, len(test))
        shape = test.shape(index, JUDGED_PIXELS)
        if (truth := test.mask(index, shape)) is None:
            continue
        histogram.add(finding.scored.anomaly_map(shape), truth)
        if truth.any():
            found = Image.fromarray(finding.mask).resize(shape[::-1], Image.Resampling.NEAREST)
            overlaps.append(iou(np.asarray(found), truth))
    return {
        "pixel_auroc": histogram.auroc(),
        "aupro": histogram.aupro(),
        "mask_iou": _mean(np.array(overlaps)),
    }


def _mean(values: np.ndarray) -> float | None:
    return float(values.mean()) if len(values) else None
