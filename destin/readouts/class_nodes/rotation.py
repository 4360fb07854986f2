"""The class nodes' inputs: standardised features, turned to put principal components first.

Nothing is dropped. The weakest directions still tell classes apart, and a rotation that was
fitted to the first classes of a stream must serve the later ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from destin.checks import FLAG, require, saved_array, whole
from destin.pca import column_means, principal_components
from destin.readouts.products import product
from destin.readouts.protocol import Tree

# Half of the sample gives the axes. Those images lie closer to them than new ones do, so the other
# half is what shows, in a small data set, how far an ordinary image lies.
SAMPLE = 6000
COMPONENTS = 600  # diagonal nodes gain from each of these; full ones need only their head
WHITENED = 30  # with `whiten`, about this many of them are brought to equal variance
FEWEST = 128  # fewer images say too little of variances and axes, and leave the features unturned
QUIET = 0.05  # of a layer's mean variance; added to each feature's, so that rare ones stay small
_LEVELS = 127
_CHEAP = 2**18  # up to this many entries, products are in float64, and one row rounds as a batch


@dataclass(frozen=True)
class Rotation:
    """features → gains · Qᵀ · (scales · (√features − mean)), for Q = H₁·H₂·…

    Each H is a Householder reflection. That is exact along any vector, so a byte for each entry
    costs a little alignment and no information.

    Pooled beliefs are skewed, and their roots are nearer to a Gaussian. Features of either sign are
    components already: they keep their values and their relative sizes.
    """

    rooted: bool
    mean: np.ndarray  # (features,)
    scales: np.ndarray  # (features,)
    reflectors: np.ndarray  # (features, components), int8: the vectors below their leading 1
    steps: np.ndarray  # (components,): what one level of each is worth
    gains: np.ndarray  # (features,)

    @classmethod
    def fit(
        cls, features: np.ndarray, blocks: Sequence[int], seed: int, whiten: bool = False
    ) -> "Rotation":
        """Fit to the features of a random sample of images."""
        rooted = bool(len(features) >= FEWEST and features.min() >= 0)
        centred = _plain(features, rooted)
        mean = column_means(centred)
        centred -= mean
        scales = _scales(centred.var(axis=0), mean, blocks, rooted)
        centred = centred[: (len(centred) + 1) // 2] * scales
        gains, count = np.ones_like(mean), min(COMPONENTS, *centred.shape)
        if len(features) < FEWEST or not centred.any():
            return cls(rooted, mean, scales, np.zeros((len(mean), 0), np.int8), gains[:0], gains)
        axes, variances = principal_components(centred, count, seed)
        if whiten:
            spreads = np.sqrt(variances)
            floor = max(spreads[min(WHITENED, count // 2)], 1e-2 * spreads[0])
            gains[:count] = floor / np.hypot(spreads, floor)
        vectors = np.tril(np.linalg.qr(axes.T, mode="raw")[0].T, -1)
        steps = np.abs(vectors).max(axis=0) / np.float32(_LEVELS)
        levels = np.rint(vectors / np.where(steps > 0, steps, 1)).astype(np.int8, order="C")
        return cls(rooted, mean, scales, levels, steps, gains)

    @property
    def width(self) -> int:
        return len(self.mean)

    def apply(self, features: np.ndarray) -> np.ndarray:
        rows = _plain(features, self.rooted)
        rows -= self.mean
        rows *= self.scales
        vectors, partners = self._factors
        if vectors.size > _CHEAP:
            rows -= product(product(rows, vectors), partners)
        else:
            rows -= rows.astype(np.float64) @ vectors @ partners
        rows *= self.gains
        return rows

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Y and T·Yᵀ, where Q = I − Y·T·Yᵀ (Schreiber and Van Loan 1989; T after Puglisi 1992)."""
        vectors = self.reflectors * self.steps.astype(np.float64)
        np.fill_diagonal(vectors, 1)
        gram = vectors.T @ vectors
        gram.flat[:: len(gram) + 1] /= 2
        partners = np.linalg.inv(np.triu(gram)) @ vectors.T
        return vectors.astype(np.float32), partners.astype(np.float32, order="C")

    def settings(self) -> dict[str, str]:
        return {"components": f"{len(self.steps):,}"}

    def state(self) -> Tree:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __getstate__(self) -> dict[str, Any]:
        return self.state()

    @classmethod
    def from_state(cls, tree: Tree, features: int) -> "Rotation":
        steps = saved_array(tree["steps"], np.float32, None)
        require("the number of components", len(steps), whole(0, features))
        require("rooted", tree["rooted"], FLAG)
        return cls(
            tree["rooted"],
            saved_array(tree["mean"], np.float32, features),
            saved_array(tree["scales"], np.float32, features),
            saved_array(tree["reflectors"], np.int8, features, len(steps)),
            steps,
            saved_array(tree["gains"], np.float32, features),
        )


def _plain(features: np.ndarray, rooted: bool) -> np.ndarray:
    """A new array, of the features or of their roots."""
    return np.copysign(np.sqrt(np.abs(features)), features) if rooted else np.array(features)


def _scales(
    variances: np.ndarray, mean: np.ndarray, blocks: Sequence[int], each: bool
) -> np.ndarray:
    """Every layer gets the same total variance and, with `each`, its features about equal ones."""
    scales = []
    for layer in np.split(variances.astype(np.float64), np.cumsum(blocks[:-1])):
        if layer.sum() <= 1e-10 * np.square(mean).sum():  # the sample shows no spread
            layer = np.full(len(layer), 1 / len(layer))
        padded = each * layer + QUIET * layer.mean()
        scales.append((padded * (layer / padded).sum() * len(blocks)) ** -0.5)
    return np.concatenate(scales).astype(np.float32)
