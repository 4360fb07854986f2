"""Judging a classifier against labels."""

import numpy as np

from destin import DestinClassifier
from destin.cli.terminal import on_terminal
from destin.data import Dataset, Split
from destin.data.text import counted, listing
from destin.report.verdict import accuracy_interval, matches

_MOSTLY = 0.3  # a share that marks a training set; the estimate is rough where it is large


def correct_answers(model: DestinClassifier, test: Split) -> np.ndarray:
    assert test.labels is not None
    records = model.set_params(verbose=on_terminal()).predict_top(test)
    return matches(np.array([record["label"] for record in records]), test.labels)


def score_line(correct: np.ndarray, which: str) -> str:
    low, high = accuracy_interval(correct)
    return (
        f"Accuracy {correct.mean():.2%} (95% interval {low:.2%} to {high:.2%}): "
        f"{counted(int((~correct).sum()), 'error')} in {counted(len(correct), 'image')} {which}"
    )


def unknown_classes(model: DestinClassifier, labels: np.ndarray, name: str) -> list[object]:
    """The labels that the model never learned. It is an error if that is all of them."""
    found = np.unique(labels)
    unknown = [label for label in found if not matches(model.classes_, label).any()]
    if len(unknown) == len(found):
        raise ValueError(
            f"{name} has the classes {listing(unknown)}, but the model knows only "
            f"{listing(model.classes_.tolist())}; choose other images with --data"
        )
    return unknown


def images_to_judge(model: DestinClassifier, dataset: Dataset) -> tuple[Split, str]:
    """The images on which to judge the model, and what to call them."""
    if dataset.test is not None:
        return dataset.test, "test split"
    divided = dataset.with_test_split()
    if divided.test is not None and isinstance(model, DestinClassifier):
        kept, held_out = (model.seen_share(s) for s in (divided.train, divided.test))
        if kept > _MOSTLY > held_out:
            return divided.test, "held-out fifth"
    return dataset.train, "whole set"
