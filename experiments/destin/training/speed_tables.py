"""Write the results of `bench_network` between the marker comments of their page."""

from pathlib import Path
from typing import Any

from experiments.destin.hierarchy.study_tables import table
from experiments.harness import Results
from experiments.pages import with_tables

PAGE = Path(__file__).parents[3] / "docs" / "results" / "speed.md"
JOBS = {
    ("shrinkage", "ridge"): "Shrinkage, ridge",
    ("diagonal", "ridge"): "Diagonal, ridge",
    ("shrinkage", "qda"): "Shrinkage, class nodes",
    ("diagonal", "qda"): "Diagonal, class nodes",
    ("svc",): "`SVC(C=10)`, which uses one core",
}
MISSING = "The command above fills this table."
Found = dict[str, Any]


def jobs(found: Found) -> str:
    runs = {case: found.get(f"whole job, {' '.join(case)}", {}) for case in JOBS}
    if not all(runs.values()):
        return MISSING
    svc = runs["svc",]
    rows = [
        [
            JOBS[case],
            f"{run['seconds']:.1f}",
            f"{run['seconds'] / svc['seconds']:.3f}",
            f"{run['megabytes']:,}",
            *(str(run.get(f"{name} file, MB", "")) for name in ("full", "predict-only")),
        ]
        for case, run in runs.items()
    ]
    header = [f"{svc['images']:,} images", "Seconds", "Of SVC's time", "Peak MB", "File, MB"]
    ridge, qda = (
        runs["shrinkage", readout]["seconds"] / runs["diagonal", readout]["seconds"]
        for readout in ("ridge", "qda")
    )
    return (
        f"{table([*header, 'Predict-only, MB'], rows)}\n\nShrinkage takes {ridge:.2f} times as "
        f"long as diagonal with the ridge, and {qda:.2f} times with class nodes."
    )


def prediction(found: Found) -> str:
    if not (seconds := found.get("one prediction")):
        return MISSING
    names = {"imports": "`import numpy, scipy, numba`", "ridge": "Ridge", "qda": "Class nodes"}
    rows = [
        [title, f"{seconds[name]:.2f}", f"{seconds[name] / seconds['imports']:.2f}"]
        for name, title in names.items()
    ]
    return table(["Best of eight", "Seconds", "Ratio"], rows)


def scoring(found: Found) -> str:
    shares = ((*name.split("|"), share) for name, share in found["scoring"]["shares"].items())
    rows = [[f"`{preset}`", *case, f"{share:.0%}"] for preset, *case, share in shares]
    return table(["Preset", "p", "K", "Belief", "Of SGEMM's rate"], rows)


def photo(found: Found) -> str:
    run = found["photo"]
    return (
        f"`photo` on 400 photographs saves in {run['megabytes']} MB. Loaded and given 400 more, it "
        f"goes from {run['accuracy']:.0%} to {run['accuracy after']:.0%} on 200 test images."
    )


def filled(text: str) -> str:
    return with_tables(text, (jobs, prediction, scoring, photo), Results("bench_network").read())


def main() -> None:
    PAGE.write_text(filled(PAGE.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
