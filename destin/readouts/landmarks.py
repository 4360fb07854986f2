"""The read-out's inputs: standardised features, and their likeness to landmark images.

The likeness units let a least-squares fit draw curved boundaries. They need no labels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from destin.checks import saved_array, saved_positive
from destin.pca import column_means, principal_components
from destin.readouts.products import product
from destin.readouts.protocol import Tree

COMPONENTS = 400  # likeness is measured in this many principal components,
WHITENED = 30  # of which about this many are brought to equal variance
LEAST_IMAGES = 2000  # to fit the expansion to, where there are as many


@dataclass(frozen=True)
class Expansion:
    """features → [standardised features, max(cosine to each landmark, 0)², constants]."""

    mean: np.ndarray  # (features,)
    scales: np.ndarray  # (features,) every layer gets the same total variance
    projection: np.ndarray  # (features, components)
    landmarks: np.ndarray  # (components, landmarks), of unit length
    likeness_mean: np.ndarray  # (landmarks,)
    likeness_scale: float

    @classmethod
    def fit(
        cls, features: np.ndarray, blocks: Sequence[int], landmarks: int, seed: int
    ) -> "Expansion":
        """Fit to the features of a random sample of images. The first ones become landmarks."""
        mean = column_means(features)
        centred = features - mean
        totals = np.add.reduceat(centred.var(axis=0), np.cumsum([0, *blocks[:-1]]))
        totals[totals <= 1e-10 * np.square(mean).sum()] = 1
        scales = np.repeat((totals * len(blocks)) ** -0.5, blocks).astype(np.float32)
        centred *= scales
        none = np.zeros((0, 0), np.float32)
        if not landmarks or not centred.any():
            return cls(mean, scales, none.reshape(len(mean), 0), none, none.ravel(), 1.0)
        count = min(COMPONENTS, *centred.shape)
        axes, variances = principal_components(centred, count, seed)
        spreads = np.sqrt(variances)
        floor = max(spreads[min(WHITENED, count // 2)], 1e-3 * spreads[0])
        projection = np.ascontiguousarray(axes.T / np.hypot(spreads, floor), np.float32)
        points = np.ascontiguousarray(_unit(centred[:landmarks] @ projection).T)
        plain = cls(mean, scales, projection, points, np.zeros(points.shape[1], np.float32), 1.0)
        likeness = plain._likeness(centred[:LEAST_IMAGES])
        scale = float(likeness.var(axis=0).sum() or 1) ** -0.5
        return replace(plain, likeness_mean=likeness.mean(axis=0), likeness_scale=scale)

    @property
    def width(self) -> int:
        """With one or two constants for the intercept: the read-out's storage needs it even."""
        return (len(self.mean) + len(self.likeness_mean)) // 2 * 2 + 2

    def apply(self, features: np.ndarray) -> np.ndarray:
        out = np.ones((len(features), self.width), np.float32)
        split = len(self.mean)
        out[:, :split] = standard = (features - self.mean) * self.scales
        out[:, split : split + len(self.likeness_mean)] = self._likeness(standard)
        return out

    def settings(self) -> dict[str, str]:
        return {"landmarks": f"{len(self.likeness_mean):,}"}

    def state(self) -> Tree:
        return dict(vars(self))

    @classmethod
    def from_state(cls, tree: Tree, features: int) -> "Expansion":
        projection = saved_array(tree["projection"], np.float32, features, None)
        landmarks = saved_array(tree["landmarks"], np.float32, projection.shape[1], None)
        return cls(
            saved_array(tree["mean"], np.float32, features),
            saved_array(tree["scales"], np.float32, features),
            projection,
            landmarks,
            saved_array(tree["likeness_mean"], np.float32, landmarks.shape[1]),
            saved_positive(tree["likeness_scale"]),
        )

    def _likeness(self, standard: np.ndarray) -> np.ndarray:
        likeness = product(_unit(product(standard, self.projection)), self.landmarks)
        np.square(np.maximum(likeness, 0, out=likeness), out=likeness)
        likeness -= self.likeness_mean
        likeness *= np.float32(self.likeness_scale)
        return likeness


def _unit(rows: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
