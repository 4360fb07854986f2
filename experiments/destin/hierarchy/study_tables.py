"""Write the study's tables between the marker comments of its page, and draw its figure."""

import base64
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from destin.report.verdict import accuracy_interval, paired_test
from experiments.destin.hierarchy import likelihood, study, study_figures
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
    names["`default`, k-means"] = "default|kmeans"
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


def paired() -> str:
    def cell(data: str, preset: str) -> str:
        pairs = zip(*(seeds_of(data, f"{preset}|{kind}") for kind in study.KINDS), strict=False)
        diagonal, shrinkage = map(correct, zip(*pairs, strict=True))
        verdict = paired_test(shrinkage, diagonal)
        low, high = 100 * np.array(verdict.interval)
        mark = "†" * (len(diagonal) == 1)
        return f"{100 * verdict.difference:+.2f}{mark} ({low:+.2f} to {high:+.2f})"

    rows = [[f"`{preset}`", *(cell(data, preset) for data in DATA_SETS)] for preset in PRESETS]
    return table(["Shrinkage minus diagonal, points", *DATA_SETS.values()], rows)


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


def labels() -> str:
    rows = [
        [kind, *(percent(seeds_of("mnist", f"labels {count}|{kind}")) for count in study.LABELS)]
        for kind in reversed(study.KINDS)
    ]
    return table(["Accuracy, %, with this many labels", *(f"{n:,}" for n in study.LABELS)], rows)


def filled(text: str) -> str:
    """The page with each of its tables made afresh from the results."""
    return with_tables(text, (headline, paired, densities, labels))


def main() -> None:
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")
    study_figures.likelihood_gains().savefig(DOCS / "figures" / "likelihood_gains.png", dpi=90)


if __name__ == "__main__":
    main()
