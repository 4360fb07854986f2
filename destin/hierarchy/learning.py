"""How a network learns: in rounds, from a sample of each image's patches, without labels."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from destin.hierarchy.layer import Layer, Samples
from destin.hierarchy.network import Network
from destin.hierarchy.node import Evidence
from destin.threads import map_chunks, serial_blas

SAMPLES_PER_FRAME = 24  # a node learns from at most this many patches of a frame
SEED_FACTOR = 3  # and from this many times more in the first round
SETTLING_PASSES = 5  # over the first round, in which
SETTLING_DECAY = 0.01  # each pass all but replaces the one before
FEEDBACK_PASSES = 2  # then for all layers together, once every parent has beliefs
_MIXER = 1000 * math.sqrt(2)  # multiples of an irrational number, modulo 1, spread evenly

Observed = list[list[Evidence]]  # by layer and node


def after_round(network: Network, images: np.ndarray) -> Network:
    """The network after one round on these images, on this machine."""
    if not network.seen:
        return _first_round(network, images)
    observed = observe(network, images, round_offsets(network, len(images)))
    return updated(network, [observed], math.prod(images.shape[:-3]))


def round_offsets(network: Network, count: int) -> np.ndarray:
    """A random number for each image of the next round, which picks its patches.

    They belong to the images, so a round learns the same however it is split among workers.
    """
    return np.random.default_rng([network.seed, network.seen]).random(count)


def observe(network: Network, images: np.ndarray, offsets: np.ndarray) -> Observed:
    """Each node's sufficient statistics for part of a round."""
    with serial_blas():
        return list(map(Layer.observe, network.layers, sample(network, images, offsets)))


def updated(network: Network, parts: Sequence[Observed], frames: int) -> Network:
    """The network after a round of this many frames, given `observe` of each of its parts.

    A frame's weight grows as the square of its place in the stream. So the statistics of
    immature layers fade, while the effective sample size still grows without bound.
    """
    seen = network.seen + frames
    return replace(_absorbed(network, parts, (network.seen / seen) ** 2), seen=seen)


def sample(
    network: Network, images: np.ndarray, offsets: np.ndarray, factor: int = 1
) -> list[Samples]:
    """Inputs of each layer, evenly spread over the positions and time steps of each image."""
    *lower, top = network.layers
    # Only the top layer's inputs are wanted, unless a later step reads its beliefs.
    if not (top.spec.recurrent or (lower and lower[-1].spec.feedback)):
        network = _with_layer(network, len(lower), replace(top, nodes=()))

    def of_chunk(chunk: np.ndarray) -> list[Samples]:
        return _sample_chunk(network, images[chunk], offsets[chunk], factor)

    return _joined(map_chunks(of_chunk, len(images), network.chunk))


def log_likelihood(network: Network, images: np.ndarray) -> tuple[float, int]:
    """The total log-density of a fixed sample of first-layer patches, and their number."""
    layer = network.layers[0]
    assert layer.frontend is not None
    samples = sample(network, images, np.arange(len(images)) * _MIXER % 1)[0]
    densities = np.concatenate(
        [node.log_likelihood(samples.of_node(i)[0]) for i, node in enumerate(layer.nodes)]
    )
    return float((densities + layer.frontend.log_volume).sum()), len(densities)


def _sample_chunk(
    network: Network, images: np.ndarray, offsets: np.ndarray, factor: int
) -> list[Samples]:
    frames, duration = images.shape[1] if network.design.clips else 1, network.duration(images)
    found: list[list[Samples]] = []
    skipped = min(network.lead_in, duration - 1)
    for time, step in enumerate(islice(network.run(images), skipped, None)):
        found.append([])
        for values, norms in step.inputs:
            places = norms.shape[1] // len(images)
            slots = places * (duration - skipped)
            count = min(factor * min(SAMPLES_PER_FRAME * frames, -(-slots // 4)), slots)
            turns = offsets[:, None] + np.arange(count)
            times, spots = np.divmod((turns * (slots / count)).astype(int) % slots, places)
            now = times == time
            columns = spots[now] * len(images) + now.nonzero()[0]
            marks = turns[now] * _MIXER % 1
            found[-1].append(Samples(values[..., columns], norms[:, columns], marks))
    return _joined(found)


def _joined(parts: Sequence[list[Samples]]) -> list[Samples]:
    """Concatenate the samples of each layer."""
    return [
        Samples(*(np.concatenate(arrays, axis=-1) for arrays in zip(*layer, strict=True)))
        for layer in zip(*parts, strict=True)
    ]


def _absorbed(network: Network, parts: Sequence[Observed], decay: float) -> Network:
    by_layer = zip(network.layers, zip(*parts, strict=True), strict=True)
    with serial_blas():
        layers = tuple(layer.learned(found, decay) for layer, found in by_layer)
    return replace(network, layers=layers)


def _first_round(network: Network, images: np.ndarray) -> Network:
    """Seed and settle one layer after another, and then their feedback."""
    network = replace(network, layers=tuple(Layer(old.spec, old.shape) for old in network.layers))
    offsets = round_offsets(network, len(images))
    with serial_blas():
        for index in range(len(network.layers)):
            network = _settled(network, index, images, offsets)
    if any(layer.spec.feedback for layer in network.layers):
        for _ in range(FEEDBACK_PASSES):
            network = _absorbed(network, [observe(network, images, offsets)], SETTLING_DECAY)
    # Images without any contrast give no scale, so the next round starts afresh.
    return replace(network, seen=math.prod(images.shape[:-3]) if np.ptp(images) else 0)


def _settled(network: Network, index: int, images: np.ndarray, offsets: np.ndarray) -> Network:
    """The network with its next layer seeded and settled.

    A recurrent layer reads its own beliefs, so its samples change with every pass. It has
    to settle on them before the layer above fits its front end.
    """
    raw = sample(network, images, offsets, SEED_FACTOR)[index]
    layer, samples = network.layers[index].seeded(raw, network.design, network.seed + 7919 * index)
    for _ in range(SETTLING_PASSES):
        if layer.spec.recurrent:
            samples = sample(_with_layer(network, index, layer), images, offsets)[index]
        layer = layer.learned([layer.observe(samples)], SETTLING_DECAY)
    return _with_layer(network, index, layer)


def _with_layer(network: Network, index: int, layer: Layer) -> Network:
    return replace(network, layers=(*network.layers[:index], layer, *network.layers[index + 1 :]))
