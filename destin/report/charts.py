"""The learning curves of a comparison. Each is a picture of its own, to stack on a phone."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from destin.report.curves import Curve
from destin.report.drawing import FAINT_INK, INK, encoded

STYLES = {"diagonal": ("#c2570c", "s"), "shrinkage": ("#1d5fd1", "o")}
_LINES = ("-", "--", ":")  # one for each read-out


def curve_pictures(runs: Sequence[Mapping[str, Any]]) -> dict[str, bytes]:
    """Draw the runs of results.json that have curves. The keys say what each picture shows."""
    drawn = [run for run in runs if "accuracy_by_labels" in run]
    lines = dict(zip(dict.fromkeys(run["readout"] for run in drawn), cycle(_LINES)))
    accuracy = _panel("Accuracy", "labels given to the read-out")
    accuracy.yaxis.set_major_formatter(PercentFormatter(1))
    likelihood = _panel("Patch log-likelihood", "images given to the hierarchy")
    for run in drawn:
        name, readout = run["covariance"], run["readout"]
        _draw(accuracy, run["accuracy_by_labels"], name, f"{name}, {readout}", lines[readout])
        if readout == drawn[0]["readout"] and run["log_likelihood_by_images"]:  # one hierarchy
            _draw(likelihood, run["log_likelihood_by_images"], name, name, _LINES[0])
    pictures = {}
    for axes in (panel for panel in (accuracy, likelihood) if panel.lines):
        figure = cast(Figure, axes.figure)
        figure.legend(loc="outside lower center", ncols=2, frameon=False, handlelength=3)
        _quieten(axes)
        pictures[f"{axes.get_title('left')} against {axes.get_xlabel()}"] = encoded(figure)
    return pictures


def _panel(title: str, unit: str) -> Axes:
    axes = Figure(figsize=(4.5, 3.7), layout="constrained").subplots()
    axes.set_title(title, loc="left", color=INK, size=11, weight="bold")
    axes.set_xlabel(unit, color=FAINT_INK)
    return axes


def _draw(axes: Axes, curve: Curve, covariance: str, label: str, line: str) -> None:
    colour, marker = STYLES[covariance]
    amounts, values = np.array(curve, float).T
    amounts = amounts.clip(1)
    face = colour if line == _LINES[0] else "white"
    axes.semilogx(amounts, values, line, marker=marker, color=colour, mfc=face, label=label)
    axes.set_xticks(amounts, _tick_names(amounts))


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
