"""Choose the layers of `photo` on training images, and report on all of CIFAR-10.

python -m experiments.destin.hierarchy.photo --data CIFAR10 [RUN ...]

The search scores the features of a few thousand training images by exact leave-one-out. Diagonal
and shrinkage nodes get the same settings. Single layers are sized to cost what two layers do. The
best of each group then learns from the whole training split. A result on file is not made again.
"""

import argparse
from dataclasses import replace
from functools import partial
from time import perf_counter, process_time
from typing import Any

import numpy as np

from destin import Destin, DestinClassifier, LayerSpec
from experiments.harness import (
    Results,
    isolated,
    labels_of,
    peak_megabytes,
    subset,
    train_and_test,
)

Entrant = tuple[str, list[LayerSpec]]  # the kind of node, and the layers
SEARCH_IMAGES, SEARCH_LEARNS_FROM = 3000, 500
PENALTIES = (0.1, 0.3)

FIRST = LayerSpec(
    128, size=3, centre=True, components=16, floor=0.03, sphere=True, ridge=0.5,
    belief="triangle", temperature=0.1, pool=3, grid=4, power=0.5,
)  # fmt: skip
SECOND = LayerSpec(
    1024, size=2, contrast=None, components=128, floor=0.3, sphere=True,
    belief="cosine", temperature=0.1, grid=4, power=0.5,
)  # fmt: skip
_GAUSSIANS = replace(SECOND, centroids=512, components=40, belief="triangle", ridge=1.0)
TWO_LAYERS = {
    "3×3": [FIRST, SECOND],
    "3×3, ridge 0.15": [replace(FIRST, ridge=0.15), SECOND],
    "5×5": [replace(FIRST, centroids=96, size=5, padding=1, components=32), SECOND],
    "3×3, softmax": [replace(FIRST, belief="softmax", temperature=0.3), SECOND],
    "3×3, Gaussian second layer": [FIRST, _GAUSSIANS],
}
_WIDE = replace(FIRST, centroids=1536, size=6, stride=2, components=64, belief="cosine")
_DENSE = replace(_WIDE, centroids=512, stride=1)
ONE_LAYER: dict[str, Entrant] = {
    "6×6 cosine, stride 2": ("diagonal", [replace(_WIDE, temperature=0.2)]),
    "6×6 cosine": ("diagonal", [replace(_DENSE, temperature=0.2)]),
    "4×4 cosine": ("diagonal", [replace(_DENSE, size=4, components=32, temperature=0.2)]),
    "4×4 cosine, sparser": ("diagonal", [replace(_DENSE, size=4, components=32, temperature=0.4)]),
    "4×4 cosine, stride 2": ("diagonal", [replace(_WIDE, size=4, components=32, temperature=0.3)]),
    "4×4 diagonal": ("diagonal", [replace(FIRST, centroids=512, size=4, components=24, grid=5)]),
    "4×4 shrinkage": ("shrinkage", [replace(FIRST, centroids=256, size=4, components=20, grid=5)]),
}
GROUPS: dict[str, dict[str, Entrant]] = {
    "shrinkage": {name: ("shrinkage", layers) for name, layers in TWO_LAYERS.items()},
    "diagonal": {name: ("diagonal", layers) for name, layers in TWO_LAYERS.items()},
    "one layer": ONE_LAYER,
}
# The group whose best is tested, the augmentation, and a factor on the centroids.
RUNS: dict[str, tuple[str, str, float]] = {
    **{group: (group, "mirror", 1) for group in GROUPS},
    "no mirror": ("shrinkage", "none", 1),
    "one layer, as long": ("one layer", "mirror", 1.6),  # to take no less time than photo
    "one wider layer": ("one layer", "mirror", 2.5),
}


def searched(source: str, kind: str, layers: list[LayerSpec]) -> dict[str, float]:
    split = subset(train_and_test(source)[0], SEARCH_IMAGES)
    images, labels = split.images.read(np.arange(len(split.images))), labels_of(split)
    model = Destin("photo", kind, layers=layers, max_images=SEARCH_LEARNS_FROM).fit(images)
    start = process_time()
    features = model.transform(images)
    milliseconds = round(1000 * (process_time() - start) / len(images), 2)
    features -= features.mean(axis=0)
    ends = np.cumsum([spec.outputs * (spec.grid or 0) ** 2 for spec in layers])
    grams = [block @ block.T for block in np.split(features, ends[:-1], axis=1)]
    kernel = np.mean([gram / gram.diagonal().mean() for gram in grams], axis=0)
    truth = labels[:, None] == np.unique(labels)
    fits = [left_out(kernel, labels, penalty) for penalty in PENALTIES]
    errors = [float(np.square(fit - truth).sum(axis=1).mean()) for fit in fits]
    right = fits[np.argmin(errors)].argmax(axis=1) == truth.argmax(axis=1)
    return {
        "accuracy": round(float(right.mean()), 4),
        "squared_error": round(min(errors), 4),
        "cpu_milliseconds": milliseconds,
    }


def left_out(kernel: np.ndarray, labels: np.ndarray, penalty: float) -> np.ndarray:
    """Each image's class scores from ridge regression on all the others, in its dual form."""
    truth = labels[:, None] == np.unique(labels)
    targets = (truth - truth.mean(axis=0)).astype(np.float32)
    inverse = np.linalg.inv(kernel + penalty * np.eye(len(kernel), dtype=np.float32))
    return truth - inverse @ targets / inverse.diagonal()[:, None]


def tested(source: str, kind: str, layers: list[LayerSpec], augment: str) -> dict[str, Any]:
    start, clock = process_time(), perf_counter()
    train, test = train_and_test(source)
    model = DestinClassifier("photo", kind, layers=layers, augment=augment)
    return {
        "accuracy": model.fit(train.images, train.labels).score(test.images, test.labels),
        "cpu_seconds": round(process_time() - start),
        "seconds": round(perf_counter() - clock),
        "peak_megabytes": peak_megabytes(),
    }


def best_of(results: Results, source: str, group: str) -> str:
    """The entrant of least squared error, which is steadier than accuracy on so few images."""
    entrants = GROUPS[group]
    calls = {f"search|{group}|{name}": (searched, source, *e) for name, e in entrants.items()}
    return list(entrants)[np.argmin([found["squared_error"] for found in results.get_all(calls)])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="all of CIFAR-10, as for destin's --data")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("runs", nargs="*", default=list(RUNS), help=f"any of {list(RUNS)}")
    given, results = parser.parse_args(), Results("photo")
    for run in given.runs:
        group, augment, factor = RUNS[run]
        name = best_of(results, given.data, group)
        kind, layers = GROUPS[group][name]
        layers = [replace(spec, centroids=round(factor * spec.centroids)) for spec in layers]
        measure = partial(isolated, tested, threads=given.threads)
        results.get(f"test|{run}|{name}", measure, given.data, kind, layers, augment)


if __name__ == "__main__":
    main()
