"""Nonlinear against linear shrinkage: the loss where three factors dominate, and the cost.

python -m experiments.seqshrink.nonlinear

Rows are Gaussian with p = 100: unit noise, and three factors whose loadings are drawn at random.
The oracle keeps the sample's eigenvectors and knows the truth: no estimate of that kind is better.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from time import process_time

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from seqshrink import ShrinkageUpdater

P, FACTORS, DRAWS = 100, 3, 20
STRENGTHS = (30, 100, 400, 1000, 3000)  # the variance of each factor, in units of the noise's
# The number of rows, and the forgetting. The last two have effective sizes of 60 and 300.
STREAMS = {
    "n = 60": (60, 1.0),
    "n = 100": (100, 1.0),
    "n = 300": (300, 1.0),
    "forgetting, n = 60": (500, 59 / 61),
    "forgetting, n = 300": (2000, 299 / 301),
}
TIMED_ROWS = {50: 200, 256: 20, 784: 3}
RESULTS = Path(__file__).parents[1] / "results" / "nonlinear.json"
FIGURE = Path(__file__).parents[2] / "docs" / "figures" / "nonlinear.png"


def stein_loss(estimate: np.ndarray, truth: np.ndarray) -> float:
    """tr(AΣ⁻¹) − log |AΣ⁻¹| − p. Swapped, it is twice the log-likelihood that a row loses."""
    ratio = np.linalg.solve(truth, estimate)
    return float(np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(truth))


def three_factors(strength: float, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and their true covariance."""
    rng = np.random.default_rng(seed)
    loadings = np.sqrt(strength / P) * rng.normal(size=(FACTORS, P))
    X = rng.normal(size=(count, FACTORS)) @ loadings + rng.normal(size=(count, P))
    return X, loadings.T @ loadings + np.eye(P)


def draw_spectra() -> None:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, count in zip(figure.subplots(1, 2, sharey=True), (60, 300), strict=True):
        X, truth = three_factors(100, count, 0)
        V = np.linalg.eigh(np.cov(X.T))[1][:, ::-1]
        ranks = np.arange(1, P + 1)
        axes.plot(ranks, np.diag(V.T @ truth @ V), "k.", markersize=4, label="true variance")
        for shrinkage, label in (
            (0.0, "sample"),
            ("unbiased", "linear"),
            ("nonlinear", "nonlinear"),
        ):
            estimate = ShrinkageUpdater(P, shrinkage).update(X).covariance
            axes.plot(ranks, np.diag(V.T @ estimate @ V), label=label)
        axes.set(yscale="log", ylim=(0.1, 300), title=f"{count} rows, {P} features")
        axes.set_xlabel("Eigenvector of the sample, largest first")
    figure.axes[0].set_ylabel("Variance")
    axes.legend(frameon=False)
    figure.savefig(FIGURE, dpi=100)


def losses(strength: float, count: int, forgetting: float, seed: int) -> dict[str, list[float]]:
    """Each estimate's Stein loss, and the same with the arguments swapped."""
    X, truth = three_factors(strength, count, seed)
    found = {}
    for name in ("unbiased", "nonlinear"):
        estimate = ShrinkageUpdater(P, name, forgetting=forgetting).update(X).covariance
        found[name] = [stein_loss(estimate, truth), stein_loss(truth, estimate)]
    V = np.linalg.eigh(estimate)[1]
    best = V / np.diag(V.T @ np.linalg.solve(truth, V)) @ V.T
    best_swapped = V * np.diag(V.T @ truth @ V) @ V.T
    return found | {"oracle": [stein_loss(best, truth), stein_loss(truth, best_swapped)]}


def mean_losses(strength: float, count: int, forgetting: float) -> dict[str, list[float]]:
    draws = [losses(strength, count, forgetting, seed) for seed in range(DRAWS)]
    return {name: np.mean([d[name] for d in draws], axis=0).round(2).tolist() for name in draws[0]}


def milliseconds(call: Callable[[], object]) -> float:
    start = process_time()
    call()
    return 1e3 * (process_time() - start)


def costs(p: int, shrinkage: str) -> dict[str, float]:
    X = np.random.default_rng(0).normal(size=(2 * p + TIMED_ROWS[p], p)).cumsum(axis=1)
    updater, rows = ShrinkageUpdater(p, shrinkage).update(X[: 2 * p]), X[2 * p :]
    questions = [milliseconds(lambda: updater.update(rows).logpdf(rows[:2])) for _ in range(5)]
    times = {"update, then score": min(questions)}
    if shrinkage == "nonlinear":
        times["score_and_update"] = milliseconds(lambda: updater.score_and_update(rows)) / len(rows)
    return {name: float(f"{value:.2g}") for name, value in times.items()}


def main() -> None:
    draw_spectra()
    table = {
        name: {strength: mean_losses(strength, *stream) for strength in STRENGTHS}
        for name, stream in STREAMS.items()
    }
    times = {p: {name: costs(p, name) for name in ("unbiased", "nonlinear")} for p in TIMED_ROWS}
    RESULTS.write_text(json.dumps({"losses": table, "milliseconds": times}, indent=1) + "\n")
    print(f"Share of the linear rule's loss (the oracle's) at strengths {STRENGTHS}")
    for side, title in enumerate(("Stein", "swapped")):
        for name, row in table.items():
            shares = [
                [cell[key][side] / cell["unbiased"][side] for key in cell] for cell in row.values()
            ]
            print(f"{title:8}{name:20}", *(f"{ours:5.2f} ({best:.2f})" for _, ours, best in shares))
    print("Milliseconds:", times)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
