"""The hierarchy: layers that run bottom-up, one time step after another."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from destin.hierarchy import geometry, motion
from destin.hierarchy.layer import Layer, shapes
from destin.hierarchy.spec import Design

ROUND_IMAGES = 500  # the centroids move once in this many images
ROUND_VALUES = 2**24  # or sooner, once the images hold this many values
CHUNK_VALUES = 2**19  # a node's inputs and beliefs for one chunk should stay in the cache
LARGEST_CHUNK = 128
LANES = 16  # images lie along the SIMD lanes, so a chunk should fill them
WIDE_CHUNK = 8  # wide layers overflow the cache anyway, and pooling is slow on fewer images

Beliefs = list[np.ndarray]  # one map for each layer


class Step(NamedTuple):
    """One time step: what each layer sensed, and what it then believed."""

    inputs: list[tuple[np.ndarray, np.ndarray]]
    beliefs: Beliefs
    recalled: list[np.ndarray]  # a clock and the recent inputs, for the layers with `lags`

    @property
    def state(self) -> list[np.ndarray]:
        """All that the next step needs."""
        return self.beliefs + self.recalled


@dataclass(frozen=True)
class Network:
    """Layers and the count of what they have seen. `learning` returns a new network.

    Methods take float32 images (n, h, w, c), or clips (n, frames, h, w, c).
    """

    design: Design
    layers: tuple[Layer, ...]
    seed: int
    seen: int = 0  # frames; a still image counts as one

    @classmethod
    def blank(cls, design: Design, image_shape: Sequence[int], seed: int) -> "Network":
        sizes = shapes(design, image_shape[-3:])
        return cls(design, tuple(map(Layer, design.layers, sizes)), seed)

    @property
    def maps(self) -> list[tuple[int, int]]:
        """The beliefs and the cells that make up each of the `blocks`."""
        sides = [(layer.spec.outputs, math.prod(layer.shape.grid)) for layer in self.layers]
        return sides * len(self.design.sampled)

    @property
    def blocks(self) -> list[int]:
        """The number of features of each layer, in the order in which they are given."""
        return [beliefs * cells for beliefs, cells in self.maps]

    @property
    def chunk(self) -> int:
        """How many images go through the layers together."""
        per_image = max(
            shape.height * shape.width // shape.nodes * (shape.patch + shape.context + spec.outputs)
            for spec, shape in ((layer.spec, layer.shape) for layer in self.layers)
        )
        least = min(WIDE_CHUNK, ROUND_VALUES // per_image) if self.design.reduced else 1
        if (fitting := CHUNK_VALUES // per_image) >= LANES // 2:
            fitting = round(fitting / LANES + 0.25) * LANES
        return min(max(fitting, least, 1), LARGEST_CHUNK)

    @property
    def state_shapes(self) -> list[tuple[int, ...]]:
        """Of the arrays in the `Step.state` of one clip."""
        maps = [(x.spec.outputs, x.shape.height, x.shape.width) for x in self.layers]
        pasts = [layer.shape.past for layer in self.layers if layer.spec.changes]
        return [(*sides, 1) for sides in maps + [(1, 1, 1)] * bool(pasts) + pasts]

    def features(self, images: np.ndarray) -> np.ndarray:
        """Pooled beliefs (n, features) at the sampled time steps, for one chunk."""
        sampled = [step % self.duration(images) for step in self.design.sampled]
        steps = enumerate(self.run(images))
        return np.hstack([self.flatten(step.beliefs) for time, step in steps if time in sampled])

    def flatten(self, state: list[np.ndarray]) -> np.ndarray:
        """The features (n, ·) of one time step: by layer, then centroid, row and column."""
        pairs = zip(self.layers, state[: len(self.layers)], strict=True)
        parts = [layer.summary(found, layer.shape.grid) for layer, found in pairs]
        return np.concatenate([part.reshape(-1, part.shape[3]) for part in parts]).T

    def run(self, images: np.ndarray, state: list[np.ndarray] | None = None) -> Iterator[Step]:
        """Every time step, from the given `Step.state` or from each layer's prior."""
        beliefs, recalled = (state or [])[: len(self.layers)], (state or [])[len(self.layers) :]
        for frame in self._frames(images):
            step = self._step(frame, beliefs, recalled)
            _, beliefs, recalled = step
            yield step

    def _step(self, below: np.ndarray, previous: Beliefs, recalled: list[np.ndarray]) -> Step:
        """Go up the layers, as far as the first one that is not seeded yet."""
        step = Step([], [], [])
        before = previous + [layer.prior for layer in self.layers[len(previous) :]]
        age, pasts = (recalled[0].item() if recalled else 0), iter(recalled[1:])
        if self.lead_in:
            step.recalled.append(motion.clock(age + 1))
        for index, layer in enumerate(self.layers):
            if index:
                child = self.layers[index - 1]
                below = child.summary(step.beliefs[-1], child.shape.upward)
            if layer.spec.changes:
                below, past = motion.with_changes(below, next(pasts, None), layer.spec)
                step.recalled.append(past)
            step.inputs.append(layer.sense(below, *before[index : index + 2]))
            if not layer.nodes:
                break
            beliefs = layer.believe(*step.inputs[-1])
            if layer.spec.changes:
                beliefs = motion.averaged(beliefs, before[index], age - layer.spec.changes)
            step.beliefs.append(beliefs)
        return step

    @property
    def lead_in(self) -> int:
        """The time steps that pass before every node has all the changes that it reads."""
        return max(spec.changes for spec in self.design.layers)

    def _frames(self, images: np.ndarray) -> Iterator[np.ndarray]:
        if self.design.clips:
            return (self._maps(images[:, time]) for time in range(images.shape[1]))
        still = self._maps(images)
        if side := self.design.canvas:
            still = geometry.pooled(still, min(still.shape[1], side), min(still.shape[2], side))
            still = geometry.centred(still, side, side)
        return (geometry.shifted(still, *shift) for shift in self.design.scan)

    def _maps(self, images: np.ndarray) -> np.ndarray:
        size = self.design.working_size(*images.shape[1:3])
        return geometry.pooled(geometry.to_maps(images), *size)

    def duration(self, images: np.ndarray) -> int:
        return images.shape[1] if self.design.clips else len(self.design.scan)


def round_size(image_shape: Sequence[int]) -> int:
    return min(max(ROUND_VALUES // math.prod(image_shape), 1), ROUND_IMAGES)
