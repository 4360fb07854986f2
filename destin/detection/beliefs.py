"""The hierarchy's first layer at one scale of a photograph: a node, and its pooled beliefs."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from destin.detection.grids import pooled
from destin.hierarchy.frontend import BLANK, FAINT, FrontEnd
from destin.hierarchy.learning import SETTLING_DECAY, SETTLING_PASSES
from destin.hierarchy.node import Node
from destin.hierarchy.spec import LayerSpec
from seqshrink.toolkit import COVARIANCES, Gaussians

PATCH, CENTROIDS, COMPONENTS = 5, 16, 12
SPEC = LayerSpec(
    CENTROIDS, size=PATCH, centre=True, contrast=0.3, components=COMPONENTS, whitening=1.0,
    ridge=0.1, belief="softmax", temperature=0.15,
)  # fmt: skip
SAMPLES = 20_000  # patches from which a node learns


@dataclass(frozen=True)
class Scale:
    """A node that reads every `stride`-th patch of one level of the image's pyramid."""

    stride: int
    frontend: FrontEnd
    node: Node

    @classmethod
    def learned(cls, patches: np.ndarray, stride: int, covariance: str, seed: int) -> "Scale":
        frontend = FrontEnd.fit(SPEC, patches)
        values, norms = frontend.apply(patches.copy())
        values = values.compress(norms > BLANK, axis=1) if (norms > BLANK).any() else values
        empty = Gaussians.empty(
            COVARIANCES[covariance], CENTROIDS, COMPONENTS, SPEC.ridge / COMPONENTS
        )
        return cls(stride, frontend, settled(empty, values, seed))

    def beliefs(self, plane: np.ndarray, grid: tuple[int, int]) -> np.ndarray:
        """Pooled beliefs (centroids, *grid). A patch counts in proportion to its contrast."""
        patches = _patches(plane, self.stride)
        values, norms = self.frontend.apply(patches.reshape(PATCH**2, -1))
        weights = norms * norms / (norms + np.float32(FAINT))
        beliefs = self.node.believe(values, SPEC.belief, SPEC.temperature, weights)
        return pooled(beliefs.reshape(-1, *patches.shape[2:]), *grid)


def settled(empty: Gaussians, samples: np.ndarray, seed: int) -> Node:
    """A node whose centroids have competed for these columns until they lie still."""
    node = Node.seeded(empty, samples, seed)
    marks: np.ndarray = np.random.default_rng(seed).random(samples.shape[1:])
    for _ in range(SETTLING_PASSES):
        node = node.learned([node.observe(samples, marks)], SETTLING_DECAY)
    return node


def sample(plane: np.ndarray, stride: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` random patches, as columns."""
    patches = _patches(plane, stride).reshape(PATCH**2, -1)
    return patches[:, rng.permutation(patches.shape[1])[:count]]


def _patches(plane: np.ndarray, stride: int) -> np.ndarray:
    windows = sliding_window_view(np.pad(plane, PATCH // 2, "reflect"), (PATCH, PATCH))
    return windows[::stride, ::stride].transpose(2, 3, 0, 1).copy()
