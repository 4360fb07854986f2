"""Fill the tables of docs/results/defects.md from the results.

python -m experiments.destin.detection.tables
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from destin.detection.metrics import auroc, auroc_gain
from experiments.descent import name_of
from experiments.destin.detection.study import COVARIANCES, DRAWS, FEW, Record, key
from experiments.harness import Results
from experiments.pages import with_tables

PAGE = Path(__file__).parents[3] / "docs" / "results" / "defects.md"
SETS = ("bottle", "screw", "juice", "commutator", "tile")
MASKED = ("bottle", "commutator", "tile")
OWN, DINO = "ours own", "ours dino"
METHODS = {
    "No backbone": OWN,
    "DINOv2-small": DINO,
    "Nearest neighbour on the same tokens": "peer neighbour",
    "PatchCore, ResNet-18": "peer patchcore",
}

Runs = dict[str, Any]


def accuracy(runs: Runs) -> str:
    rows = []
    for title, method in METHODS.items():
        found, ours = ([_scores(runs[key(name, one)]) for name in SETS] for one in (method, DINO))
        areas = [auroc(*pair)[0] for pair in found]
        rows.append([title, *_with_mean(areas), "" if method == DINO else _gain(ours, found)])
    return _table(["Image AUROC, %", *SETS, "Mean", "DINOv2-small's lead"], rows)


def ablations(runs: Runs) -> str:
    def of(method: str, scores: str = "scores") -> list[tuple[np.ndarray, np.ndarray]]:
        """A set that is not aligned anyway has no run without alignment."""
        records = (runs.get(key(name, method)) or runs[key(name, OWN)] for name in SETS)
        return [_scores(record, scores) for record in records]

    variants = {
        "Everything": of(OWN),
        "No alignment": of("ours unaligned"),
        "No parents": of(OWN, "cells"),
        "Diagonal nodes": [_scores(runs[key(name, "ours diagonal")]) for name in SETS],
    }
    rows = [
        [title, *_with_mean([auroc(*pair)[0] for pair in found]), _gain(of(OWN), found)]
        for title, found in variants.items()
    ]
    rows[0][-1] = ""
    return _table(["Image AUROC, %", *SETS, "Mean", "It adds"], rows)


def pixels(runs: Runs) -> str:
    def cell(run: Record) -> str:
        overlap = f" / {run['mask_iou']:.2f}" if run["mask_iou"] else ""
        return f"{100 * run['pixel_auroc']:.1f} / {100 * run['aupro']:.1f}{overlap}"

    rows = [
        [title, *(cell(runs[key(name, method)]) for name in MASKED)]
        for title, method in METHODS.items()
        if runs[key(MASKED[0], method)].get("aupro")
    ]
    return _table(["Pixel AUROC, % / AUPRO, % / mask IoU", *MASKED], rows)


def alarms(runs: Runs) -> str:
    def row(title: str, methods: list[str], defective: bool) -> list[str]:
        shares = [[_flagged(runs[key(name, one)], defective) for one in methods] for name in SETS]
        return [title, *_with_mean(np.mean(shares, axis=1))]

    rows = [
        row("No backbone: false alarms", [OWN], False),
        row("No backbone: recall", [OWN], True),
        row("DINOv2-small: false alarms", [DINO], False),
        row("DINOv2-small: recall", [DINO], True),
        row("20 training images: false alarms", [key("twenty", n) for n in range(DRAWS)], False),
    ]
    return _table(["%, with 5% false alarms asked for", *SETS, "Mean"], rows)


def hidden(runs: Runs) -> str:
    columns = []
    for name in MASKED:
        clean, draws = runs[key(name, OWN)], [runs[key(name, "hidden", n)] for n in range(DRAWS)]
        scores, defective = _scores(clean)
        same = [scores[run["tested"]][defective[run["tested"]]] for run in draws]
        shares = [
            [(own > clean["threshold"]).mean() for own in same],
            [_flagged(run, True) for run in draws],
            [run["named"] / run["hidden"] for run in draws],
        ]
        others = np.mean([run["left_out"] - run["named"] for run in draws])
        columns.append([*(f"{100 * np.mean(share):.1f}" for share in shares), f"{others:.1f}"])
    titles = ["Recall after clean training, %", "Recall with hidden defects, %"]
    titles += ["Hidden defects left out, %", "Good images left out with them"]
    return _table(["", *MASKED], zip(titles, *columns, strict=True))


def moved(runs: Runs) -> str:
    rows = []
    for how, title in {"shifted": "Shifted by up to 8%", "turned": "At any angle"}.items():
        run = runs[key("bottle moved", how)]
        shares = auroc(*_scores(run))[0], _flagged(run, False), _flagged(run, True)
        rows.append([title, *(f"{100 * share:.1f}" for share in shares)])
    return _table(["Bottles, %", "Image AUROC", "False alarms", "Recall"], rows)


def few(runs: Runs) -> str:
    rows = []
    for count in FEW:
        draws = [[runs[key(name, "few", count, seed)] for seed in range(DRAWS)] for name in SETS]
        for title, scores in {"DINOv2-small": "scores", "neighbour": "neighbour"}.items():
            areas = [np.mean([auroc(*_scores(run, scores))[0] for run in own]) for own in draws]
            alarms = np.mean([_flagged(run, False) for own in draws for run in own])
            rate = f"{100 * alarms:.0f}" if scores == "scores" else ""
            rows.append([f"{count}: {title}", *_with_mean(areas), rate])
    return _table(["Good images; AUROC, %", *SETS, "Mean", "False alarms, %"], rows)


def search(_: Runs) -> str:
    trials, rows = Results("defects_search").read(), []
    for kind in COVARIANCES:
        best, tried = name_of(trials[kind]["best"]), trials[kind]["trials"]
        areas = [np.mean(list(tried[name].values())) for name in ("start", best)]
        rows.append(
            [kind, *(f"{a:.1f}" for a in areas), "none" if best == "start" else f"`{best}`"]
        )
    return _table(["Validation AUROC, %", "Start", "Best", "Changes kept"], rows)


def filled(text: str) -> str:
    """The page with each of its tables made afresh."""
    tables = accuracy, ablations, pixels, alarms, hidden, moved, few, search
    return with_tables(text, tables, Results("defects").read())


def _scores(run: Record, name: str = "scores") -> tuple[np.ndarray, np.ndarray]:
    """A run's scores, and which images are defective."""
    return np.array(run[name]), np.array(list(run["defective"])) == "1"


def _flagged(run: Record, defective: bool) -> float:
    scores, flags = _scores(run)
    return float((scores[flags == defective] > run["threshold"]).mean())


def _gain(ours: list[tuple[np.ndarray, np.ndarray]], theirs: list[Any]) -> str:
    """The mean difference over the sets, and half the width of its 95% interval."""
    gains = np.array([auroc_gain(a[0], *b) for a, b in zip(ours, theirs, strict=True)])
    error = np.linalg.norm((gains[:, 2] - gains[:, 1]) / 2) / len(gains)
    return f"{100 * gains[:, 0].mean():+.1f} ± {100 * error:.1f}".replace("-", "−")


def _with_mean(shares: Any) -> list[str]:
    return [f"{100 * share:.1f}" for share in (*shares, np.mean(shares))]


def _table(header: list[str], rows: Iterable[Iterable[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")
