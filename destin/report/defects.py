"""The comparison of two detectors: its table, verdict, charts, worst cases and page."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from PIL import Image
from sklearn.metrics import roc_curve

from destin.data.defects.sets import Photographs
from destin.detection.judging import Judgement
from destin.detection.metrics import INTERVAL, auroc, auroc_gain
from destin.report.charts import STYLES
from destin.report.drawing import FAINT_INK, encoded
from destin.report.heat import overlay
from destin.report.page import write_page

Judgements = Mapping[str, Sequence[Judgement]]  # by covariance, then by seed

SHOWN = 4  # photographs in a gallery
_SHOWN_PIXELS = 300**2
_COLUMNS = {
    "pixel_auroc": "pixel AUROC",
    "aupro": "AUPRO",
    "recall": "recall",
    "false_alarm_rate": "false alarms",
}


def scores(judgements: Judgements, defective: np.ndarray) -> list[list[str]]:
    """A table of means over the seeds. Its first row is the header."""
    rows = [["nodes", "image AUROC", INTERVAL, *_COLUMNS.values()]]
    for name, runs in judgements.items():
        area, low, high = auroc([run.scores for run in runs], defective)
        values = [[run.figures[key] for run in runs] for key in _COLUMNS]
        cells = ["no masks" if None in found else f"{np.mean(found):.1%}" for found in values]
        rows.append([name, f"{area:.1%}", f"{low:.1%} to {high:.1%}", *cells])
    return rows


def verdict(judgements: Judgements, defective: np.ndarray) -> dict[str, Any]:
    """Shrinkage's image AUROC minus the diagonal one's, and whether its interval excludes zero."""
    full, diagonal = ([run.scores for run in judgements[n]] for n in ("shrinkage", "diagonal"))
    gain, low, high = auroc_gain(full, diagonal, defective)
    significant = not low <= 0 <= high
    winner = "Shrinkage" if gain > 0 else "Diagonal"
    finding = f"{winner} nodes are better" if significant else "No clear difference"
    text = (
        f"{finding}: shrinkage changes the image AUROC by {100 * gain:+.1f} points "
        f"({INTERVAL} {100 * low:+.1f} to {100 * high:+.1f})."
    )
    return {"difference": gain, "interval": [low, high], "significant": significant, "text": text}


def write_comparison(
    path: Path,
    results: Mapping[str, Any],
    judgements: Judgements,
    test: Photographs,
    found: list[str],
    caveats: list[str],
) -> None:
    first = {name: runs[0] for name, runs in judgements.items()}
    order, defective = np.argsort(first["shrinkage"].scores, kind="stable"), test.defective
    chosen = {
        "The worst misses: defective images with the lowest scores": order[defective[order]],
        "The worst false alarms: good images with the highest scores": order[~defective[order]][
            ::-1
        ],
        "The clearest defects": order[defective[order]][::-1],
    }
    recalls = [["defect", "images", *first]] + [
        [kind, f"{test.kinds.count(kind):,}"]
        + [f"{run.figures['recall_by_defect'][kind]:.0%}" for run in first.values()]
        for kind in first["shrinkage"].figures["recall_by_defect"]
    ]
    write_page(
        path,
        "defects.jinja",
        results=results,
        scores=scores(judgements, defective),
        recalls=recalls,
        found=found,
        caveats=caveats,
        roc=_roc_picture(first, defective),
        spread=_spread_picture(first, defective),
        galleries={
            title: [_case(first, test, index) for index in rows[:SHOWN].tolist()]
            for title, rows in chosen.items()
        },
    )


def _case(first: Mapping[str, Judgement], test: Photographs, index: int) -> dict[str, Any]:
    shape = test.shape(index, _SHOWN_PIXELS)
    photograph, mask = test.original(index, shape), test.mask(index, shape)
    plain = overlay(photograph, np.zeros((1, 1)), 1.0, mask)
    panels = [{"picture": _png(plain), "style": "", "caption": test.kinds[index]}]
    for name, run in first.items():
        score, threshold = run.scores[index], run.figures["threshold"]
        caption = f"{name} {score:.1f}: {'flagged' if score > threshold else 'passed'}"
        picture = _png(overlay(photograph, run.maps[index], threshold))
        panels.append({"picture": picture, "style": name, "caption": caption})
    return {"name": test.names[index], "panels": panels}


def _png(picture: Image.Image) -> bytes:
    picture.save(buffer := io.BytesIO(), "png")
    return buffer.getvalue()


def _blank_chart() -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.5, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(colors=FAINT_INK)
    return figure, axes


def _roc_picture(first: Mapping[str, Judgement], defective: np.ndarray) -> bytes:
    figure, axes = _blank_chart()
    for name, run in first.items():
        colour, marker = STYLES[name]
        axes.plot(*roc_curve(defective, run.scores)[:2], color=colour, label=name)
        axes.plot(run.figures["false_alarm_rate"], run.figures["recall"], marker, color=colour)
    axes.set(xlabel="good images flagged", ylabel="defective images flagged")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False, loc="lower right")
    return encoded(figure)


def _spread_picture(first: Mapping[str, Judgement], defective: np.ndarray) -> bytes:
    figure, axes = _blank_chart()
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(defective))
    for place, (name, run) in enumerate(first.items()):
        heights = 2 * place + defective + jitter
        axes.plot(run.scores, heights, ".", color=STYLES[name][0], alpha=0.5)
        axes.vlines(run.figures["threshold"], 2 * place - 0.45, 2 * place + 1.45, FAINT_INK)
    axes.set_yticks(range(4), [f"{n}\n{kind}" for n in first for kind in ("good", "defective")])
    axes.set_xscale("asinh")
    low, high = axes.get_xlim()
    ticks = [t for t in (0, 1, 2, 5, 10, 20, 50, 100, 1000, 10_000) if low <= t <= high]
    axes.set_xticks(ticks, map(str, ticks))
    axes.minorticks_off()
    axes.set_xlabel("score")
    return encoded(figure)
