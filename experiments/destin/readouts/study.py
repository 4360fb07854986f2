"""Class nodes beside their baselines, on the cached features of `default`.

python -m experiments.destin.readouts.study --cifar DATA --cache FOLDER [--only PATTERN]

Every figure is on the test set. Measurements that are in the results already are skipped.
"""

import re
from collections.abc import Callable, Iterator
from itertools import product
from time import process_time
from typing import Any

import numpy as np
from scipy.special import log_softmax

from destin.data import stratified_indices
from experiments.destin.readouts import peers, streams, unfamiliar
from experiments.destin.readouts.features import (
    PATCH_NODES,
    SEEDS,
    Features,
    features_for,
    study_parser,
)
from experiments.destin.readouts.fitted import Pool, Top, outcome, tallies
from experiments.harness import DATA_SETS, Results

RESULTS = Results("class_nodes")
LABEL_COUNTS = (30, 100, 300, 1000)
CURVES = ("shrinkage", "diagonal", "sample", "ridge")
FEW_IMAGES = (1, 5, 20)
OLD_IMAGES = 9000  # of the classes that are known before a new one comes
BINS = 15
# Kinds that keep the same sums. Each pass has one encoder, and encodes each image once.
PASSES = {"qda": (("shrinkage", "sample"), ("diagonal", "kmeans")), "ridge": (("ridge",),)}


def all_labels(features: Features, readout: str, sources: dict[str, str]) -> dict[str, Any]:
    """Accuracy, calibration and, for class nodes of the patch nodes' kind, familiarity."""
    pool, (test, truth), found = Pool(features), features.of("test"), {}
    everything = np.arange(len(pool.labels))
    tops = [Top.of(features, kinds[0]) for kinds in PASSES[readout]]
    start = process_time()
    encoder = tops[0].encoder(pool, everything)
    sums, rows = tallies(tops, encoder, pool, everything), encoder.apply(test)
    seconds = process_time() - start
    for kinds, tally in zip(PASSES[readout], sums, strict=True):
        for kind in kinds:
            top, start = Top.of(features, kind), process_time()
            predictor = top.predictor(tally)
            logs = log_softmax(predictor.logits(rows), axis=1)
            found[kind] = {"seconds": round(seconds + process_time() - start, 1)}
            found[kind] |= _calibration(logs, truth) | outcome(logs.argmax(axis=1) == truth)
            if kind == features.covariance:
                found[kind] |= unfamiliar.foreign(features, encoder, predictor, rows, sources)
    return found


def _calibration(logs: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """The log-loss, and the mean gap between confidence and accuracy in bins of confidence."""
    confidence = np.exp(logs.max(axis=1))
    gaps = np.bincount((confidence * BINS).astype(int), confidence - (logs.argmax(axis=1) == truth))
    return {
        "log_loss": round(float(-logs[np.arange(len(truth)), truth].mean()), 4),
        "calibration_error": round(float(np.abs(gaps).sum() / len(truth)), 4),
    }


def other_gaussians(features: Features) -> dict[str, Any]:
    pool, validation, (test, truth) = Pool(features), *map(features.of, ("validation", "test"))
    train = features.of("train")
    part = peers.Summary(pool, pool.labels, np.arange(len(train[1])))
    epsilon = peers.best(part.streaming_lda, peers.EPSILONS, validation)
    whole = peers.Summary(pool, pool.labels, np.arange(len(pool.labels)))
    classifiers = {
        "streaming LDA": whole.streaming_lda(epsilon),
        "nearest mean": whole.nearest_mean(),
        "whitened diagonal": peers.whitened_diagonal(train, validation, part),
    }
    return {name: outcome(decide(test) == truth) for name, decide in classifiers.items()}


def few_labels(features: Features) -> dict[str, list[float]]:
    """The hierarchy and the encoder have seen the other images, without their labels."""
    pool, (test, truth) = Pool(features), features.of("test")
    subsets = [stratified_indices(pool.labels, count, features.seed) for count in LABEL_COUNTS]
    found, encoded = {}, {}
    for kind in CURVES:
        top = Top.of(features, kind)
        if (name := top.network.design.readout) not in encoded:
            encoder = top.encoder(pool, np.arange(len(pool.labels)))
            encoded[name] = encoder.apply(pool[subsets[-1]]), encoder.apply(test)
        refit = top.readout.refitter(top.network, *encoded[name])
        logits = (refit(np.searchsorted(subsets[-1], s), pool.labels[s], 10) for s in subsets)
        found[kind] = [float((one.argmax(axis=1) == truth).mean()) for one in logits]
    return found


def new_class(features: Features) -> dict[str, list[list[float]]]:
    """The recall of one class after 0, 1, 5 and 20 of its images, and that of the nine others."""
    pool, (test, truth), found = Pool(features), features.of("test"), {}
    new = (7, 8, 9)[features.seed]
    order = np.random.default_rng(features.seed).permutation(len(pool.labels))
    old, few = order[pool.labels[order] != new][:OLD_IMAGES], order[pool.labels[order] == new]
    for kind in ("shrinkage", "ridge"):
        top = Top.of(features, kind)
        encoder = top.encoder(pool, old)
        known, rows = top.tally(encoder, pool, old), encoder.apply(test)
        sums = [known, *(known + top.tally(encoder, pool, few[:n]) for n in FEW_IMAGES)]
        right = [top.predictor(one).logits(rows).argmax(axis=1) == truth for one in sums]
        found[kind] = [[ok[truth == new].mean(), ok[truth != new].mean()] for ok in right]
    return found


def measurements(arguments: Any) -> Iterator[tuple[str, Callable[..., Any], tuple[Any, ...]]]:
    sources = {name: getattr(arguments, name) for name in DATA_SETS}
    for seed, name in product(SEEDS, DATA_SETS):
        for patch in PATCH_NODES:
            features = features_for(arguments, name, patch, seed)
            yield f"{name}|qda|{patch}|{seed}", all_labels, (features, "qda", sources)
        features = features_for(arguments, name, "shrinkage", seed)
        yield f"{name}|ridge|{seed}", all_labels, (features, "ridge", sources)
        yield f"{name}|peers|{seed}", other_gaussians, (features,)
        yield f"{name}|labels|{seed}", few_labels, (features,)
        if name != "cifar":
            yield f"{name}|new class|{seed}", new_class, (features,)
            yield f"{name}|small stream|{seed}", streams.small, (sources[name], seed)
        yield f"{name}|held out|{seed}", unfamiliar.held_out_classes, (features,)
        if name != "cifar" and seed == 0:
            yield f"{name}|default stream|{seed}", streams.default, (sources[name], seed)


def seeds_of(name: str) -> list[Any]:
    """The results of one measurement, for each seed that has been run."""
    found = RESULTS.read()
    return [found[key] for seed in SEEDS if (key := f"{name}|{seed}") in found]


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--only", default="", help="a regular expression for the names to measure")
    arguments = parser.parse_args()
    for key, measure, inputs in measurements(arguments):
        if re.search(arguments.only, key):
            RESULTS.get(key, measure, *inputs)


if __name__ == "__main__":
    main()
