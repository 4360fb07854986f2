"""Charts of detectors' scores on labelled photographs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from sklearn.metrics import roc_curve

from destin.detection.judging import Judgement
from destin.report.charts import STYLES
from destin.report.drawing import FAINT_INK, INK, encoded

_ALONE = INK, "o"  # the style of a detector that is compared with none


def trade_off(runs: Mapping[str, Judgement], defective: np.ndarray) -> bytes:
    """ROC curves, with a mark at each threshold in use."""
    figure, axes = _blank_chart()
    for name, run in runs.items():
        colour, marker = STYLES.get(name, _ALONE)
        axes.plot(*roc_curve(defective, run.scores)[:2], color=colour, label=name)
        axes.plot(run.figures["false_alarm_rate"], run.figures["recall"], marker, color=colour)
    axes.set(xlabel="false alarms: good images flagged", ylabel="recall: defective images flagged")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    if len(runs) > 1:
        axes.legend(frameon=False, loc="lower right")
    return encoded(figure)


def score_strips(runs: Mapping[str, Judgement], defective: np.ndarray) -> bytes:
    """A dot for each image's score, and a line for each threshold."""
    figure, axes = _blank_chart()
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(defective))
    for place, (name, run) in enumerate(runs.items()):
        heights = 2 * place + defective + jitter
        axes.plot(run.scores, heights, ".", color=STYLES.get(name, _ALONE)[0], alpha=0.5)
        axes.vlines(run.figures["threshold"], 2 * place - 0.45, 2 * place + 1.45, FAINT_INK)
    labels = [f"{name}\n{kind}".strip() for name in runs for kind in ("good", "defective")]
    axes.set_yticks(range(len(labels)), labels)
    low, high = axes.dataLim.intervalx
    if high > 10 * max(low, 1):
        axes.set_xscale("asinh")
        axes.set_xlim(*np.sinh(np.arcsinh([low, high]) + np.array([-0.2, 0.2])))
        ticks = [t for t in (0, 1, 2, 5, 10, 20, 50, 100, 300, 1000, 10_000) if low <= t <= high]
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
    axes.set_xlabel("anomaly score")
    return encoded(figure)


def _blank_chart() -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.5, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(colors=FAINT_INK)
    return figure, axes
