"""Measure what shrinkage is worth. `study_tables` turns the results into the docs.

Every run has a process of its own and one thread, so its CPU time and peak memory are its alone.
Name parts to run only those. A run that is already in experiments/results/ is not repeated.
"""

import base64
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
from sklearn.svm import SVC

from destin import DestinClassifier
from destin.data import Split
from experiments.harness import (
    DATA_SETS,
    Results,
    data_parser,
    labels_of,
    peak_megabytes,
    subset,
    train_and_test,
)

KINDS = ("diagonal", "shrinkage")
SEEDS = (0, 1, 2)
LABELS = (100, 300, 1000, 3000)

Job = tuple[str, Callable[..., dict[str, Any]], tuple[Any, ...]]  # after the source's name


def classify(source: str, settings: dict[str, Any], labels: int | None) -> dict[str, Any]:
    """With a count of `labels`, the other training images go in without theirs."""
    train, test = train_and_test(source)
    labelled = train if labels is None else subset(train, labels, settings["random_state"])
    start = time.process_time()
    model = DestinClassifier(**settings).fit(
        labelled.images, labelled.labels, unlabelled=None if labelled is train else train.images
    )
    return _outcome(model.predict(test.images), test, start)


def svc(source: str) -> dict[str, Any]:
    train, test = train_and_test(source)
    start = time.process_time()
    return _outcome(SVC(C=10).fit(_pixels(train), train.labels).predict(_pixels(test)), test, start)


def _pixels(split: Split) -> np.ndarray:
    return split.images.read(np.arange(len(split.images))).reshape(len(split.images), -1)


def _outcome(predicted: np.ndarray, test: Split, start: float) -> dict[str, Any]:
    correct = predicted == labels_of(test)
    return {
        "accuracy": float(correct.mean()),
        "cpu_seconds": round(time.process_time() - start, 1),
        "megabytes": peak_megabytes(),
        "tested": len(correct),
        "correct": base64.b64encode(np.packbits(correct).tobytes()).decode(),
    }


def _seeded(
    name: str, seeds: Sequence[int], kinds: Sequence[str], labels: int | None = None, **more: Any
) -> Iterator[Job]:
    for seed, kind in product(seeds, kinds):
        settings = {"covariance": kind, "random_state": seed, **more}
        yield f"{name}|{kind}|{seed}", classify, (settings, labels)


def jobs(part: str, data: str) -> Iterator[Job]:
    if part in ("small", "default"):
        yield from _seeded(part, SEEDS if part == "small" else SEEDS[:2], KINDS, preset=part)
    elif part == "large":  # a run takes ten minutes
        yield from _seeded(part, SEEDS[:1], KINDS, preset=part)
        yield from _seeded(part, SEEDS[1:] if data != "cifar" else (), ["shrinkage"], preset=part)
    elif part == "mirror" and data == "cifar":
        yield from _seeded(part, SEEDS[:1], ["shrinkage"], augment="mirror")
    elif part == "nodes":
        yield from _seeded("default", SEEDS[:1], ["kmeans"])
    elif part == "labels" and data == "mnist":
        for count in LABELS:
            yield from _seeded(f"labels {count}", SEEDS[:1], KINDS, count)
    elif part == "svc" and data != "mnist":  # bench_network has that one
        yield "svc", svc, ()


PARTS = ("default", "large", "small", "mirror", "nodes", "labels", "svc")


def all_runs() -> dict[str, dict[str, Any]]:
    return {key: run for part in PARTS for key, run in Results(f"study_{part}").read().items()}


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    for part in options.parts:
        Results(f"study_{part}").get_all(
            {
                f"{data}|{name}": (function, getattr(options, data), *arguments)
                for data in DATA_SETS
                for name, function, arguments in jobs(part, data)
            }
        )


if __name__ == "__main__":
    main()
