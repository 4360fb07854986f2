"""Classes one after another, through `partial_fit`. The hierarchy sees only the first of them."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from destin import DestinClassifier
from destin.data import Split
from experiments.destin.readouts import peers
from experiments.destin.readouts.fitted import outcome
from experiments.harness import labels_of, subset, train_and_test, train_and_validation

# `small` learns its hierarchy from 2,000 images: of these, as `default` does of 60,000, that is
# the first class and two thirds of the second.
SMALL_IMAGES, VALIDATION_IMAGES = 12_000, 2000


def small(source: str, seed: int) -> dict[str, Any]:
    """Also the accuracy on the classes so far, beside two peers on the stream's own features."""
    train, validation = train_and_validation(source)
    train, validation = subset(train, SMALL_IMAGES, seed), subset(validation, VALIDATION_IMAGES)
    test, labels = train_and_test(source)[1], labels_of(train)
    truth, model = labels_of(test), DestinClassifier("small", readout="qda", random_state=seed)
    together = model.fit(train.images, labels).predict(test.images) == truth
    model, stages = DestinClassifier("small", readout="qda", random_state=seed), []
    for label in np.unique(labels):
        stages.append(_taught(model, train, label)._learner)
    rows, held, tested = (model.transform(split.images) for split in (train, validation, test))
    summary = peers.Summary(rows, labels, np.arange(len(labels)))
    epsilon = peers.best(summary.streaming_lda, peers.EPSILONS, (held, labels_of(validation)))
    curves: dict[str, list[float]] = {"class nodes": [], "streaming LDA": [], "nearest mean": []}
    for last, stage in enumerate(stages[1:], 1):
        summary, seen = peers.Summary(rows, labels, np.flatnonzero(labels <= last)), truth <= last
        now: Any = stage.current
        answers = (
            now.predictor.logits(now.encoder.apply(tested[seen])).argmax(axis=1),
            summary.streaming_lda(epsilon)(tested[seen]),
            summary.nearest_mean()(tested[seen]),
        )
        for curve, answer in zip(curves.values(), answers, strict=True):
            curve.append(round(float((answer == truth[seen]).mean()), 4))
    return {"together": outcome(together), "stream": outcome(answers[0] == truth)} | curves


def default(source: str, seed: int) -> dict[str, Any]:
    """All training images. It also gives the sizes of the model's files, in bytes."""
    (train, test), model = (
        train_and_test(source),
        DestinClassifier(readout="qda", random_state=seed),
    )
    for label in np.unique(labels_of(train)):
        _taught(model, train, label)
    with tempfile.TemporaryDirectory() as folder:
        sizes = {}
        for name, predict_only in (("file", False), ("predict_only_file", True)):
            model.save(Path(folder, name), predict_only=predict_only)
            sizes[name] = Path(folder, name).stat().st_size
    return sizes | outcome(model.predict(test.images) == labels_of(test))


def _taught(model: DestinClassifier, train: Split, label: int) -> DestinClassifier:
    own = train.take(np.flatnonzero(labels_of(train) == label))
    return model.partial_fit(own.images, own.labels)
