"""The estimators that c9e7fed pickled, in every kind of state. See `tests.pickled`."""

import numpy as np

from destin import Destin, LayerSpec
from tests.destin.tiny import classifier, stripes, transformer

X, y = stripes(100)
CLIPS = X[:40].reshape(10, 4, 8, 8)
RECURRENT = [LayerSpec(3, size=4, stride=2, components=4, memory=1.0, grid=2)]


def classifies(make):
    return (
        make,
        lambda model: model.predict_proba(X[90:]),
        lambda model: model.partial_fit(X[70:90], y[70:90] + 1),
    )


def transforms(make):
    return make, lambda model: model.transform(X[90:]), lambda model: model.partial_fit(X[70:90])


def used(model):
    model.predict(X[:1])
    return model


def in_a_clip():
    model = Destin("video", layers=RECURRENT).fit(CLIPS)
    model.step(X[0])
    return model


CASES = {
    "classifier": classifies(lambda: classifier().fit(X[:70], y[:70])),
    "diagonal, mirrored": classifies(
        lambda: classifier(covariance="diagonal", augment="mirror").fit(X[:70], y[:70])
    ),
    "in a round": classifies(lambda: used(classifier().partial_fit(X[:70], y[:70]))),
    "transformer": transforms(lambda: transformer().fit(X[:70])),
    "kmeans": transforms(lambda: transformer(covariance="kmeans").fit(X[:70])),
    "approx1": transforms(lambda: transformer(inverse="approx1").fit(X[:70])),
    "in a clip": (
        in_a_clip,
        lambda model: np.r_[model.step(X[1]), model.transform(CLIPS[:2]).ravel()],
        lambda model: model.partial_fit(CLIPS),
    ),
}
