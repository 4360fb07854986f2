"""Write the study's tables between the marker comments of its page, and draw its figures."""

import base64
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from destin.report.verdict import accuracy_interval, paired_test
from experiments.destin.hierarchy import alternatives, likelihood, study, study_figures
from experiments.harness import DATA_SETS, Results
from experiments.pages import with_tables

DOCS = Path(__file__).parents[3] / "docs"
PAGE = DOCS / "results" / "patch-nodes.md"
PRESETS = ("small", "default", "large")
Run = dict[str, Any]

RUNS = study.all_runs()


def seeds_of(data: str, name: str) -> list[Run]:
    return [run for key, run in sorted(RUNS.items()) if key.startswith(f"{data}|{name}|")]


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
        if not runs:
            return ""
        low, high = accuracy_interval(correct(runs))
        return f"{percent(runs)}{'†' * (len(runs) == 1)} ({100 * low:.2f} to {100 * high:.2f})"

    names = {
        f"`{preset}`, {kind}": f"{preset}|{kind}"
        for preset in PRESETS
        for kind in reversed(study.KINDS)
    }
    names["`default`, shrinkage, mirrored"] = "mirror|shrinkage"
    rows = [
        [title, *(cell(seeds_of(data, name)) for data in DATA_SETS)]
        for title, name in names.items()
    ]
    pixels = [
        Results("bench_network").read()["whole job, svc"],
        RUNS["fashion|svc"],
        RUNS["cifar|svc"],
    ]
    rows.append(["`SVC(C=10)` on pixels", *(percent([run]) for run in pixels)])
    return table(["Accuracy, %", *DATA_SETS.values()], rows)


def contrast(data: str, first: str, second: str) -> list[str]:
    """The first's gain in points with its interval, the p-value, and the change in errors."""
    pairs = zip(seeds_of(data, first), seeds_of(data, second), strict=False)
    ours, theirs = map(correct, zip(*pairs, strict=True))
    verdict = paired_test(ours, theirs)
    low, high = 100 * np.array(verdict.interval)
    return [
        f"{100 * verdict.difference:+.2f}{'†' * (len(ours) == 1)} ({low:+.2f} to {high:+.2f})",
        "< 0.01" if verdict.p_value < 0.01 else f"{verdict.p_value:.2f}",
        f"{(1 - ours.mean()) / (1 - theirs.mean()) - 1:+.0%}",
    ]


def paired() -> str:
    cases = [
        (f"`{preset}`, {title}", data, preset)
        for preset in PRESETS
        for data, title in DATA_SETS.items()
    ]
    cases.append(("`default`, MNIST, 1,000 labels", "mnist", "labels 1000"))
    rows = [
        [title, *contrast(data, f"{name}|shrinkage", f"{name}|diagonal")]
        for title, data, name in cases
    ]
    return table(["Shrinkage minus diagonal", "Points", "p", "Change in errors"], rows)


def nodes() -> str:
    def cell(data: str, name: str) -> str:
        run = RUNS.get(f"{data}|{name}|0")
        return f"{percent([run])} / {run['log_likelihood']:.2f}" if run else ""

    names = {
        "shrinkage": "default|shrinkage",
        "shrinkage, `approx1`": "default|approx1",
        "shrinkage, `approx2`": "default|approx2",
        "sample": "default|sample",
        "diagonal": "default|diagonal",
        f"diagonal, {study.WIDER}× the centroids": "wider|diagonal",
        "k-means": "default|kmeans",
    }
    rows = [[title, *(cell(data, name) for data in DATA_SETS)] for title, name in names.items()]
    return table(["Accuracy, % / log-likelihood", *DATA_SETS.values()], rows)


def densities() -> str:
    found, case = Results("likelihood").read(), likelihood.BY_SAMPLES[-1]

    def cell(data: str, size: int, kind: str) -> str:
        run = found[likelihood.key(data, size, kind, *case)]
        return f"{np.mean(run['log_likelihoods']):.2f} ({run['ridge']:g})"

    rows = [
        [f"{size}×{size}, {kind}", *(cell(data, size, kind) for data in DATA_SETS)]
        for size in likelihood.PATCH_SIZES
        for kind in likelihood.KINDS
    ]
    return table(["Nats a patch (the ridge chosen)", *DATA_SETS.values()], rows)


def layers() -> str:
    names = [f"depth {depth}|shrinkage" for depth in (1, 2)]
    rows = [
        [title]
        + [f"{100 - 100 * mean(seeds_of(data, name), 'accuracy'):.2f}" for name in names]
        + contrast(data, *reversed(names))[:2]
        for data, title in DATA_SETS.items()
    ]
    return table(["Validation error, %", "First layer", "Both layers", "Gain, points", "p"], rows)


def tried() -> str:
    found, rows = Results("alternatives").read(), []
    for kind, softness, augment in alternatives.trials():
        ratios = [
            found[alternatives.key(data, kind, softness, augment)]["brier"]
            / found[alternatives.key(data, kind, 0, None)]["brier"]
            for data in DATA_SETS
        ]
        if softness or augment:
            title = augment.capitalize() if augment else f"Soft assignment at {softness}, {kind}"
            rows.append([title, *(f"{ratio - 1:+.1%}" for ratio in ratios)])
    return table(["Change in the validation Brier score", *DATA_SETS.values()], rows)


def labels() -> str:
    rows = [
        [kind, *(percent(seeds_of("mnist", f"labels {count}|{kind}")) for count in study.LABELS)]
        for kind in reversed(study.KINDS)
    ]
    return table(["Accuracy, %, with this many labels", *(f"{n:,}" for n in study.LABELS)], rows)


def filled(text: str) -> str:
    """The page with each of its tables made afresh from the results."""
    return with_tables(text, (headline, paired, nodes, densities, layers, labels, tried))


def main() -> None:
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")
    for draw in (study_figures.curves, study_figures.likelihood_gains):
        draw().savefig(DOCS / "figures" / f"{draw.__name__}.png", dpi=90)


if __name__ == "__main__":
    main()
