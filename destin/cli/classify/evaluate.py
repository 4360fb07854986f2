"""destin evaluate"""

import json
from pathlib import Path

import numpy as np

from destin.cli import inputs
from destin.cli.classify.scoring import (
    images_to_judge,
    matches,
    predictions,
    taught_share,
    unknown_classes,
)
from destin.cli.terminal import progress, result, say
from destin.data.text import counted, listing
from destin.report.verdict import accuracy_interval
from destin.training.runner import Runner


def run(path: Path, source: inputs.Source, as_json: bool) -> int:
    model = inputs.load_classifier(path)
    dataset = source.for_model(model, labelled=True)
    test, part = images_to_judge(model, dataset)
    if test.labels is None:
        raise ValueError(f"{dataset.name} has no labels to check against; try destin predict")
    if unknown := unknown_classes(model, test.labels, dataset.name):
        say(f"The model never learned these classes, so they count as errors: {listing(unknown)}.")
    if model.predict_only and dataset.test is None:
        say("A predict-only model cannot tell whether it was trained on these images.")
    if taught_share(model, test.images):
        say("The model was trained on some of these images, so its accuracy here flatters it.")
    with progress() as report:
        correct = matches(predictions(model, test.images, Runner(), report)[0], test.labels)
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
    return inputs.SKIPPED if dataset.skipped else 0


def score_line(correct: np.ndarray, which: str) -> str:
    low, high = accuracy_interval(correct)
    return (
        f"Accuracy {correct.mean():.2%} (95% interval {low:.2%} to {high:.2%}): "
        f"{counted(int((~correct).sum()), 'error')} in {counted(len(correct), 'image')} {which}"
    )
