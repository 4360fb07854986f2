"""A layer: nodes on a grid, from the maps below to maps of beliefs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from destin.hierarchy import geometry
from destin.hierarchy.beliefs import COSINE, cosine, raised
from destin.hierarchy.frontend import BLANK, FrontEnd, belief_weights, output_width
from destin.hierarchy.node import Evidence, Node
from destin.hierarchy.spec import MAX_NODE_INPUTS, Design, LayerSpec
from seqshrink.toolkit import Gaussians

MAX_COVARIANCE_BYTES = 2**33  # of one layer
MAX_OVERHANG = 32  # zero cells that may always be added to a side, however small the images are


@dataclass(frozen=True)
class Shape:
    """The sizes that follow from a layer's settings and from its input."""

    height: int
    width: int
    patch: int  # values in a raw patch
    spatial: int  # values after the front end
    context: int  # previous beliefs that follow them in a node's input
    nodes: int
    upward: tuple[int, int]  # the map that the layer above reads
    grid: tuple[int, int]  # the map that becomes features
    past: tuple[int, int, int] = (0, 0, 0)  # the maps of earlier inputs that `lags` keeps


def shapes(design: Design, image: Sequence[int]) -> list[Shape]:
    """Each layer's sizes for images of shape (height, width, channels)."""
    (height, width), channels = design.working_size(*image[:2]), image[2]
    if design.canvas:
        height = width = design.canvas
    result, overhang = [], max(height, width, MAX_OVERHANG)
    for index, spec in enumerate(design.layers):
        if max(2 * spec.padding, (spec.size - 1) * spec.spacing) > overhang:
            raise ValueError(
                f"layer {index + 1} would read mostly zeros: its padding, or its size and spacing, "
                f"span more than {overhang} cells"
            )
        past = (spec.changes * channels, height, width)
        height, width = geometry.positions(height, spec), geometry.positions(width, spec)
        patch = spec.size**2 * channels * (1 + spec.changes)
        context = spec.outputs if spec.recurrent else 0
        context += design.layers[index + 1].outputs if spec.feedback else 0
        spatial, nodes = output_width(spec, patch), 1 if spec.shared else height * width
        size = 8 * nodes * spec.centroids * (spatial + context) ** 2
        if patch + context > MAX_NODE_INPUTS or size > MAX_COVARIANCE_BYTES:
            raise ValueError(
                f"layer {index + 1} is too large: its nodes read {patch + context:,} values (the "
                f"limit is {MAX_NODE_INPUTS:,}) and their covariances take {size / 2**30:.1f} GiB "
                f"(the limit is {MAX_COVARIANCE_BYTES >> 30})"
            )
        upward = (-(-height // spec.pool), -(-width // spec.pool))
        grid = (min(height, spec.grid or height), min(width, spec.grid or width))
        result.append(Shape(height, width, patch, spatial, context, nodes, upward, grid, past))
        (height, width), channels = upward, spec.outputs
    return result


class Samples(NamedTuple):
    """Inputs of a layer's nodes, drawn for learning."""

    values: np.ndarray  # (width, nodes, n)
    norms: np.ndarray  # (nodes, n), as from `FrontEnd.apply`
    marks: np.ndarray  # (n,) random numbers in [0, 1)

    def of_node(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """One node's samples that are not blank, and their marks."""
        kept = self.norms[index] > BLANK
        return self.values[:, index].compress(kept, axis=1), self.marks[kept]


@dataclass(frozen=True)
class Layer:
    """A front end and its nodes: one if they share centroids, else one for each position."""

    spec: LayerSpec
    shape: Shape
    frontend: FrontEnd | None = None  # None until the layer is seeded
    nodes: tuple[Node, ...] = ()
    directions: tuple[np.ndarray, ...] = field(default=(), init=False)  # for cosine beliefs

    def __post_init__(self) -> None:
        if self.spec.belief == COSINE:
            object.__setattr__(self, "directions", tuple(map(_directions, self.nodes)))

    @property
    def prior(self) -> np.ndarray:
        """Beliefs before the first frame, as a map of one cell: uniform, or a blank patch's."""
        share = 0 if self.spec.weighted else 1 / self.spec.centroids
        return np.full((self.spec.outputs, 1, 1, 1), share, np.float32)

    def sense(
        self, below: np.ndarray, own: np.ndarray, parent: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Node inputs (width, nodes, n) and patch norms (nodes, n), given the previous beliefs."""
        spec, shape = self.spec, self.shape
        values = geometry.patches(below, spec).reshape(shape.patch, -1)
        norms = np.ones(values.shape[1], np.float32)
        if self.frontend:
            values, norms = self.frontend.apply(values)
        if shape.context:
            context = np.empty((shape.context, shape.height, shape.width, below.shape[3]), "f")
            if spec.recurrent:
                context[: len(own)] = spec.memory * own
            if spec.feedback and parent is not None:
                context[-len(parent) :] = spec.feedback * geometry.nearest(
                    parent, *context.shape[1:3]
                )
            values = np.concatenate([values, context.reshape(shape.context, -1)])
        return values.reshape(len(values), shape.nodes, -1), norms.reshape(shape.nodes, -1)

    def believe(self, values: np.ndarray, norms: np.ndarray) -> np.ndarray:
        """Maps of beliefs, from the result of `sense`."""
        parts = [self._believed(i, values[:, i], norms[i]) for i in range(len(self.nodes))]
        beliefs = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        return beliefs.reshape(self.spec.outputs, self.shape.height, self.shape.width, -1)

    def _believed(self, index: int, samples: np.ndarray, norms: np.ndarray) -> np.ndarray:
        spec = self.spec
        if spec.belief == COSINE:
            return cosine(self.directions[index], samples, spec.temperature, norms)
        totals = None
        if spec.weighted:
            totals = norms if spec.sphere else belief_weights(norms)
        return self.nodes[index].believe(samples, spec.belief, spec.temperature, totals)

    def summary(self, beliefs: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        """Beliefs averaged on a map of this size, and compressed."""
        pooled = geometry.pooled(beliefs, *size)
        return pooled if self.spec.power == 1 else raised(pooled, self.spec.power)

    def seeded(self, raw: Samples, design: Design, seed: int) -> tuple["Layer", Samples]:
        """Measure the front end and place the centroids. Also gives the samples as now sensed."""
        spec, shape = self.spec, self.shape
        patches = raw.values[: shape.patch].reshape(shape.patch, -1).copy()
        frontend = FrontEnd.fit(spec, patches)
        values, norms = frontend.apply(patches)
        values = values.reshape(shape.spatial, shape.nodes, -1)
        values = np.concatenate([values, raw.values[shape.patch :]])
        samples = Samples(values, norms.reshape(shape.nodes, -1), raw.marks)
        return Layer(spec, shape, frontend).placed(samples, design, seed), samples

    def placed(self, samples: Samples, design: Design, seed: int) -> "Layer":
        """The layer with new centroids, placed among samples that its front end has sensed."""
        spec, shape, values = self.spec, self.shape, samples.values
        options = {"shrinkage": spec.shrinkage, "target": spec.target, "inverse": design.inverse}
        kind, ridge = design.covariance_of(spec), spec.ridge / shape.spatial
        empty = Gaussians.empty(kind, spec.centroids, len(values), ridge, **options)
        nodes = []
        for index in range(shape.nodes):
            columns, _ = samples.of_node(index)
            columns = columns if columns.size else values[:, index]
            nodes.append(Node.seeded(empty, columns, (seed + index) % 2**32))
        return replace(self, nodes=tuple(nodes))

    def observe(self, samples: Samples) -> list[Evidence]:
        return [node.observe(*samples.of_node(index)) for index, node in enumerate(self.nodes)]

    def learned(self, parts: Sequence[list[Evidence]], decay: float) -> "Layer":
        """The layer after a round, given `observe` of each part of the round's images."""
        by_node = zip(self.nodes, zip(*parts, strict=True), strict=True)
        return replace(self, nodes=tuple(node.learned(found, decay) for node, found in by_node))


def _directions(node: Node) -> np.ndarray:
    """The centroids (K, p) at unit length. One without samples has no direction."""
    means = node.gaussians.means
    lengths = np.linalg.norm(means, axis=1, keepdims=True)
    return (means / np.where(lengths > 0, lengths, 1)).astype(np.float32)
