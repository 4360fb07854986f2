"""The study's figure. `study_tables` saves it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.destin.hierarchy import likelihood
from experiments.harness import DATA_SETS, Results

COLOURS = {"diagonal": "tab:orange", "shrinkage": "tab:blue", "sample": "tab:green"}
Run = dict[str, Any]


def likelihood_gains() -> Figure:
    """Each full covariance minus the diagonal one, against samples and against centroids."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    grid = figure.subplots(2, 3)
    found = Results("likelihood").read()
    sweeps = {
        "patches for each of 32 centroids": (
            likelihood.SAMPLES_PER_CENTROID,
            likelihood.BY_SAMPLES,
        ),
        "centroids, on 16,384 patches": (likelihood.CENTROID_COUNTS, likelihood.BY_CENTROIDS),
    }
    for column, (data, title) in zip(grid.T, DATA_SETS.items(), strict=True):
        column[0].set_title(title)
        for axes, (name, (x, cases)) in zip(column, sweeps.items(), strict=True):
            _draw_gains(axes, found, data, x, cases)
            axes.set_xlabel(name)
    for axes in grid[:, 0]:
        axes.set_ylabel("nats above diagonal nodes")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _draw_gains(
    axes: Axes, found: dict[str, Run], data: str, x: Sequence[int], cases: Sequence[tuple[int, int]]
) -> None:
    def curve(size: int, kind: str) -> np.ndarray:
        runs = [found[likelihood.key(data, size, kind, *case)] for case in cases]
        return np.mean([run["log_likelihoods"] for run in runs], axis=1)

    axes.axhline(0, color=COLOURS["diagonal"])
    for size, style in zip(likelihood.PATCH_SIZES, ("o-", "s--"), strict=True):
        for kind in ("sample", "shrinkage"):
            gains, label = curve(size, kind) - curve(size, "diagonal"), f"{kind}, {size}×{size}"
            axes.semilogx(x, gains, style, color=COLOURS[kind], label=label, markersize=4)
    axes.set_xticks(x, map(str, x))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
