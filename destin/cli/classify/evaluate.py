"""destin evaluate"""

import json
from pathlib import Path

import numpy as np

import destin
from destin.cli import inputs
from destin.cli.classify.scoring import (
    correct_answers,
    images_to_judge,
    score_line,
    unknown_classes,
)
from destin.cli.terminal import result, say
from destin.data.text import listing
from destin.predictor import no_classes
from destin.report.verdict import accuracy_interval


def run(
    path: Path, source: inputs.DataSource, as_json: bool, report: Path | None, backbone: str | None
) -> int:
    model = destin.load(path)
    if not hasattr(model, "classes_"):
        raise no_classes(path)
    if backbone:
        model.set_params(backbone=backbone).check()
    if report:
        inputs.check_writable(report / "report.html")
    dataset = source.for_model(model, labelled=True)
    test, part = images_to_judge(model, dataset)
    if test.labels is None:
        raise ValueError(f"{dataset.name} has no labels to check against; try destin predict")
    if unknown := unknown_classes(model, test.labels, dataset.name):
        say(f"The model never learned these classes, so they count as errors: {listing(unknown)}.")
    if (seen := model.seen_share(test)) > 0:
        say("The model was trained on some of these images, so its accuracy here flatters it.")
    elif np.isnan(seen) and dataset.test is None:
        say("A predict-only model cannot tell whether it was trained on these images.")
    correct = correct_answers(model, test)
    if as_json:
        by_class = {str(c): correct[test.labels == c].mean() for c in np.unique(test.labels)}
        scores = {
            "accuracy": correct.mean(),
            "interval": accuracy_interval(correct),
            "errors": int((~correct).sum()),
            "images": len(correct),
            "split": part,
            "skipped": len(dataset.skipped),
            "accuracy_by_class": by_class,
        }
        result(json.dumps(scores))
    else:
        result(score_line(correct, f"(the {part})"))
    if report:
        destin.write_report(model, report, test, title=path.name, page="report.html")
        say(f"Wrote {report / 'report.html'}")
    return inputs.SKIPPED if dataset.skipped else 0
