"""Write the study's tables and figure into docs/results.md, between its marker comments."""

import base64
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from destin.presets import PRESETS
from destin.report.verdict import accuracy_interval, paired_test
from experiments import study
from experiments.harness import DATA_SETS, Results

DOCS = Path(__file__).parent.parent / "docs"
COLOURS = {"diagonal": "tab:orange", "shrinkage": "tab:blue", "sample": "tab:green"}
Run = dict[str, Any]

RUNS = {key: run for part in study.PARTS for key, run in Results(f"study_{part}").read().items()}


def seeds_of(data: str, name: str) -> list[Run]:
    return [run for key, run in RUNS.items() if key.startswith(f"{data}|{name}|")]


def correct(runs: Sequence[Run]) -> np.ndarray:
    bits = [np.frombuffer(base64.b64decode(run["correct"]), np.uint8) for run in runs]
    return np.unpackbits(np.array(bits), axis=1, count=runs[0]["tested"])


def mean(runs: Sequence[Run], field: str) -> float:
    return float(np.mean([run[field] for run in runs]))


def percent(runs: Sequence[Run]) -> str:
    return f"{100 * mean(runs, 'accuracy'):.2f}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(
        "| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def headline() -> str:
    def cell(runs: list[Run]) -> str:
        low, high = accuracy_interval(correct(runs))
        return f"{percent(runs)} ({100 * low:.2f} to {100 * high:.2f})"

    rows = [
        [f"`{preset}`, {kind}", str(len(seeds_of("mnist", f"{preset}|{kind}")))]
        + [cell(seeds_of(data, f"{preset}|{kind}")) for data in DATA_SETS]
        for preset in ("small", "default", "large")
        for kind in reversed(study.KINDS)
        if seeds_of("mnist", f"{preset}|{kind}")
    ]
    pixels = [
        Results("bench_network").read()["whole job, svc"],
        RUNS["fashion|svc"],
        RUNS["cifar|svc"],
    ]
    rows.append(["`SVC(C=10)` on pixels", "", *(percent([run]) for run in pixels)])
    return table(["Accuracy, %", "Seeds", *DATA_SETS.values()], rows)


def paired() -> str:
    cases = [(title, data, "default") for data, title in DATA_SETS.items()]
    rows = []
    for title, data, name in [*cases, ("MNIST, 1,000 labels", "mnist", "labels 1000")]:
        diagonal, shrinkage = (correct(seeds_of(data, f"{name}|{kind}")) for kind in study.KINDS)
        verdict = paired_test(shrinkage, diagonal)
        low, high = 100 * np.array(verdict.interval)
        errors = (1 - shrinkage.mean()) / (1 - diagonal.mean()) - 1
        gain = f"{100 * verdict.difference:+.2f} ({low:+.2f} to {high:+.2f})"
        rows.append([title, gain, f"{verdict.p_value:.2f}", f"{errors:+.0%}"])
    return table(["`default`", "Shrinkage minus diagonal, points", "p", "Change in errors"], rows)


def nodes() -> str:
    def cell(data: str, name: str) -> str:
        run = RUNS.get(f"{data}|{name}|0")
        return (
            f"{percent([run])} / {run['log_likelihood']:.2f} / {run['cpu_seconds']:.0f}"
            if run
            else ""
        )

    names = {
        "shrinkage": "default|shrinkage",
        "shrinkage, `approx1`": "default|approx1",
        "shrinkage, `approx2`": "default|approx2",
        "sample": "default|sample",
        "diagonal": "default|diagonal",
        f"diagonal, {study.EQUAL_TIME_FACTOR}× the centroids": "wider|diagonal",
        "k-means": "default|kmeans",
    }
    rows = [[title, *(cell(data, name) for data in DATA_SETS)] for title, name in names.items()]
    return table(["Accuracy, % / log-likelihood / CPU s", *DATA_SETS.values()], rows)


def layers() -> str:
    rows = [
        [title]
        + [
            f"{100 - 100 * RUNS[f'{data}|depth {depth}|shrinkage|0']['accuracy']:.2f}"
            for data in DATA_SETS
        ]
        for depth, title in ((1, "First layer"), (2, "Both layers"))
    ]
    return table(["Validation error, %", *DATA_SETS.values()], rows)


def labels() -> str:
    rows = [
        [kind, *(percent(seeds_of("mnist", f"labels {count}|{kind}")) for count in study.LABELS)]
        for kind in reversed(study.KINDS)
    ]
    return table(["Accuracy, %, with this many labels", *(f"{n:,}" for n in study.LABELS)], rows)


def costs() -> str:
    def cell(runs: list[Run]) -> str:
        return f"{mean(runs, 'cpu_seconds'):.0f} / {mean(runs, 'megabytes'):,.0f}"

    rows = [
        [f"`{preset}`", *(cell(seeds_of(data, f"{preset}|shrinkage")) for data in DATA_SETS)]
        for preset in ("small", "default", "large")
    ]
    return table(["CPU s / peak MB", *DATA_SETS.values()], rows)


def curves() -> Figure:
    figure = Figure(figsize=(10, 10), layout="constrained")
    grid = figure.subplots(4, 3)
    first = PRESETS["small"].layers[0].centroids
    for column, (data, title) in zip(grid.T, DATA_SETS.items(), strict=True):
        column[0].set_title(title)
        for kind in COLOURS:
            runs = [RUNS[f"{data}|samples {count}|{kind}"] for count in study.SAMPLE_IMAGES]
            _draw(column[:2], study.SAMPLE_IMAGES, runs, kind, "images seen by 32 centroids")
        for kind in study.KINDS:
            runs = [
                RUNS[f"{data}|centroids {factor}|{kind}|0"] for factor in study.CENTROID_FACTORS
            ]
            counts = [2 * factor * first for factor in study.CENTROID_FACTORS]
            _draw(column[2:], counts, runs, kind, "centroids in the first layer")
        for axes in column[2:]:
            axes.set_xticks(counts, [f"{count:.0f}" for count in counts])
            axes.minorticks_off()
    grid[0, 0].legend(frameon=False)
    return figure


def _draw(pair: Sequence[Axes], x: Sequence[float], runs: list[Run], kind: str, name: str) -> None:
    measures = (("log_likelihood", 1, "log-likelihood, nats"), ("accuracy", 100, "accuracy, %"))
    for axes, (field, scale, title) in zip(pair, measures, strict=True):
        values = [scale * run[field] for run in runs]
        axes.semilogx(x, values, "o-", color=COLOURS[kind], label=kind, markersize=4)
        axes.set(xlabel=name, ylabel=title)
        axes.grid(alpha=0.3)


def main() -> None:
    page = DOCS / "results.md"
    text = page.read_text()
    for make in (headline, paired, nodes, layers, labels, costs):
        start = f"<!-- {make.__name__} -->"
        text = re.sub(
            f"{start}.*?<!-- end -->", f"{start}\n{make()}\n<!-- end -->", text, flags=re.S
        )
    page.write_text(text)
    curves().savefig(DOCS / "figures" / "curves.png", dpi=90)


if __name__ == "__main__":
    main()
