"""destin inspect"""

from pathlib import Path

from destin.cli import inputs
from destin.cli.classify.scoring import images_to_judge, matches, predictions, unknown_classes
from destin.cli.terminal import progress, result, say, table
from destin.estimators import load
from destin.report import page, summary
from destin.report.portrait import Portrait
from destin.training.steps import Runner
from seqshrink.toolkit import atomic_write


def run(path: Path, source: inputs.Source | None, out: Path) -> int:
    estimator = load(path)
    model = estimator._model
    inputs.check_writable(out / "model.html")
    dataset = source.for_model(model) if source else None
    test = images_to_judge(model, dataset)[0] if dataset else None
    predicted = correct = None
    if dataset and test and test.labels is not None and model.classes is not None:
        unknown_classes(model, test.labels, dataset.name)
        with progress() as report:
            predicted, _ = predictions(model, test.images, Runner(), report)
        correct = matches(predicted, test.labels)
    portrait = Portrait.of(model, test, predicted)
    preset = estimator.preset + ("" if estimator.layers is None else ", with other layers")
    settings, layers = {"preset": preset} | summary.settings(model), summary.layers(model)
    for name, picture in (("centroids.png", portrait.centroids), ("beliefs.png", portrait.beliefs)):
        if picture:
            with atomic_write(out / name) as file:
                file.write(picture)
    page.write_model(out / "model.html", path.name, settings, layers, test, portrait, correct)
    for name, value in settings.items():
        result(f"{name}: {value}")
    result("")
    table(layers)
    say(f"Wrote {out / 'model.html'} and its pictures" + ("" if source else "; --data adds more"))
    return inputs.SKIPPED if dataset and dataset.skipped else 0
