"""Fill the tables of docs/results/defects.md from the results.

python -m experiments.destin.detection.tables
"""

from pathlib import Path
from typing import Any

import numpy as np

from destin.detection.metrics import auroc, auroc_gain
from experiments.descent import name_of
from experiments.destin.detection.study import COVARIANCES, FEW, key
from experiments.harness import Results
from experiments.pages import with_tables

PAGE = Path(__file__).parents[3] / "docs" / "results" / "defects.md"
SETS = ("bottle", "commutator", "tile")
METHODS = {
    "No backbone, diagonal": ("own", "diagonal"),
    "No backbone, shrinkage": ("own", "shrinkage"),
    "ResNet-18, diagonal": ("resnet18", "diagonal"),
    "ResNet-18, shrinkage": ("resnet18", "shrinkage"),
    "PaDiM, ResNet-18": ("padim", ""),
    "PatchCore, ResNet-18": ("patchcore", ""),
}

Runs = dict[str, Any]


def accuracy(runs: Runs) -> str:
    rows = []
    for title, method in _measured(runs).items():
        areas = [auroc(*_scores(runs, name, *method, 0)) for name in SETS]
        mean = np.mean([area[0] for area in areas])
        rows.append([title, *map(_interval, areas), f"{100 * mean:.1f}"])
    return _table(["Image AUROC, %", *SETS, "Mean"], rows)


def pixels(runs: Runs) -> str:
    rows = []
    for title, method in _measured(runs).items():
        found = [runs[key(name, *method, 0, 0)] for name in SETS]
        rows.append(
            [title, *(f"{100 * r['pixel_auroc']:.1f} / {100 * r['aupro']:.1f}" for r in found)]
        )
    return _table(["Pixel AUROC / AUPRO, %", *SETS], rows)


def covariances(runs: Runs) -> str:
    rows = []
    for name in SETS:
        for method, count in [*(("own", count) for count in (*FEW, 0)), ("resnet18", 0)]:
            if any(key(name, method, kind, count, 0) not in runs for kind in COVARIANCES):
                continue
            diagonal, full = (_scores(runs, name, method, kind, count) for kind in COVARIANCES)
            gain = auroc_gain(full[0], *diagonal)
            verdict = "win" if gain[1] > 0 else "loss" if gain[2] < 0 else "tie"
            images = f"{count or 'all'}{', with ResNet-18' if method != 'own' else ''}"
            areas = [_interval(auroc(*scores)) for scores in (diagonal, full)]
            rows.append([name, images, *areas, _interval(gain, "+"), verdict])
    return _table(["Set", "Training images", "Diagonal", "Shrinkage", "Difference", ""], rows)


def alarms(runs: Runs) -> str:
    rows = []
    for title in (title for title in _measured(runs) if title.endswith("shrinkage")):
        counts = []
        for name in SETS:
            scores, defective = _scores(runs, name, *METHODS[title], 0)
            flagged = scores > runs[key(name, *METHODS[title], 0, 0)]["threshold"]
            counts.append([(flagged[part].sum(), part.sum()) for part in (~defective, defective)])
        for kind, found in zip(("good", "defective"), np.swapaxes(counts, 0, 1), strict=True):
            share = found[:, 0].sum() / found[:, 1].sum()
            cells = [f"{flagged} of {count}" for flagged, count in found]
            rows.append([f"{title.split(',')[0]}: {kind}", *cells, f"{share:.1%}"])
    return _table(["Images flagged", *SETS, "Together"], rows)


def search(_: Runs) -> str:
    trials, rows = Results("defects_search").read(), []
    for kind in COVARIANCES:
        best = name_of(trials[f"best|{kind}"])
        areas = [np.mean(list(trials[f"{kind}|{n}"].values()), axis=0) for n in ("start", best)]
        cells = [f"{image:.1f} / {pixel:.1f}" for image, pixel in areas]
        rows.append([kind, *cells, "none" if best == "start" else f"`{best}`"])
    return _table(["Validation AUROC, %: images / pixels", "Start", "Best", "Changes kept"], rows)


def filled(text: str) -> str:
    """The page with each of its tables made afresh."""
    runs = Results("defects").read()
    return with_tables(text, (accuracy, pixels, covariances, alarms, search), runs)


def _measured(runs: Runs) -> dict[str, tuple[str, str]]:
    """The methods that have been run on every set."""
    return {
        title: method
        for title, method in METHODS.items()
        if all(key(name, *method, 0, 0) in runs for name in SETS)
    }


def _scores(runs: Runs, *run: Any) -> tuple[np.ndarray, np.ndarray]:
    """A run's scores, and which images are defective."""
    found = runs[key(*run, 0)]
    return np.array(found["scores"]), np.array(list(found["defective"])) == "1"


def _interval(values: tuple[float, float, float], sign: str = "") -> str:
    mean, low, high = (f"{100 * value:{sign}.1f}".replace("-", "−") for value in values)
    return f"{mean} ({low} to {high})"


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")
