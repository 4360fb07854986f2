"""Other Gaussian classifiers on the same features. Each picks its setting on validation images."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from experiments.destin.readouts.features import Labelled

Classifier = Callable[[np.ndarray], np.ndarray]  # from features to class numbers
EPSILONS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)  # the paper has 1e-4, for ResNet features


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
