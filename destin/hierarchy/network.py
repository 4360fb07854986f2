"""The hierarchy: layers that run bottom-up, one time step after another."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from destin.hierarchy import geometry, motion
from destin.hierarchy.layer import Layer, Samples, shapes
from destin.hierarchy.node import Evidence
from destin.hierarchy.spec import Design
from destin.threads import map_chunks, serial_blas

ROUND_IMAGES = 500  # the centroids move once in this many images
ROUND_VALUES = 2**24  # or sooner, once the images hold this many values
CHUNK_VALUES = 2**19  # a node's inputs and beliefs for one chunk should stay in the cache
LARGEST_CHUNK = 128
WIDE_CHUNK = 8  # wide layers overflow the cache anyway, and pooling is slow on fewer images
SAMPLES_PER_FRAME = 24  # a node learns from at most this many patches of a frame
SEED_FACTOR = 3  # and from this many times more in the first round
SETTLING_PASSES = 5  # over the first round, in which
SETTLING_DECAY = 0.01  # each pass all but replaces the one before
FEEDBACK_PASSES = 2  # then for all layers together, once every parent has beliefs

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
    """Layers and the count of what they have seen. Learning returns a new network.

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
        return min(max(CHUNK_VALUES // per_image, least, 1), LARGEST_CHUNK)

    @property
    def state_shapes(self) -> list[tuple[int, ...]]:
        """Of the arrays in the `Step.state` of one clip."""
        maps = [(x.spec.outputs, x.shape.height, x.shape.width) for x in self.layers]
        pasts = [layer.shape.past for layer in self.layers if layer.spec.changes]
        return [(*sides, 1) for sides in maps + [(1, 1, 1)] * bool(pasts) + pasts]

    def features(self, images: np.ndarray) -> np.ndarray:
        """Pooled beliefs (n, features) at the sampled time steps, for one chunk."""
        sampled = [step % self._duration(images) for step in self.design.sampled]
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
        if self._lead_in:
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
    def _lead_in(self) -> int:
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

    def _duration(self, images: np.ndarray) -> int:
        return images.shape[1] if self.design.clips else len(self.design.scan)

    def offsets(self, count: int) -> np.ndarray:
        """A random number for each image of the next round, which picks its patches.

        They belong to the images, so a round learns the same however it is split among workers.
        """
        return np.random.default_rng([self.seed, self.seen]).random(count)

    def sample(self, images: np.ndarray, offsets: np.ndarray, factor: int = 1) -> list[Samples]:
        """Inputs of each layer, evenly spread over the positions and time steps of each image."""
        *lower, top = self.layers
        read = top.spec.recurrent or (lower and lower[-1].spec.feedback)
        # Only the top layer's inputs are wanted, unless a later step reads its beliefs.
        network = self if read else self._with(len(lower), replace(top, nodes=()))

        def of_chunk(chunk: np.ndarray) -> list[Samples]:
            return network._sample_chunk(images[chunk], offsets[chunk], factor)

        return _joined(map_chunks(of_chunk, len(images), self.chunk))

    def _sample_chunk(self, images: np.ndarray, offsets: np.ndarray, factor: int) -> list[Samples]:
        frames = images.shape[1] if self.design.clips else 1
        found: list[list[Samples]] = []
        skipped = min(self._lead_in, self._duration(images) - 1)
        for time, step in enumerate(islice(self.run(images), skipped, None)):
            found.append([])
            for values, norms in step.inputs:
                places = norms.shape[1] // len(images)
                slots = places * (self._duration(images) - skipped)
                count = min(factor * min(SAMPLES_PER_FRAME * frames, -(-slots // 4)), slots)
                turns = offsets[:, None] + np.arange(count)
                times, spots = np.divmod((turns * (slots / count)).astype(int) % slots, places)
                now = times == time
                columns = spots[now] * len(images) + now.nonzero()[0]
                marks = turns[now] * _MIXER % 1
                found[-1].append(Samples(values[..., columns], norms[:, columns], marks))
        return _joined(found)

    def observe(self, images: np.ndarray, offsets: np.ndarray) -> list[list[Evidence]]:
        """What part of a round has to teach each node of each layer."""
        with serial_blas():
            return list(map(Layer.observe, self.layers, self.sample(images, offsets)))

    def learned(self, parts: Sequence[list[list[Evidence]]], frames: int) -> "Network":
        """The network after a round of this many frames, given `observe` of each of its parts.

        A frame's weight grows as the square of its place in the stream. So the statistics of
        immature layers fade, while the effective sample size still grows without bound.
        """
        seen = self.seen + frames
        return replace(self._absorbed(parts, (self.seen / seen) ** 2), seen=seen)

    def _absorbed(self, parts: Sequence[list[list[Evidence]]], decay: float) -> "Network":
        by_layer = zip(self.layers, zip(*parts, strict=True), strict=True)
        with serial_blas():
            layers = tuple(layer.learned(found, decay) for layer, found in by_layer)
        return replace(self, layers=layers)

    def after(self, images: np.ndarray) -> "Network":
        """The network after one round on these images, on this machine."""
        if not self.seen:
            return self._started(images)
        evidence = self.observe(images, self.offsets(len(images)))
        return self.learned([evidence], math.prod(images.shape[:-3]))

    def _started(self, images: np.ndarray) -> "Network":
        """The first round: seed and settle one layer after another, then their feedback."""
        network = replace(self, layers=tuple(Layer(old.spec, old.shape) for old in self.layers))
        offsets = self.offsets(len(images))
        with serial_blas():
            for index in range(len(network.layers)):
                network = network._settled(index, images, offsets)
        if any(layer.spec.feedback for layer in self.layers):
            for _ in range(FEEDBACK_PASSES):
                network = network._absorbed([network.observe(images, offsets)], SETTLING_DECAY)
        # Images without any contrast give no scale, so the next round starts afresh.
        return replace(network, seen=math.prod(images.shape[:-3]) if np.ptp(images) else 0)

    def _settled(self, index: int, images: np.ndarray, offsets: np.ndarray) -> "Network":
        """The network with its next layer seeded and settled.

        A recurrent layer reads its own beliefs, so its samples change with every pass. It has
        to settle on them before the layer above measures its front end.
        """
        raw = self.sample(images, offsets, SEED_FACTOR)[index]
        layer, samples = self.layers[index].seeded(raw, self.design, self.seed + 7919 * index)
        for _ in range(SETTLING_PASSES):
            if layer.spec.recurrent:
                samples = self._with(index, layer).sample(images, offsets)[index]
            layer = layer.learned([layer.observe(samples)], SETTLING_DECAY)
        return self._with(index, layer)

    def _with(self, index: int, layer: Layer) -> "Network":
        return replace(self, layers=(*self.layers[:index], layer, *self.layers[index + 1 :]))

    def log_likelihood(self, images: np.ndarray) -> tuple[float, int]:
        """The total log-density of a fixed sample of first-layer patches, and their number."""
        layer = self.layers[0]
        assert layer.frontend is not None
        offsets = np.arange(len(images)) * _MIXER % 1
        samples = self.sample(images, offsets)[0]
        densities = np.concatenate(
            [node.log_likelihood(samples.of_node(i)[0]) for i, node in enumerate(layer.nodes)]
        )
        return float((densities + layer.frontend.log_volume).sum()), len(densities)


_MIXER = 1000 * math.sqrt(2)  # multiples of an irrational number, modulo 1, spread evenly


def round_size(image_shape: Sequence[int]) -> int:
    return min(max(ROUND_VALUES // math.prod(image_shape), 1), ROUND_IMAGES)


def _joined(parts: Sequence[list[Samples]]) -> list[Samples]:
    """Concatenate the samples of each layer."""
    return [
        Samples(*(np.concatenate(arrays, axis=-1) for arrays in zip(*layer, strict=True)))
        for layer in zip(*parts, strict=True)
    ]
