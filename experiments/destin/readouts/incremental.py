"""Few images, new classes and sorted streams, through the estimator's own methods."""

from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from destin import Destin, DestinClassifier
from experiments.destin.readouts import peers
from experiments.destin.readouts.features import first_of_each_class
from experiments.destin.readouts.fitted import Top
from experiments.harness import labels_of, subset, train_and_test

SHOTS, NEW_IMAGES, NEW_CLASSES = (1, 2, 5), (1, 5, 20), (7, 8, 9)
TEST_IMAGES, OLD_IMAGES, STREAM_IMAGES = 1000, 2000, 12_000


def few_images(source: str, draw: int) -> dict[str, list[float]]:
    """`default`, whose hierarchy sees nothing but these images."""
    train, test = train_and_test(source)
    test, found = subset(test, TEST_IMAGES, draw), dict[str, list[float]]()
    for shots in SHOTS:
        few = train.take(first_of_each_class(labels_of(train), shots, draw))
        hierarchy, labels = Destin(random_state=draw).fit(few), labels_of(few)
        rows, new, answers = hierarchy.transform(few), hierarchy.transform(test), {}
        for kind in ("shrinkage", "diagonal", "ridge"):
            top, chosen = Top.of(hierarchy, kind), np.arange(len(rows))
            encoder = top.encoder(rows, chosen)
            refit = top.readout.refitter(top.network, encoder.apply(rows), encoder.apply(new))
            answers[kind] = refit(chosen, labels, labels.max() + 1).argmax(axis=1)
        answers["nearest mean"] = peers.Summary(rows, labels, chosen).nearest_mean()(new)
        for name, answer in answers.items():
            found.setdefault(name, []).append(float(np.mean(answer == labels_of(test))))
    return found


def new_class(source: str, label: int) -> dict[str, Any]:
    """`small`: how unfamiliar one class is, then its recall and the others' as its images come."""
    train, test = train_and_test(source)
    test, found = subset(test, TEST_IMAGES), dict[str, Any]()
    is_new, truth = labels_of(train) == label, labels_of(test)
    old = subset(train.take(np.flatnonzero(~is_new)), OLD_IMAGES)
    batches = np.split(np.flatnonzero(is_new), NEW_IMAGES)[:-1]
    for readout in ("qda", "ridge"):
        model = DestinClassifier("small", readout=readout).fit(old)
        if readout == "qda":
            found["auroc"] = roc_auc_score(truth != label, model.score_samples(test))
        right = [model.partial_fit(train.take(rows)).predict(test) == truth for rows in batches]
        found[readout] = [[ok[truth == label].mean(), ok[truth != label].mean()] for ok in right]
    return found


def sorted_stream(source: str) -> dict[str, float]:
    """`small`, whose hierarchy sees only the first class and two thirds of the second."""
    train, test = train_and_test(source)
    train, model = subset(train, STREAM_IMAGES), DestinClassifier("small", readout="qda")
    for label in np.unique(labels_of(train)):
        model.partial_fit(train.take(np.flatnonzero(labels_of(train) == label)))
    return {"class after class": model.score(test), "together": model.fit(train).score(test)}
