"""The learning curves of a comparison. Each is a picture of its own, to stack on a phone."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from destin.report.drawing import FAINT_INK, INK, encoded

STYLES = {"diagonal": ("#c2570c", "s"), "shrinkage": ("#1d5fd1", "o")}
_PANELS = {
    "accuracy_by_labels": ("Accuracy", "labels given to the read-out"),
    "log_likelihood_by_images": ("Patch log-likelihood", "images given to the hierarchy"),
}


def curve_pictures(runs: Sequence[Mapping[str, Any]]) -> dict[str, bytes]:
    """Draw the runs of results.json that have curves. The keys say what each picture shows."""
    pictures = {}
    for key, (title, unit) in _PANELS.items():
        figure = Figure(figsize=(4.5, 3.2), layout="constrained")
        axes = figure.subplots()
        for run in (run for run in runs if key in run):
            colour, marker = STYLES[run["covariance"]]
            amounts, values = np.array(run[key], float).T
            amounts = amounts.clip(1)
            axes.semilogx(amounts, values, marker=marker, color=colour, label=run["covariance"])
            axes.set_xticks(amounts, _tick_names(amounts))
        axes.set_title(title, loc="left", color=INK, size=11, weight="bold")
        axes.set_xlabel(unit, color=FAINT_INK)
        if key == "accuracy_by_labels":
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.legend(frameon=False)
        _quieten(axes)
        pictures[f"{title} against {unit}"] = encoded(figure)
    return pictures


def _tick_names(amounts: np.ndarray) -> list[str]:
    """A point too near to the next one goes without a name."""
    room = np.diff(np.log(amounts), append=np.inf) >= 0.12 * np.log(amounts[-1] / amounts[0])
    return [f"{amount:,.0f}" if fits else "" for amount, fits in zip(amounts, room, strict=True)]


def _quieten(axes: Axes) -> None:
    axes.minorticks_off()
    axes.grid(axis="y", color="#e4e7ec")
    axes.tick_params(colors=FAINT_INK, length=0, pad=6)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color("#c9ced8")
