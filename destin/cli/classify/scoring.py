"""Predictions, and judging them against labels."""

import numpy as np

from destin.cli.terminal import Report
from destin.data import Dataset, Images, Split
from destin.data.text import listing
from destin.threads import pieces
from destin.training.inference import SHARD_IMAGES, shards
from destin.training.model import Model
from destin.training.runner import Runner

_SEARCHED = 2048  # images in which to look for one that the model was trained on
_MOSTLY = 0.3  # a share that marks a training set; the estimate is rough where it is large
_SAME_ROW = 1e-4  # a squared distance, where rows of different images lie about 1 apart


def predictions(
    model: Model, images: Images, runner: Runner, report: Report
) -> tuple[np.ndarray, np.ndarray]:
    """Each image's most probable class, and its probability."""
    assert model.classes is not None
    parts = shards(Model.probabilities, model, images, runner, lambda *n: report("Predicting", *n))
    best, probability = zip(*((p.argmax(axis=1), p.max(axis=1)) for p in parts), strict=True)
    return model.classes[np.concatenate(best)], np.concatenate(probability)


def matches(predicted: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Which predictions are right. The class "7" of a model with names is the 7 of a data set."""
    if "U" in (predicted.dtype.kind, labels.dtype.kind):
        return predicted.astype(str) == labels.astype(str)
    return predicted == labels


def unknown_classes(model: Model, labels: np.ndarray, name: str) -> list[object]:
    """The labels that the model never learned. It is an error if that is all of them."""
    assert model.classes is not None
    found = np.unique(labels)
    unknown = [label for label in found if not matches(model.classes, label).any()]
    if len(unknown) == len(found):
        raise ValueError(
            f"{name} has the classes {listing(unknown)}, but the model knows only "
            f"{listing(model.classes.tolist())}; choose other images with --data"
        )
    return unknown


def images_to_judge(model: Model, dataset: Dataset) -> tuple[Split, str]:
    """The images on which to judge the model, and what to call them."""
    if dataset.test is not None:
        return dataset.test, "test split"
    divided = dataset.with_test_split()
    if divided.test is not None:
        kept, held_out = (taught_share(model, s.images) for s in (divided.train, divided.test))
        if kept > _MOSTLY > held_out:
            return divided.test, "held-out fifth"
    return dataset.train, "whole set"


def taught_share(model: Model, images: Images) -> float:
    """An estimate of the share of these images that the model was trained on.

    The read-out keeps the rows of a few hundred training images, evenly spread from the very
    first. This counts them among the first images here, against what a training set would hold.
    """
    if model.statistics is None:
        return 0.0
    probes, searched, found = model.statistics.held_out, min(len(images), _SEARCHED), 0
    for indices in pieces(searched, SHARD_IMAGES // 4):
        rows = model.encoded(images.take(indices))
        lengths = np.square(rows).sum(axis=1)[:, None] + np.square(probes).sum(axis=1)
        found += int(((lengths - 2 * rows @ probes.T).min(axis=1) < _SAME_ROW).sum())
    return found / (searched * len(probes) / max(model.statistics.count, len(images)))
