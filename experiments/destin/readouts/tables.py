"""Fill in the tables of the page on class nodes from the results, and draw its figures.

python -m experiments.destin.readouts.tables
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from destin.report.verdict import paired_test
from experiments.destin.hierarchy.study_tables import correct, table
from experiments.destin.readouts import figures
from experiments.destin.readouts.study import FEW_IMAGES, LABEL_COUNTS, seeds_of
from experiments.harness import DATA_SETS
from experiments.pages import with_tables

DOCS = Path(__file__).parents[3] / "docs"
PAGE = DOCS / "results" / "class-nodes.md"
TITLES = list(DATA_SETS.values())
GREY = {name: title for name, title in DATA_SETS.items() if name != "cifar"}
Run = dict[str, Any]


def nodes(name: str, patch: str, kind: str) -> list[Run]:
    return [run[kind] for run in seeds_of(f"{name}|qda|{patch}")]


def peer(name: str, kind: str) -> list[Run]:
    return [run[kind] for run in seeds_of(f"{name}|{'ridge' if kind == 'ridge' else 'peers'}")]


def average(values: Sequence[Any], digits: int = 2, factor: float = 100) -> str:
    """A mean over seeds, with a mark if there is only one."""
    return f"{factor * np.mean(values):.{digits}f}{'†' * (len(values) == 1)}" if values else ""


def percent(runs: Sequence[Run]) -> str:
    return average([run["accuracy"] for run in runs])


def accuracy() -> str:
    cells = [
        ("shrinkage", "shrinkage"),
        ("diagonal", "shrinkage"),
        ("shrinkage", "diagonal"),
        ("diagonal", "diagonal"),
        ("shrinkage", "sample"),
        ("shrinkage", "kmeans"),
    ]
    rows = [
        [patch, f"{kind} class nodes", *(percent(nodes(name, patch, kind)) for name in DATA_SETS)]
        for patch, kind in cells
    ]
    for kind in ("ridge", "streaming LDA", "nearest mean", "whitened diagonal"):
        rows.append(["shrinkage", kind, *(percent(peer(name, kind)) for name in DATA_SETS)])
    return table(["Patch nodes", "Read-out", *TITLES], rows)


def contrast(first: list[Run], second: list[Run]) -> str:
    count = min(len(first), len(second))
    ours, theirs = correct(first[:count]), correct(second[:count])
    verdict, change = paired_test(ours, theirs), (1 - ours.mean()) / (1 - theirs.mean()) - 1
    p = "p < 0.001" if verdict.p_value < 0.001 else f"p = {verdict.p_value:.2g}"
    low, high = (f"{100 * end:+.2f}" for end in verdict.interval)
    return f"{change:+.0%}{'†' * (count == 1)} ({low} to {high}; {p})"


def paired() -> str:
    rivals = {
        "diagonal patch and class nodes": lambda name: nodes(name, "diagonal", "diagonal"),
        "diagonal class nodes": lambda name: nodes(name, "shrinkage", "diagonal"),
        "diagonal patch nodes": lambda name: nodes(name, "diagonal", "shrinkage"),
        "sample class nodes": lambda name: nodes(name, "shrinkage", "sample"),
        **{
            kind: lambda name, kind=kind: peer(name, kind)
            for kind in ("whitened diagonal", "streaming LDA", "ridge")
        },
    }
    rows = [
        [
            rival,
            *(contrast(nodes(name, "shrinkage", "shrinkage"), runs(name)) for name in DATA_SETS),
        ]
        for rival, runs in rivals.items()
    ]
    return table(["Shrinkage throughout, against", *TITLES], rows)


def calibration() -> str:
    def cell(runs: list[Run]) -> str:
        losses, errors = ([run[key] for run in runs] for key in ("log_loss", "calibration_error"))
        return f"{average(losses, 3, 1)} / {average(errors, 1)}"

    rows = [
        ["class nodes", *(cell(nodes(name, "shrinkage", "shrinkage")) for name in DATA_SETS)],
        ["ridge", *(cell(peer(name, "ridge")) for name in DATA_SETS)],
    ]
    return table(["Log-loss / calibration error, %", *TITLES], rows)


def labels() -> str:
    rows = [
        [title, kind, *(average(one, 1) for one in np.transpose([r[kind] for r in runs]).tolist())]
        for name, title in DATA_SETS.items()
        for runs in [seeds_of(f"{name}|labels")]
        for kind in runs[0]
    ]
    return table(["Data", "Read-out", *(f"{count:,} labels" for count in LABEL_COUNTS)], rows)


def streams() -> str:
    def small(name: str, key: str) -> str:
        found = [run[key] for run in seeds_of(f"{name}|small stream")]
        return percent(found) if isinstance(found[0], dict) else average([c[-1] for c in found])

    def default(name: str, key: str) -> str:
        streamed = seeds_of(f"{name}|default stream")
        together = nodes(name, "shrinkage", "shrinkage")[: len(streamed)]
        return percent(together if key == "together" else streamed)

    rows = [
        ("`default`, together", default, "together"),
        ("`default`, class by class", default, "stream"),
        ("`small`, together", small, "together"),
        ("`small`, class by class", small, "stream"),
        ("`small`, class by class: streaming LDA", small, "streaming LDA"),
        ("`small`, class by class: nearest mean", small, "nearest mean"),
    ]
    body = [[title, *(cell(name, key) for name in GREY)] for title, cell, key in rows]
    body = [row for row in body if any(row[1:])]
    return table(["Accuracy at the end, %", *GREY.values()], body)


def new_class() -> str:
    rows = []
    for name, title in GREY.items():
        for kind, shown in (("shrinkage", "class nodes"), ("ridge", "ridge")):
            runs = np.transpose([run[kind] for run in seeds_of(f"{name}|new class")], (1, 2, 0))
            rows.append(
                [title, shown, *(" / ".join(average(v, 1) for v in pair) for pair in runs.tolist())]
            )
    return table(["Recall, %: new / old", "", *(f"after {n}" for n in (0, *FEW_IMAGES))], rows)


def familiarity() -> str:
    def cell(name: str, stranger: str) -> str:
        pair = ([run["auroc"].get(stranger) for run in nodes(name, k, k)] for k in figures.KINDS)
        return "" if stranger == name else " / ".join(average(one, 3, 1) for one in pair)

    def held_out(name: str, known: int) -> str:
        runs = seeds_of(f"{name}|held out")
        pair = (
            [np.mean([s[kind] for key, s in run.items() if len(key) == known]) for run in runs]
            for kind in figures.KINDS
        )
        return " / ".join(average(one, 3, 1) for one in pair)

    strangers = DATA_SETS | {name: name for name in ("blank", "noise", "faint noise")}
    rows = [[title, *(cell(name, key) for name in DATA_SETS)] for key, title in strangers.items()]
    for title, known in (("the last two classes", 8), ("four random classes", 6)):
        rows.append([title, *(held_out(name, known) for name in DATA_SETS)])
    flagged = (
        [run["flagged"] for run in nodes(name, "shrinkage", "shrinkage")] for name in DATA_SETS
    )
    rows.append(["Ordinary images flagged by `predict`, %", *(average(one, 1) for one in flagged)])
    return table(["AUROC, shrinkage / diagonal", *TITLES], rows)


def filled(text: str) -> str:
    """The page with each of its tables made afresh from the results."""
    return with_tables(
        text, (accuracy, paired, calibration, labels, streams, new_class, familiarity)
    )


def main() -> None:
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")
    for draw in (figures.class_streams, figures.familiarity):
        draw().savefig(DOCS / "figures" / f"{draw.__name__}.png", dpi=90)


if __name__ == "__main__":
    main()
