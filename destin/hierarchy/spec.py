"""Settings: what a layer and a network are, before they have learned anything."""

import math
from collections import ChainMap
from dataclasses import dataclass
from typing import Any

from destin.checks import FLAG, Rule, either, number, one_of, optional, require, whole
from destin.hierarchy.augmentations import AUGMENTATIONS, OFF
from destin.hierarchy.beliefs import BELIEFS, COSINE
from seqshrink.toolkit import COVARIANCES, INTENSITIES, INVERSES, TARGETS, CovarianceType

MAX_LAYERS = 16
MAX_CENTROIDS = 4096
MAX_NODE_INPUTS = 4096
MAX_LANDMARKS = 16_000
MAX_LAGS = 16
MAX_SPAN = 256  # size, spacing, stride, padding, pool and grid

ClassWeight = str | tuple[tuple[Any, float], ...] | None  # "balanced", or (label, weight) pairs


@dataclass(frozen=True)
class LayerSpec:
    """One layer of a hierarchy. Lengths count cells of the layer below, or pixels.

    Parameters
    ----------
    centroids : Gaussians in each node.
    size, spacing : A node reads size × size cells that lie `spacing` apart.
    stride, padding : The step between nodes, and the zero border around the input.
    shared : One set of centroids for all positions, or one for each.
    centre : Subtract each patch's own mean.
    contrast : Divide a patch by its norm plus this share of the typical norm, and weight its
        beliefs by its norm, so that blank patches have none. None leaves patches as they are.
    components : Keep at most this many principal components. None keeps the raw coordinates.
    whitening : Scale a component of variance v by (v + floor × mean variance)^(−whitening / 2).
    shrinkage, target : As for `seqshrink.ShrinkageUpdater`; used by shrinkage nodes only.
    ridge : Added to every variance, as a share of the mean variance of the layer's input.
    belief : "softmax" of the QDA score; DeSTIN's "inverse-distance"; "triangle", which is zero for
        centroids that score worse than average; or "cosine" to each centroid and to its opposite.
        A cosine needs `sphere` and no covariance, so its nodes are those of k-means.
    temperature : Of the softmax, or the triangle's margin, as a share of the usual gap from the
        best to the median score. For "cosine", the least cosine that is believed.
    memory, feedback : The gains on the node's own and on its parent's previous belief.
    pool : The layer above sees beliefs averaged over about pool × pool nodes.
    grid : The features are beliefs averaged on a grid × grid map. None gives every node's.
    power : Beliefs are raised to this power after they are averaged.
    floor : See `whitening`. A small one whitens fully.
    sphere : Centre the whitened patches, scale them to about unit length, and weight their beliefs
        by the length that they had.
    lags : With this many, a node's memory is of its input, and not of its belief: a patch also
        holds its last `lags` changes from frame to frame, times `memory`. The beliefs are then
        averaged over the recent frames.

    Examples
    --------
    >>> import numpy as np
    >>> from destin import Destin
    >>> layer = LayerSpec(centroids=8, size=3, grid=2)
    >>> images = np.random.default_rng(0).random((50, 12, 12))
    >>> Destin(layers=[layer]).fit_transform(images).shape  # 8 centroids on a 2×2 grid
    (50, 32)
    """

    centroids: int
    size: int = 4
    spacing: int = 1
    stride: int = 1
    padding: int = 0
    shared: bool = True
    centre: bool = False
    contrast: float | None = 0.3
    components: int | None = 32
    whitening: float = 1.0
    shrinkage: str | float = "unbiased"
    target: str = "identity"
    ridge: float = 0.1
    belief: str = "softmax"
    temperature: float = 0.15
    memory: float = 0.0
    feedback: float = 0.0
    pool: int = 2
    grid: int | None = 4
    power: float = 0.4
    floor: float = 1.0
    sphere: bool = False
    lags: int = 0

    def __post_init__(self) -> None:
        for name, rule in _LAYER_RULES.items():
            value = getattr(self, name)
            require(f"a layer's {name}", value, rule)
            if hasattr(value, "item"):  # a NumPy scalar from a parameter grid; files hold JSON
                object.__setattr__(self, name, value.item())
        if self.belief == COSINE and not (self.sphere and self.temperature < 1):
            raise ValueError(f"belief={COSINE!r} needs sphere=True and a temperature below 1")

    @property
    def outputs(self) -> int:
        """The beliefs that a node holds."""
        return 2 * self.centroids if self.belief == COSINE else self.centroids

    @property
    def changes(self) -> int:
        """How many changes of its input a node reads."""
        return self.lags if self.memory else 0

    @property
    def recurrent(self) -> bool:
        """Whether a node reads its own previous belief."""
        return bool(self.memory) and not self.lags

    @property
    def weighted(self) -> bool:
        """Whether beliefs grow with the norm of their patch, so that a blank one has none."""
        return self.sphere or self.contrast is not None


@dataclass(frozen=True)
class Design:
    """A whole network, and how much it learns from."""

    layers: tuple[LayerSpec, ...]
    max_images: int  # the hierarchy learns from at most this many images in `fit`
    landmarks: int  # nonlinear units of the read-out
    clips: bool = False
    canvas: int | None = None  # images are centred on, or reduced to, a square of this side
    scan: tuple[tuple[int, int], ...] = ((0, 0),)  # shifts that present a still image in time
    sampled: tuple[int, ...] = (-1,)  # the time steps whose beliefs are features
    covariance: str = "shrinkage"
    inverse: str = "exact"
    augment: str | None = None  # of the read-out; the hierarchy sees the images as they are
    readout: str = "ridge"  # a name in `destin.readouts.READOUTS`
    class_weight: ClassWeight = None
    max_side: int | None = None  # larger images are reduced to this, and keep their proportions
    reduced: int | None = None  # the read-out reads at most this many components of the features

    def __post_init__(self) -> None:
        require("covariance", self.covariance, one_of(COVARIANCES))
        require("inverse", self.inverse, one_of(INVERSES))
        off: Rule = (lambda value: value == OFF, f"{OFF!r} to switch a preset's off")
        require("augment", self.augment, either(optional(one_of(AUGMENTATIONS)), off))
        if self.augment == OFF:
            object.__setattr__(self, "augment", None)
        require("max_images", self.max_images, whole(1, 2**62))
        require("landmarks", self.landmarks, whole(0, MAX_LANDMARKS))
        require("the number of layers", len(self.layers), whole(1, MAX_LAYERS))
        require("canvas", self.canvas, optional(whole(1, MAX_SPAN)))
        require("max_side", self.max_side, optional(whole(1, MAX_SPAN)))
        require("reduced", self.reduced, optional(whole(1, 2**31)))
        require("the length of the scan", len(self.scan), whole(1, MAX_SPAN))
        for down, right in self.scan:
            require("a shift", down, whole(-MAX_SPAN, MAX_SPAN))
            require("a shift", right, whole(-MAX_SPAN, MAX_SPAN))
        for step in self.sampled:
            require("a sampled step", step, whole(-1, len(self.scan) - 1))
        if not 0 < len({step % len(self.scan) for step in self.sampled}) == len(self.sampled):
            raise ValueError("the sampled steps must be distinct, and at least one")
        if self.inverse != "exact" and COVARIANCES[self.covariance].structure.axes == 1:
            raise ValueError(
                f"inverse={self.inverse!r} needs a full covariance; "
                f"covariance={self.covariance!r} has none to invert"
            )
        if self.layers[-1].feedback:
            raise ValueError("the top layer has no parent, so its feedback must be 0")

    @property
    def merges_views(self) -> bool:
        """Whether an image's views are averaged as features, and not as the read-out's rows.

        Wide features are costly to encode, and their mean has half as many components to keep.
        """
        return self.reduced is not None

    def covariance_of(self, spec: LayerSpec) -> CovarianceType:
        """The model of a layer's centroids."""
        return COVARIANCES["kmeans" if spec.belief == COSINE else self.covariance]

    def working_size(self, height: int, width: int) -> tuple[int, int]:
        """The size to which `max_side` brings an image."""
        scale = min((self.max_side or math.inf) / max(height, width), 1)
        return max(round(height * scale), 1), max(round(width * scale), 1)


_LAYER_RULES: dict[str, Rule] = {
    "centroids": whole(1, MAX_CENTROIDS),
    "size": whole(1, MAX_SPAN),
    "spacing": whole(1, MAX_SPAN),
    "stride": whole(1, MAX_SPAN),
    "padding": whole(0, MAX_SPAN),
    "shared": FLAG,
    "centre": FLAG,
    "contrast": optional(number(1e-3, 1e3)),
    "components": optional(whole(1, MAX_NODE_INPUTS)),
    "whitening": number(0, 1),
    "shrinkage": either(one_of(INTENSITIES), number(0, 1)),
    "target": one_of(TARGETS),
    "ridge": number(1e-6, 1e3),
    "belief": one_of(ChainMap[str, Any]({COSINE: None}, BELIEFS)),  # a view: the table may grow
    "temperature": number(1e-3, 1e3),
    "memory": number(0, 100),
    "feedback": number(0, 100),
    "pool": whole(1, MAX_SPAN),
    "grid": optional(whole(1, MAX_SPAN)),
    "power": number(0.01, 1),
    "floor": number(1e-4, 1e3),
    "sphere": FLAG,
    "lags": whole(0, MAX_LAGS),
}
