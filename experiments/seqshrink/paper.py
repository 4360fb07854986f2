"""Redraw the experiment of Lancewicki (2017), and set the intensity estimators beside the oracle.

python -m experiments.seqshrink.paper
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from threadpoolctl import threadpool_limits

from seqshrink import ShrinkageUpdater

P, ROWS, REPETITIONS, R = 50, 30, 200, 0.5
TRUTH = toeplitz(R ** np.arange(P))  # equation (25)
ROOT = np.linalg.cholesky(TRUTH)
HERE = Path(__file__).parents[1]
FIGURES = HERE.parent / "docs" / "figures"
RULES: dict[str, dict[str, Any]] = {
    "approx1, as printed": {"inverse": "approx1", "guard": False},
    "approx1, guarded": {"inverse": "approx1"},
    "approx2, as printed": {"inverse": "approx2", "guard": False},
    "approx2, guarded": {"inverse": "approx2"},
    "exact": {},
}


def ar1_rows(rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=(ROWS, P)) @ ROOT.T


def reconstruction_error(updater: ShrinkageUpdater) -> float:
    """Equations (26) and (27)."""
    residual = updater.precision @ updater.covariance - np.eye(updater.n_features)
    return float((residual**2).sum() / updater.n_features)


def follow_rule(streams: np.ndarray, options: dict[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
    """The error after every row of every stream, and a summary."""
    errors, indefinite, restarts = np.empty(streams.shape[:2]), set(), []
    for run, rows in enumerate(streams):
        updater = ShrinkageUpdater(P, **options)
        for index, row in enumerate(rows):
            errors[run, index] = reconstruction_error(updater.update(row))
            if not np.linalg.eigvalsh(updater.precision)[0] > 0:
                indefinite.add(run)
        restarts.append(updater.restarts)
    return errors, {
        "median_final_error": np.median(errors[:, -1]),
        "largest_error": errors.max(),
        "runs_that_lost_definiteness": len(indefinite),
        "runs_restarted": int(np.count_nonzero(restarts)),
        "restarts": sum(restarts),
    }


def mean_intensities(streams: np.ndarray, shrinkage: str) -> list[float]:
    """For n = 2 to 30."""
    updaters = [ShrinkageUpdater(P, shrinkage).update(rows[0]) for rows in streams]
    return [
        float(np.mean([u.update(row).intensity for u, row in zip(updaters, rows, strict=True)]))
        for rows in streams.swapaxes(0, 1)[1:]
    ]


def oracle_intensity(n: int) -> float:
    """Equation (6), whose expectations have a closed form for Gaussian rows."""
    norm, squared_trace = (TRUTH**2).sum(), np.trace(TRUTH) ** 2
    noise = (norm + squared_trace - 2 * norm / P) / (n - 1)  # Var S − Var T
    return float(noise / (noise + norm - squared_trace / P))


def draw_errors(errors: dict[str, np.ndarray], number: int) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    panels = figure.subplots(1, 3)
    panels[1].sharey(panels[0])
    names = [f"approx{number}, as printed", f"approx{number}, guarded", "exact"]
    for axes, name in zip(panels, names, strict=True):
        # Every rule is exact for n ≤ 2, and zero has no place on a log scale.
        axes.boxplot(errors[name][:, 2:], positions=range(3, ROWS + 1), manage_ticks=False,
                     flierprops={"marker": "+", "markersize": 3, "markeredgecolor": "tab:red"},
                     medianprops={"color": "tab:blue"})  # fmt: skip
        axes.set(title=name, xlabel="rows n", yscale="log")
        axes.grid(axis="y", alpha=0.3)
    panels[0].set(ylabel=f"reconstruction error $e_{number}(n)$", ylim=(1e-8, 1e3))
    panels[2].set(title="exact (note the scale)", ylim=(1e-34, 1e-27))
    figure.savefig(FIGURES / f"paper-e{number}.png", dpi=90)


def draw_intensities(curves: dict[str, list[float]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        axes.plot(range(2, ROWS + 1), curve, "k--" if name == "oracle" else "-", label=name)
    axes.set(xlabel="rows n", ylabel=f"mean intensity λ over {REPETITIONS} runs", ylim=(0, 1.02))
    axes.legend(loc="lower right")
    axes.grid(alpha=0.3)
    figure.savefig(FIGURES / "paper-intensity.png", dpi=90)


def main() -> None:
    streams = np.array([ar1_rows(np.random.default_rng(seed)) for seed in range(REPETITIONS)])
    errors, summaries = {}, {}
    for name, options in RULES.items():
        errors[name], summaries[name] = follow_rule(streams, options)
    curves = {name: mean_intensities(streams, name) for name in ("unbiased", "ledoit-wolf", "oas")}
    curves["oracle"] = [oracle_intensity(n) for n in range(2, ROWS + 1)]
    draw_errors(errors, 1)
    draw_errors(errors, 2)
    draw_intensities(curves)
    intensities = {name: {n: curve[n - 2] for n in (5, 10, 30)} for name, curve in curves.items()}
    text = json.dumps({"rules": summaries, "intensity": intensities}, indent=1)
    (HERE / "results" / "paper.json").write_text(text + "\n")
    print(text)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
