"""Other Gaussian classifiers on the same features. Each picks its setting on validation images."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh

from destin.threads import pieces
from experiments.destin.readouts.features import Labelled

Classifier = Callable[[np.ndarray], np.ndarray]  # from features to class numbers
EPSILONS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)  # the paper has 1e-4, for ResNet features
POOLINGS, RIDGES = (0.0, 0.5, 0.9, 1.0), (0.0, 0.001, 0.01, 0.1, 1.0)
PIECE = 5000


class Summary:
    """Class means and the pooled covariance. Neither depends on the order of a stream."""

    def __init__(self, rows: Any, labels: np.ndarray, chosen: np.ndarray) -> None:
        self.classes = np.unique(labels[chosen])
        means, scatter = [], 0.0
        for label in self.classes:
            own = rows[chosen[labels[chosen] == label]]
            means.append(own.mean(axis=0, dtype=np.float64))
            own -= means[-1].astype(np.float32)
            scatter = scatter + (own.T @ own).astype(np.float64)
        self.means, self.covariance = np.array(means), np.asarray(scatter) / len(chosen)

    def nearest_mean(self) -> Classifier:
        return self._linear(self.means.T)

    def streaming_lda(self, epsilon: float) -> Classifier:
        """Hayes and Kanan (2020), with the exact covariance that their update approximates."""
        shrunk = (1 - epsilon) * self.covariance + epsilon * np.eye(len(self.covariance))
        return self._linear(cho_solve(cho_factor(shrunk, overwrite_a=True), self.means.T))

    def _linear(self, slopes: np.ndarray) -> Classifier:
        offsets = (self.means * slopes.T).sum(axis=1) / 2
        return lambda rows: self.classes[(rows @ slopes - offsets).argmax(axis=1)]


def best(make: Callable[[Any], Classifier], settings: Iterable[Any], validation: Labelled) -> Any:
    rows, labels = validation
    return max(settings, key=lambda setting: (make(setting)(rows) == labels).mean())


def whitened_diagonal(train: Labelled, validation: Labelled, summary: Summary) -> Classifier:
    """Diagonal Gaussians on every principal component of all the training images.

    The full covariance is in the rotation, which takes a pass of its own over the labelled set.
    """
    centre = summary.means.mean(axis=0)
    between = (summary.means - centre).T @ (summary.means - centre) / len(summary.means)
    axes = eigh((summary.covariance + between).astype(np.float32), driver="evd")[1]
    means, squares = (summary.means - centre) @ axes, np.zeros_like(summary.means)
    for part in pieces(len(train[1]), PIECE):
        labels = train[1][part]
        turned = (train[0][part] - summary.means[labels].astype(np.float32)) @ axes
        squares += np.eye(len(means), dtype=np.float32)[labels].T @ np.square(turned)
    own = squares / np.bincount(train[1])[:, None]

    def on_components(setting: tuple[float, float]) -> Classifier:
        pooling, ridge = setting
        variances = (1 - pooling) * own + pooling * own.mean(axis=0) + ridge * own.mean() + 1e-12
        offsets = (means * means / variances + np.log(variances)).sum(axis=1)
        return lambda z: (
            z * z @ (1 / variances).T - 2 * z @ (means / variances).T + offsets
        ).argmin(1)

    def turn(rows: np.ndarray) -> np.ndarray:
        return (rows - centre.astype(np.float32)) @ axes

    setting = best(on_components, product(POOLINGS, RIDGES), (turn(validation[0]), validation[1]))
    return lambda rows: on_components(setting)(turn(rows))
