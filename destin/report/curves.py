"""Learning curves that come almost free with a training run."""

import math
import time

import numpy as np

from destin.data import Images, Split, stratified_indices
from destin.training.model import Model

Curve = list[tuple[int, float]]

LABEL_COUNTS = (10, 30, 100, 300, 1000)


class LikelihoodCurve:
    """Held-out log-likelihood after rounds 1, 2, 4, … of the hierarchy.

    It watches a run in the place of its `training.Checkpoints`, and counts the time that it takes.
    """

    def __init__(self, images: Images) -> None:
        self._images = images
        self._points: dict[int, float] = {}
        self.seconds = 0.0

    def restore(self) -> None:
        return None

    def offer(self, model: Model, steps: int) -> None:
        if model.encoder is None and steps.bit_count() == 1:
            self._measure(model)

    def finished(self, model: Model) -> Curve:
        """(images learned from, log-likelihood), ending with this model's."""
        self._measure(model)
        return list(self._points.items())

    def _measure(self, model: Model) -> None:
        began = time.perf_counter()
        seen = model.network.seen // math.prod(model.format.shape[:-3])
        if seen not in self._points:
            self._points[seen] = model.log_likelihood(self._images)
        self.seconds += time.perf_counter() - began


def accuracy_curve(model: Model, train: Split, test: Split) -> Curve:
    """(labels, accuracy) of read-outs fitted anew to nested parts of the training images."""
    assert train.labels is not None
    classes, codes = np.unique(train.labels, return_inverse=True)
    counts = [count for count in LABEL_COUNTS if len(classes) <= count < len(codes)]
    if not counts:
        return []
    subsets = [stratified_indices(codes, count, model.network.seed) for count in counts]
    rows = model.encoded(train.images.take(subsets[-1]))
    refit = model.readout.refitter(model.network, rows, model.encoded(test.images))
    curve = []
    for subset in subsets:
        logits = refit(np.searchsorted(subsets[-1], subset), codes[subset], len(classes))
        predicted = classes[logits.argmax(axis=1)]
        curve.append((len(subset), float(np.mean(predicted == test.labels))))
    return curve
