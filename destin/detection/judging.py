"""A detector's results on labelled photographs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from destin.data.defects.sets import Photographs
from destin.detection.grids import enlarged
from destin.detection.metrics import PixelHistogram, auroc
from destin.progress import Report

JUDGED_PIXELS = 2**22  # masks are compared at the photograph's own size, up to this


@dataclass(frozen=True)
class Judgement:
    """Maps (n, rows, columns) of test images, and the figures that `evaluate --json` prints.

    A figure is None if the images cannot give it, such as the recall when none is defective.
    """

    maps: np.ndarray
    figures: dict[str, Any]

    @classmethod
    def of(
        cls, maps: np.ndarray, threshold: float, test: Photographs, report: Report
    ) -> "Judgement":
        scores, defective, kinds = maps.max(axis=(1, 2)), test.defective, np.array(test.kinds)
        alarms, histogram = scores > np.float64(threshold), _pixels(maps, test, report)
        area = auroc(scores, defective) if 0 < defective.sum() < len(test) else None
        figures = {
            "image_auroc": area and area[0],
            "image_auroc_interval": area and area[1:],
            "pixel_auroc": histogram.auroc(),
            "aupro": histogram.aupro(),
            "false_alarm_rate": _share(alarms[~defective]),
            "recall": _share(alarms[defective]),
            "recall_by_defect": {
                kind: _share(alarms[kinds == kind]) for kind in np.unique(kinds[defective]).tolist()
            },
            "threshold": threshold,
            "good": int((~defective).sum()),
            "defective": int(defective.sum()),
            "masks": sum(name in test.masks for name in test.names),
        }
        return cls(maps, figures)

    @property
    def scores(self) -> np.ndarray:
        return self.maps.max(axis=(1, 2)).astype(np.float64)


def _pixels(maps: np.ndarray, test: Photographs, report: Report) -> PixelHistogram:
    """The pixels of all good images, and of the defective ones that have a mask."""
    histogram = PixelHistogram()
    for index in range(len(test) if test.masks else 0):
        report("Comparing with masks", index, len(test))
        shape = test.shape(index, JUDGED_PIXELS)
        if (mask := test.mask(index, shape)) is not None:
            histogram.add(enlarged(maps[index], *shape), mask)
    return histogram


def _share(flags: np.ndarray) -> float | None:
    return float(flags.mean()) if len(flags) else None
