"""Learning curves that come almost free with a training run."""

import math
import time

import numpy as np

from destin.data import Images, Split, stratified_indices
from destin.readouts.ridge import Readout, Tally
from destin.training.model import Model

Curve = list[tuple[int, float]]

LABEL_COUNTS = (10, 30, 100, 300, 1000)  # even, as the width of a tally must be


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
        if model.expansion is None and steps.bit_count() == 1:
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
    rows = model.expanded(train.images.take(subsets[-1]))
    # Ridge weights lie in the span of the rows, so a basis of it makes the same fit, but small.
    basis = np.linalg.qr(rows.T)[0]
    rows, probes = rows @ basis, model.expanded(test.images) @ basis
    curve = []
    for subset in subsets:
        own = rows[np.searchsorted(subsets[-1], subset)]
        readout = Readout.solve(Tally.of(own, codes[subset], len(classes), 0))
        predicted = classes[readout.probabilities(probes).argmax(axis=1)]
        curve.append((len(subset), float(np.mean(predicted == test.labels))))
    return curve
