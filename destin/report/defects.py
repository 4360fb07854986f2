"""The page on one detector, and the charts and worst cases that the page on two shows too."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from destin.data.defects.sets import Photographs
from destin.data.text import counted, printable
from destin.detection.judging import Judgement
from destin.detection.metrics import share_interval
from destin.estimators.detector import DestinDetector
from destin.report.defect_charts import score_strips, trade_off
from destin.report.heat import file_bytes, overlay, plain
from destin.report.page import write_page

SHOWN = 4  # photographs in a gallery
_RATES = (0, 0.01, 0.02, 0.05, 0.1, 0.2)  # of false alarms, for which a threshold is offered
_SHOWN_PIXELS = 300**2


def write_evaluation(
    path: Path,
    title: str,
    detector: DestinDetector,
    run: Judgement,
    test: Photographs,
    found: list[str],
    caveats: list[str],
) -> None:
    alarms, figures = run.scores > run.figures["threshold"], run.figures
    rows, counts = [["figure", "value", "95% interval"]], []
    for name, kind, flags in (
        ("Recall", "defective", alarms[test.defective]),
        ("False alarms", "good", alarms[~test.defective]),
    ):
        if len(flags):
            interval = share_interval(int(flags.sum()), len(flags))
            rows.append([name, f"{flags.mean():.1%}", span(*interval)])
            counts.append(f"{flags.sum():,} of {counted(len(flags), f'{kind} image')}")
    if area := figures["image_auroc_interval"]:
        rows.append(["Image AUROC", f"{figures['image_auroc']:.1%}", span(*area)])
    names = {"pixel_auroc": "Pixel AUROC", "aupro": "AUPRO", "mask_iou": "Mask IoU"}
    rows += [[names[key], f"{figures[key]:.1%}", ""] for key in names if figures[key] is not None]
    write_page(
        path,
        "defects_evaluated.jinja",
        title=title,
        facts=detector.summary(),
        headline=f"It flags {' and '.join(counts)}.",
        figures=rows,
        thresholds=area and thresholds(run.scores, test.defective),
        found=found,
        caveats=caveats + detector.notes(),
        **charts_and_cases({"": run}, run, test),
    )


def thresholds(values: np.ndarray, defective: np.ndarray) -> list[list[str]]:
    """A table of thresholds just above good images' scores, and what each gives as printed."""
    good = np.sort(values[~defective])[::-1]
    offered = {np.floor(100 * good[int(rate * len(good))] + 1) / 100 for rate in _RATES}
    return [["threshold", "false alarms", "recall"]] + [
        [f"{value:.2f}", *(f"{(part > value).mean():.1%}" for part in (good, values[defective]))]
        for value in sorted(offered, reverse=True)
    ]


def charts_and_cases(
    runs: Mapping[str, Judgement], main: Judgement, test: Photographs
) -> dict[str, Any]:
    """What defects.jinja shows. The scores of `main` choose the images."""
    order, defective = np.argsort(main.scores, kind="stable"), test.defective
    bad, good = order[defective[order]], order[~defective[order]]
    chosen = {
        "Defective images with the lowest scores": bad,
        "Good images with the highest scores": good[::-1],
        "The clearest defects": bad[::-1],
    }
    recalls = [["defect", "images", *(name or "recall" for name in runs)]] + [
        [printable(kind), f"{test.kinds.count(kind):,}"]
        + [f"{run.figures['recall_by_defect'][kind]:.0%}" for run in runs.values()]
        for kind in main.figures["recall_by_defect"]
    ]
    return {
        "recalls": recalls,
        "strips": score_strips(runs, defective),
        "trade_off": trade_off(runs, defective) if len(bad) and len(good) else None,
        "galleries": {
            title: [_case(runs, test, index) for index in rows[:SHOWN].tolist()]
            for title, rows in chosen.items()
        },
    }


def _case(runs: Mapping[str, Judgement], test: Photographs, index: int) -> dict[str, Any]:
    shape = test.shape(index, _SHOWN_PIXELS)
    photograph = test.original(index, shape)
    picture = plain(photograph, test.mask(index, shape))
    panels = [{"picture": file_bytes(picture), "style": "", "caption": test.kinds[index]}]
    for name, run in runs.items():
        finding = run.findings[index]
        outcome = {
            (True, True): "found",
            (True, False): "missed",
            (False, True): "false alarm",
            (False, False): "passed",
        }[bool(test.defective[index]), finding.anomalous]
        heat = finding.scored.anomaly_map(shape)
        picture = overlay(photograph, heat, finding.threshold, finding.mask)
        caption = f"{name or 'score'} {finding.score:.1f}: {outcome}"
        caption += f", by the layer {finding.layer}" if finding.layer else ""
        caption += f"; not aligned: {finding.note}" if finding.note else ""
        panels.append({"picture": file_bytes(picture), "style": name, "caption": caption})
    return {"name": test.names[index], "panels": panels}


def span(low: float, high: float) -> str:
    return f"{low:.1%} to {high:.1%}"
