"""destin compare"""

from pathlib import Path
from typing import Any

from destin import DestinClassifier, compare
from destin.cli import inputs
from destin.cli.terminal import on_terminal, result, say, table


def run(
    source: inputs.DataSource,
    settings: dict[str, Any],
    seeds: int,
    label_count: int | None,
    out: Path,
    scheduler: str | None,
) -> int:
    model = DestinClassifier(**settings, verbose=on_terminal()).check(dask=bool(scheduler))
    files = out / "results.json", out / "report.html"
    for path in files:
        inputs.check_writable(path)
    with inputs.workers(scheduler):
        dataset = source.for_training(model)
        inputs.check_labels(dataset, label_count)
        found = compare(model, dataset, seeds=seeds, labels=label_count, out=out)
    for standing in found.standings:
        result(f"With the {standing.readout} read-out:")
        table(standing.scores)
        for line in (standing.sentence, ""):
            result(line)
    for line in (found.results["conclusion"], *found.caveats):
        result(line)
    say("Wrote {} and {}".format(*files))
    return 0
