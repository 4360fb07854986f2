"""The classifiers, transformers and stopped runs that 3a69f21 wrote. See `tests.pickled`."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import clone

from destin import Destin, DestinClassifier, LayerSpec
from tests.destin.tiny import classifier, stripes, transformer

X, y = stripes(60, (6, 6))
CLIPS = X[:40].reshape(10, 4, 6, 6)
SMALL = [LayerSpec(3, size=3, components=4, grid=2)]
LAGGED = [LayerSpec(2, size=3, components=3, memory=2.0, lags=2, grid=2)]
SPARSE = [
    LayerSpec(3, size=3, components=3, floor=0.03, sphere=True, belief="triangle", grid=2),
    LayerSpec(2, size=2, components=3, sphere=True, belief="cosine", grid=1),
]


def answers(model, images=X[54:]):
    methods = [m for m in ("transform", "predict_proba", "score_samples") if hasattr(model, m)]
    return np.concatenate([getattr(model, method)(images).ravel() for method in methods])


def fitted(model, method="fit"):
    return (
        lambda: getattr(clone(model), method)(X[:36], y[:36]),
        answers,
        lambda model: model.partial_fit(X[36:54], y[36:54] + 1),
    )


def in_a_clip():
    model = Destin("video", layers=LAGGED).fit(CLIPS)
    model.step(X[0], learn=True)
    return model


def frame(images):
    return pd.DataFrame(images.reshape(len(images), -1)).add_prefix("pixel")


CASES = {
    f"{readout}_{covariance}": fitted(
        classifier(layers=SMALL, readout=readout, covariance=covariance)
    )
    for readout in ("ridge", "qda")
    for covariance in ("shrinkage", "diagonal", "sample", "kmeans")
} | {
    "ridge_reduced": fitted(DestinClassifier("large", layers=SPARSE, landmarks=8)),
    "qda_reduced": fitted(DestinClassifier("photo", layers=SPARSE, readout="qda")),
    "ridge_in_a_round": fitted(classifier(layers=SMALL, augment="mirror"), "partial_fit"),
    "qda_in_a_round": fitted(
        classifier(layers=SMALL, readout="qda", class_weight="balanced"), "partial_fit"
    ),
    "transformer": fitted(transformer()),
    "approx2": fitted(transformer(layers=SMALL, inverse="approx2")),
    "columns": (
        lambda: classifier(layers=SMALL, class_weight={1: 3.0}).fit(frame(X[:36]), y[:36]),
        lambda model: answers(model, frame(X[54:])),
        lambda model: model.partial_fit(frame(X[36:54]), y[36:54]),
    ),
    "clips": (
        lambda: DestinClassifier("video", layers=LAGGED, landmarks=4).fit(CLIPS, y[:10]),
        lambda model: answers(model, CLIPS[:2]),
        lambda model: model.partial_fit(CLIPS[::-1, ::-1], y[10:20]),
    ),
    "in_a_clip": (
        in_a_clip,
        lambda model: np.r_[model.step(X[1]), answers(model, CLIPS[:2])],
        lambda model: model.partial_fit(CLIPS),
    ),
}
PREDICT_ONLY = ("ridge_shrinkage", "qda_shrinkage", "qda_diagonal", "ridge_reduced")
CONTINUED = ("ridge_shrinkage", "ridge_reduced", "qda_diagonal")  # by runs with --from

# A stopped run's name: its preset, its other flags, and the step after which it stopped.
RUNS = {
    "hierarchy": ("default", (), 1),
    "encoder": ("small", ("--covariance", "diagonal"), 2),
    "ridge": ("default", (), 3),
    "solved": ("default", ("--balanced",), 4),
    "qda": ("default", ("--readout", "qda"), 3),
    "reduced": ("photo", (), 3),
}


def with_small_layers(preset):
    """A preset with all of its own settings but its layers, so that its checkpoint is small."""
    return replace(preset, layers=tuple(SPARSE if preset.reduced else SMALL))
