"""Class nodes beside their baselines, on the cached features of `default`.

python -m experiments.destin.readouts.study --cifar DATA --cache FOLDER [--only PATTERN]

Every figure is on the test set. Measurements that are in the results already are skipped.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import log_softmax

from experiments.destin.readouts import incremental, peers, unfamiliar
from experiments.destin.readouts.features import Features
from experiments.destin.readouts.fitted import Pool, Top, outcome, statistics_of
from experiments.harness import DATA_SETS, Results, data_parser

RESULTS = Results("class_nodes")
GREY = {name: title for name, title in DATA_SETS.items() if name != "cifar"}
DRAWS = (0, 1, 2)
BINS = 15
# Kinds that keep the same sums. Each pass has one encoder, and encodes each image once.
PASSES = {"qda": (("shrinkage", "sample"), ("diagonal",)), "ridge": (("ridge",),)}


def all_labels(features: Features, readout: str, sources: dict[str, str]) -> dict[str, Any]:
    """Accuracy, calibration and, for shrinkage class nodes, familiarity."""
    pool, (test, truth), found = Pool(features), features.of("test"), {}
    everything, hierarchy = np.arange(len(pool.labels)), features.hierarchy()
    tops = [Top.of(hierarchy, kinds[0]) for kinds in PASSES[readout]]
    encoder = tops[0].encoder(pool, everything)
    sums, rows = statistics_of(tops, encoder, pool, everything), encoder.apply(test)
    for kinds, statistics in zip(PASSES[readout], sums, strict=True):
        for kind in kinds:
            predictor = Top.of(hierarchy, kind).predictor(statistics)
            logs = log_softmax(predictor.logits(rows), axis=1)
            found[kind] = _calibration(logs, truth) | outcome(logs.argmax(axis=1) == truth)
            if kind == "shrinkage":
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
    }
    return {name: outcome(decide(test) == truth) for name, decide in classifiers.items()}


def measurements(arguments: Any) -> Iterator[tuple[str, Callable[..., Any], tuple[Any, ...]]]:
    sources = {name: getattr(arguments, name) for name in DATA_SETS}
    for name, source in sources.items():
        features = Features(arguments.cache, name, source)
        for readout in PASSES:
            yield f"{name}|all|{readout}", all_labels, (features, readout, sources)
        yield f"{name}|all|peers", other_gaussians, (features,)
        if name in GREY:
            for draw in DRAWS:
                yield f"{name}|few|{draw}", incremental.few_images, (source, draw)
            for label in incremental.NEW_CLASSES:
                yield f"{name}|new|{label}", incremental.new_class, (source, label)
            yield f"{name}|stream|0", incremental.sorted_stream, (source,)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--cache", type=Path, required=True, help="a folder for the features")
    parser.add_argument("--only", default="", help="a regular expression for the names to measure")
    arguments = parser.parse_args()
    for key, measure, inputs in measurements(arguments):
        if re.search(arguments.only, key):
            RESULTS.get(key, measure, *inputs)


if __name__ == "__main__":
    main()
