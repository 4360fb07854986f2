"""Fill in the tables of the page on class nodes from the results, and draw a guide's figure.

python -m experiments.destin.readouts.tables
"""

from pathlib import Path
from typing import Any

import numpy as np

from destin.report.verdict import paired_test
from experiments.destin.hierarchy.study_tables import correct, table
from experiments.destin.readouts import figures
from experiments.destin.readouts.incremental import NEW_IMAGES, SHOTS
from experiments.destin.readouts.study import GREY, RESULTS
from experiments.harness import DATA_SETS
from experiments.pages import with_tables

DOCS = Path(__file__).parents[3] / "docs"
PAGE = DOCS / "results" / "class-nodes.md"
NAMES = {kind: f"{kind} class nodes" for kind in ("shrinkage", "diagonal", "sample")}
NAMES |= {"qda": "class nodes"}


def runs(name: str, measurement: str) -> list[dict[str, Any]]:
    return [run for key, run in RESULTS.read().items() if key.startswith(f"{name}|{measurement}|")]


def with_all_labels(name: str) -> dict[str, Any]:
    return {kind: one for run in runs(name, "all") for kind, one in run.items()}


def percent(name: str, measurement: str, key: str) -> Any:
    """The mean over a measurement's runs."""
    return 100 * np.mean([run[key] for run in runs(name, measurement)], axis=0)


def accuracy() -> str:
    def cell(name: str, kind: str) -> str:
        ours, theirs = (with_all_labels(name)[key] for key in ("shrinkage", kind))
        differs = paired_test(correct([ours]), correct([theirs])).significant
        return f"{100 * theirs['accuracy']:.2f}{'†' * differs}"

    rows = [
        [NAMES.get(kind, kind), *(cell(name, kind) for name in DATA_SETS)]
        for kind in ("shrinkage", "sample", "diagonal", "ridge", "streaming LDA", "nearest mean")
    ]
    return table(["Accuracy, %", *DATA_SETS.values()], rows)


def calibration() -> str:
    def cell(run: dict[str, Any]) -> str:
        return f"{run['log_loss']:.3f} / {100 * run['calibration_error']:.1f}"

    rows = [
        [NAMES.get(kind, kind), *(cell(with_all_labels(name)[kind]) for name in DATA_SETS)]
        for kind in ("shrinkage", "ridge")
    ]
    return table(["Log-loss / calibration error, %", *DATA_SETS.values()], rows)


def few() -> str:
    rows = [
        [NAMES.get(kind, kind), *(_joined(percent(name, "few", kind)) for name in GREY)]
        for kind in runs("mnist", "few")[0]
    ]
    return table([f"Accuracy, %, from {' / '.join(map(str, SHOTS))} a class", *GREY.values()], rows)


def streams() -> str:
    rows = [
        [key, *(f"{percent(name, 'stream', key):.2f}" for name in GREY)]
        for key in runs("mnist", "stream")[0]
    ]
    return table(["Accuracy at the end, %", *GREY.values()], rows)


def new_class() -> str:
    rows = [
        [title, NAMES.get(kind, kind), *map(_joined, percent(name, "new", kind))]
        for name, title in GREY.items()
        for kind in ("qda", "ridge")
    ]
    return table(["Recall, %: new / old", "Read-out", *(f"after {n}" for n in NEW_IMAGES)], rows)


def familiarity() -> str:
    found = {name: with_all_labels(name)["shrinkage"] for name in DATA_SETS}
    strangers = DATA_SETS | {name: name for name in ("blank", "noise", "faint noise")}
    rows = [
        [
            title,
            *(f"{100 * r['auroc'][key]:.1f}" if key in r["auroc"] else "" for r in found.values()),
        ]
        for key, title in strangers.items()
    ]
    rows.append(["a new class", *(f"{percent(name, 'new', 'auroc'):.1f}" for name in GREY), ""])
    rows.append(
        ["Ordinary images flagged, %", *(f"{100 * r['flagged']:.1f}" for r in found.values())]
    )
    return table(["AUROC, %, after learning", *DATA_SETS.values()], rows)


def _joined(values: Any) -> str:
    return " / ".join(f"{value:.1f}" for value in values)


def filled(text: str) -> str:
    """The page with each of its tables made afresh from the results."""
    return with_tables(text, (accuracy, calibration, few, streams, new_class, familiarity))


def main() -> None:
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")
    figures.familiarity().savefig(DOCS / "figures" / "familiarity.png", dpi=90)


if __name__ == "__main__":
    main()
