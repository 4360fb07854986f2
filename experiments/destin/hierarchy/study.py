"""Measure what shrinkage is worth. `study_tables` turns the results into the docs.

Every run has a process of its own and one thread, so its CPU time and peak memory are its alone.
Name parts to run only those. A run that is already in experiments/results/ is not repeated.
"""

import base64
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.linear_model import RidgeClassifierCV
from sklearn.svm import SVC

from destin import Destin, DestinClassifier
from destin.data import Split
from experiments.harness import (
    DATA_SETS,
    Results,
    data_parser,
    labels_of,
    peak_megabytes,
    preset_layers,
    subset,
    train_and_test,
    train_and_validation,
)

KINDS = ("diagonal", "shrinkage")
SEEDS = (0, 1, 2)
LABELS = (100, 300, 1000, 3000)
SAMPLE_IMAGES = (1, 4, 16, 128, 1024)
CENTROID_FACTORS = (0.125, 0.25, 0.5, 1)
WIDER = 1.5  # times the centroids, on which diagonal nodes spend the time that they save


@dataclass(frozen=True)
class Trial:
    """A classifier to train and test."""

    settings: dict[str, Any] = field(default_factory=dict)  # of DestinClassifier
    labels: int | None = None  # use only this many; the other images go in without labels
    depth: int | None = None  # keep only this many layers
    factor: float = 1  # on the number of centroids
    validation: bool = False


Job = tuple[str, Callable[..., dict[str, Any]], tuple[Any, ...]]  # after the source's name


def classify(source: str, trial: Trial) -> dict[str, Any]:
    train, test = (train_and_validation if trial.validation else train_and_test)(source)
    model = DestinClassifier(**trial.settings)
    layers = preset_layers(model.preset, model.covariance)[: trial.depth]
    model.set_params(
        layers=[replace(s, centroids=round(s.centroids * trial.factor)) for s in layers]
    )
    seed = trial.settings.get("random_state", 0)
    labelled = train if trial.labels is None else subset(train, trial.labels, seed)
    start = time.process_time()
    model.fit(
        labelled.images, labelled.labels, unlabelled=None if labelled is train else train.images
    )
    outcome = _outcome(model.predict(test.images), test, start)
    return outcome | {
        "log_likelihood": round(model.patch_log_likelihood(subset(test, 1000).images), 3)
    }


def svc(source: str) -> dict[str, Any]:
    train, test = train_and_test(source)
    start = time.process_time()
    return _outcome(SVC(C=10).fit(_pixels(train), train.labels).predict(_pixels(test)), test, start)


def few_images(source: str, covariance: str, count: int) -> dict[str, Any]:
    """A first layer that learns from `count` images, read by a linear model with 2,000 labels."""
    train, test = (subset(split, 2000) for split in train_and_test(source))
    layer = preset_layers("default", covariance)[0]
    accuracies, likelihoods = [], []
    for seed in SEEDS:
        model = Destin(covariance=covariance, layers=[layer], max_images=count, random_state=seed)
        likelihoods.append(model.fit(train.images).patch_log_likelihood(subset(test, 500).images))
        readout = RidgeClassifierCV(np.logspace(-2, 2, 5)).fit(
            model.transform(train.images), train.labels
        )
        accuracies.append(readout.score(model.transform(test.images), test.labels))
    return {
        "accuracy": round(np.mean(accuracies), 5),
        "log_likelihood": round(np.mean(likelihoods), 3),
    }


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
    name: str, seeds: tuple[int, ...], kinds: tuple[str, ...], preset: str, **more: Any
) -> Iterator[Job]:
    for seed in seeds:
        for kind in kinds:
            trial = Trial({"preset": preset, "covariance": kind, "random_state": seed}, **more)
            yield f"{name}|{kind}|{seed}", classify, (trial,)


def jobs(part: str, data: str) -> Iterator[Job]:
    if part in ("small", "default"):
        yield from _seeded(part, SEEDS, KINDS, part)
    elif part == "large":  # a run takes ten minutes
        yield from _seeded(part, SEEDS[:1], KINDS, part)
        yield from _seeded(part, SEEDS[1:] if data != "cifar" else (), ("shrinkage",), part)
    elif part == "mirror" and data != "mnist":
        for seed in SEEDS:
            trial = Trial({"augment": "mirror", "random_state": seed})
            yield f"mirror|shrinkage|{seed}", classify, (trial,)
    elif part == "nodes":
        yield from _seeded("default", SEEDS[:1], ("sample", "kmeans"), "default")
        yield from _seeded("wider", SEEDS[:1], ("diagonal",), "default", factor=WIDER)
    elif part == "inverses" and data == "mnist":
        for inverse in ("approx1", "approx2"):
            yield f"default|{inverse}|0", classify, (Trial({"inverse": inverse}),)
    elif part == "layers":
        for depth in (1, 2):
            yield from _seeded(
                f"depth {depth}", SEEDS, ("shrinkage",), "default", depth=depth, validation=True
            )
    elif part == "labels" and data == "mnist":
        for count in LABELS:
            seeds = SEEDS if count == 1000 else SEEDS[:1]
            yield from _seeded(f"labels {count}", seeds, KINDS, "default", labels=count)
    elif part == "centroids":
        for factor in CENTROID_FACTORS:
            yield from _seeded(
                f"centroids {factor}", SEEDS[:1], KINDS, "small", factor=2 * factor, labels=3000
            )
    elif part == "samples":
        for count in SAMPLE_IMAGES:
            for kind in (*KINDS, "sample"):
                yield f"samples {count}|{kind}", few_images, (kind, count)
    elif part == "svc" and data != "mnist":  # bench_network has that one
        yield "svc", svc, ()


PARTS = (
    "default",
    "large",
    "small",
    "mirror",
    "nodes",
    "inverses",
    "layers",
    "labels",
    "centroids",
    "samples",
    "svc",
)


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
