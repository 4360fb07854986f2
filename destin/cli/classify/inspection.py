"""destin inspect"""

from pathlib import Path

from destin import load, write_report
from destin.cli import inputs
from destin.cli.classify.scoring import images_to_judge, unknown_classes
from destin.cli.terminal import on_terminal, result, say, table


def run(path: Path, source: inputs.DataSource | None, out: Path) -> int:
    model = load(path).set_params(verbose=on_terminal())
    inputs.check_writable(out / "model.html")
    dataset = source.for_model(model) if source else None
    test = images_to_judge(model, dataset)[0] if dataset else None
    if dataset and test and test.labels is not None and hasattr(model, "classes_"):
        unknown_classes(model, test.labels, dataset.name)
    layers = write_report(model, out, test, title=path.name)
    for name, value in model.summary().items():
        result(f"{name}: {value}")
    if layers:
        result("")
        table(layers)
    pictures = " and its pictures" if layers else ""
    say(f"Wrote {out / 'model.html'}{pictures}" + ("" if source else "; --data adds more"))
    return inputs.SKIPPED if dataset and dataset.skipped else 0
