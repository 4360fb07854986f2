"""How well one node models patches, when each kind of node has the ridge that suits it best.

The presets' ridge is chosen for accuracy, and is too wide for a density. Here every kind tries the
same ridges on validation patches, and the winner is scored on test patches. The training patches
are drawn from many images, and all kinds share one front end. The estimators offer neither a single
node nor a fixed front end, so this script works below them.
"""

from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from destin import Destin
from destin.data import Split
from destin.hierarchy.layer import Samples
from destin.hierarchy.learning import SETTLING_DECAY, SETTLING_PASSES, sample
from destin.hierarchy.network import Network
from destin.hierarchy.node import Node
from experiments.harness import (
    DATA_SETS,
    Results,
    data_parser,
    preset_layers,
    subset,
    train_and_test,
    train_and_validation,
)

KINDS = ("shrinkage", "diagonal", "sample", "kmeans")
SEEDS = (0, 1, 2)
RIDGES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
PATCH_SIZES = (3, 6)
CENTROIDS = 32
SAMPLES_PER_CENTROID = (2, 8, 32, 128, 512)
CENTROID_COUNTS = (2, 8, 32, 128)
# Cases: how many centroids learn from how many patches.
BY_SAMPLES = [(CENTROIDS, CENTROIDS * samples) for samples in SAMPLES_PER_CENTROID]
BY_CENTROIDS = [(centroids, BY_SAMPLES[-1][1]) for centroids in CENTROID_COUNTS]
HELD_OUT_PATCHES = 10_000


@cache
def network_of(source: str, size: int) -> Network:
    """The first layer of `small`, with patches of this size. Only its front end is kept."""
    layer = preset_layers("small", "shrinkage")[0]
    if size != layer.size:
        layer = replace(layer, size=size, components=size * size - 1)
    train, _ = train_and_validation(source)
    return Destin(layers=[layer], max_images=500).fit(train.images)._model.network


@cache
def patches(source: str, size: int) -> list[np.ndarray]:
    """Training, validation and test patches as a node sees them."""
    train, validation = train_and_validation(source)
    network, rng = network_of(source, size), np.random.default_rng(0)

    def of(split: Split) -> np.ndarray:
        chosen = subset(split, 3000).images
        images = chosen.read(np.arange(len(chosen)))
        columns, _ = sample(network, images, rng.random(len(images)))[0].of_node(0)
        return rng.permutation(columns, axis=1)

    held_out = [
        of(split)[:, :HELD_OUT_PATCHES] for split in (validation, train_and_test(source)[1])
    ]
    return [of(train), *held_out]


def settled(network: Network, kind: str, columns: np.ndarray, seed: int, **changes: Any) -> Node:
    """The first layer's node, with changed settings, after a first round on these patches."""
    layer, ones = network.layers[0], np.ones(columns.shape[1])
    samples = Samples(columns[:, None], ones[None], ones)
    layer = replace(layer, spec=replace(layer.spec, **changes))
    layer = layer.placed(samples, replace(network.design, covariance=kind), seed)
    for _ in range(SETTLING_PASSES):
        layer = layer.learned([layer.observe(samples)], SETTLING_DECAY)
    return layer.nodes[0]


def measure(source: str, size: int, kind: str, centroids: int, count: int) -> dict[str, Any]:
    network, (train, validation, test) = network_of(source, size), patches(source, size)
    assert network.layers[0].frontend is not None
    log_volume = network.layers[0].frontend.log_volume
    orders = [np.random.default_rng(seed).permutation(train.shape[1]) for seed in SEEDS]
    if count > train.shape[1]:
        raise SystemExit(f"{source} gives {train.shape[1]:,} patches; {count:,} are needed")
    nodes = {
        ridge: [
            settled(network, kind, train[:, order[:count]], seed, ridge=ridge, centroids=centroids)
            for seed, order in zip(SEEDS, orders, strict=True)
        ]
        for ridge in RIDGES
    }

    def scores(ridge: float, columns: np.ndarray) -> list[float]:
        return [float(node.log_likelihood(columns).mean()) + log_volume for node in nodes[ridge]]

    best = max(RIDGES, key=lambda ridge: np.mean(scores(ridge, validation)))
    return {"ridge": best, "log_likelihoods": np.round(scores(best, test), 3).tolist()}


def key(data: str, size: int, kind: str, centroids: int, count: int) -> str:
    return f"{data}|{size}x{size}|{kind}|{centroids} centroids|{count} patches"


def main() -> None:
    options, results = data_parser(__doc__).parse_args(), Results("likelihood")
    cases = BY_SAMPLES + BY_CENTROIDS
    with threadpool_limits(1):
        for data, size, kind, case in product(DATA_SETS, PATCH_SIZES, KINDS, cases):
            results.get(
                key(data, size, kind, *case), measure, getattr(options, data), size, kind, *case
            )


if __name__ == "__main__":
    main()
