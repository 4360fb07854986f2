"""The monitor and its peers behind one interface. Each is asked for 1% false alarms.

A method takes training rows, and gives a function from a run to its alarms, for each of its modes:
"fixed" learns nothing from the run, and "live" goes on learning.
"""

import copy
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from seqshrink import StreamingMonitor
from seqshrink.calibration import threshold

RATE = 0.01
Modes = dict[str, Callable[[np.ndarray], np.ndarray]]


def monitor(train: np.ndarray, **settings: Any) -> Modes:
    with warnings.catch_warnings(action="ignore"):
        model = StreamingMonitor(RATE, **settings).fit(train)
    return {
        "fixed": lambda run: model.predict(run) < 0,
        "live": lambda run: copy.copy(model).score_and_update(run) < model.offset_,
    }


def smoothed(scores: np.ndarray, rows: int) -> np.ndarray:
    """An exponential moving average along the first axis, which starts at the first score."""
    return lfilter([1 / rows], [1, 1 / rows - 1], scores - scores[0], axis=0) + scores[0]


def pca(train: np.ndarray, variance: float, smoothing: int) -> Modes:
    """T² and Q, each with half of the rate. Their limits come from five held-out blocks too."""

    def fitted(rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        model = make_pipeline(StandardScaler(), PCA(variance, svd_solver="full")).fit(rows)

        def statistics(run: np.ndarray) -> np.ndarray:
            scores = model.transform(run)
            rest = model[0].transform(run) - model[1].inverse_transform(scores)
            t2 = (scores**2 / model[1].explained_variance_).sum(axis=1)
            return smoothed(np.log1p(np.column_stack([t2, (rest**2).sum(axis=1)])), smoothing)

        return statistics

    blocks = np.array_split(np.arange(len(train)), 5)
    held_out = np.vstack([fitted(np.delete(train, block, 0))(train[block]) for block in blocks])
    limits, whole = [threshold(scores, RATE / 2) + 1e-9 for scores in held_out.T], fitted(train)
    return {"fixed": lambda run: (whole(run) > limits).max(axis=1)}


def half_space_trees(train: np.ndarray, height: int, smoothing: int) -> Modes:
    """Its limit comes from the training rows' scores before they were learned."""
    from river.anomaly import HalfSpaceTrees

    limits: Any = {j: (column.min(), column.max() + 1e-12) for j, column in enumerate(train.T)}
    window = min(250, len(train) // 3)
    model = HalfSpaceTrees(height=height, window_size=window, limits=limits, seed=0)

    def scores(trees: Any, run: np.ndarray, learn: bool) -> np.ndarray:
        found = []
        for row in map(dict, map(enumerate, run.tolist())):
            found.append(trees.score_one(row))
            if learn:
                trees.learn_one(row)
        return np.array(found)

    limit = threshold(smoothed(scores(model, train, True)[window:], smoothing), RATE)
    return {
        "fixed": lambda run: smoothed(scores(model, run, False), smoothing) > limit,
        "live": lambda run: smoothed(scores(copy.deepcopy(model), run, True), smoothing) > limit,
    }


# Each method's candidates. The best on generated plants is the one that is reported.
METHODS: dict[str, list[partial[Modes]]] = {
    "`StreamingMonitor`": [partial(monitor)],
    "The same, diagonal": [partial(monitor, covariance="diagonal")],
    "PCA, T² and Q": [
        partial(pca, variance=variance, smoothing=smoothing)
        for variance in (0.7, 0.9, 0.97)
        for smoothing in (1, 4, 16)
    ],
    "HalfSpaceTrees": [
        partial(half_space_trees, height=height, smoothing=smoothing)
        for height in (5, 8)
        for smoothing in (1, 16)
    ],
}
