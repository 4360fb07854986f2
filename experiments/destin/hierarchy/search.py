"""Choose the presets' settings by coordinate search on validation images, alike for both nodes.

A change of architecture is judged on both kinds of node together, so that they go on seeing the
same input. Then each kind tunes its own covariance settings, with the same number of trials.
The measure is the Brier score, which is steadier than the error rate, as a geometric mean over
the three data sets. A coarse stage searches a network of half the size; a fine stage goes on from
its result at full size, with more labels.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.stats import gmean

from destin import DestinClassifier, LayerSpec
from destin.hierarchy.beliefs import BELIEFS
from experiments.harness import (
    DATA_SETS,
    Results,
    data_parser,
    labels_of,
    subset,
    train_and_validation,
)
from seqshrink.toolkit import Bank

KINDS = ("shrinkage", "diagonal")
LEAST_GAIN = 0.005  # a change must lower the score by this share to be kept

Move = tuple[int, dict[str, Any]]  # a layer's index, and changes to it
Layers = tuple[LayerSpec, ...]


def mahalanobis(bank: Bank, *arguments: Any) -> np.ndarray:
    """A belief rule that the package does not offer: the softmax without the log-determinant."""
    bank = copy(bank)
    bank.logdets = 0 * bank.logdets
    return bank.softmax(*arguments)


# A decorator: the package knows the candidate while the function runs, and not after.
with_candidate_belief = patch.dict(BELIEFS, mahalanobis=mahalanobis)


@dataclass(frozen=True)
class Scale:
    """How much data one trial gets."""

    labels: int
    validation: int
    max_images: int
    landmarks: int


@dataclass(frozen=True)
class Stage:
    name: str
    scale: Scale
    architecture: list[Move]  # judged on both kinds together
    tuning: list[Move]  # judged on each kind alone
    own: dict[str, list[Move]]  # more tuning, of which each kind has as much


START = (
    LayerSpec(20, 4, padding=1, centre=True, contrast=0.1, components=24, ridge=0.03, grid=5),
    LayerSpec(64, 2, spacing=2, temperature=0.12),
)
ARCHITECTURE: list[Move] = [
    (0, {"size": 3}),
    (0, {"size": 5, "padding": 2}),
    (0, {"size": 6, "padding": 2, "components": 36}),
    (0, {"components": None}),
    (0, {"contrast": 0.3}),
    (0, {"contrast": 0.03}),
    (0, {"power": 0.3}),
    (1, {"size": 3, "spacing": 1}),
    (1, {"size": 3, "spacing": 2, "padding": 1}),
    (1, {"centre": True}),
    (1, {"components": 48}),
    (1, {"power": 0.3}),
    (2, {"centroids": 64, "size": 2, "grid": 2}),
]
TUNING: list[Move] = [
    (0, {"whitening": 0.0}),
    (0, {"ridge": 0.01}),
    (0, {"ridge": 0.1}),
    (0, {"temperature": 0.08}),
    (0, {"temperature": 0.25}),
    (1, {"whitening": 0.0}),
    (1, {"ridge": 0.03}),
    (1, {"ridge": 0.4}),
    (1, {"temperature": 0.06}),
    (1, {"temperature": 0.25}),
]
# Diagonal nodes have no target or intensity, so they spend these trials on their other settings.
OWN: dict[str, list[Move]] = {
    "shrinkage": [
        (0, {"target": "diagonal"}),
        (1, {"target": "diagonal"}),
        (1, {"shrinkage": "oas"}),
    ],
    "diagonal": [(0, {"ridge": 0.3}), (1, {"ridge": 1.0}), (0, {"whitening": 0.5})],
}
COARSE = Stage("search", Scale(3000, 3000, 1500, 1000), ARCHITECTURE, TUNING, OWN)
FULL_SIZE: list[Move] = [(0, {"centroids": 32, "grid": 6}), (1, {"centroids": 128})]
FINE = Stage(
    "search_fine",
    Scale(15_000, 10_000, 4000, 2000),
    architecture=[
        (0, {"belief": "mahalanobis"}),
        (1, {"belief": "mahalanobis"}),
        (0, {"whitening": 1.0}),
        (0, {"size": 4}),
        (1, {"centre": True, "contrast": 3.0}),
        (1, {"size": 3, "spacing": 1}),
        (1, {"components": 48}),
        (1, {"centroids": 224, "grid": 3}),
        (2, {"centroids": 128, "size": 2, "spacing": 2, "grid": 2}),
    ],
    tuning=[
        (0, {"ridge": 0.05}),
        (0, {"ridge": 1.0}),
        (1, {"ridge": 0.1}),
        (1, {"ridge": 1.5}),
        (0, {"temperature": 0.1}),
        (1, {"temperature": 0.18}),
    ],
    own={kind: [] for kind in KINDS},
)


@with_candidate_belief
def measure(
    source: str, layers: Layers, covariance: str, scale: Scale, augment: str | None = None
) -> dict[str, float]:
    train, validation = train_and_validation(source)
    train, validation = subset(train, scale.labels), subset(validation, scale.validation)
    model = DestinClassifier(
        covariance=covariance,
        layers=layers,
        max_images=scale.max_images,
        landmarks=scale.landmarks,
        augment=augment,
    )
    probabilities = model.fit(train.images, train.labels).predict_proba(validation.images)
    truth = labels_of(validation)[:, None] == model.classes_
    return {
        "error": round(float((probabilities.argmax(axis=1) != truth.argmax(axis=1)).mean()), 5),
        "brier": round(float(np.square(probabilities - truth).sum(axis=1).mean()), 5),
    }


def moved(layers: Layers, move: Move) -> Layers:
    index, changes = move
    return (
        *layers[:index],
        replace(layers[min(index, len(layers) - 1)], **changes),
        *layers[index + 1 :],
    )


def name_of(layers: Layers) -> str:
    """The settings that differ from the start."""
    return " ".join(
        f"{index + 1}.{field}={value}"
        for index, spec in enumerate(layers)
        for field, value in vars(spec).items()
        if value != getattr(START[min(index, 1)], field)
    )


def score(stage: Stage, sources: dict[str, str], layers: Layers, kinds: tuple[str, ...]) -> float:
    calls = {
        f"{kind}|{name}|{name_of(layers)}": (measure, source, layers, kind, stage.scale)
        for kind in kinds
        for name, source in sources.items()
    }
    return float(gmean([run["brier"] for run in Results(stage.name).get_all(calls)]))


def descend(
    stage: Stage, sources: dict[str, str], layers: Layers, moves: list[Move], kinds: tuple[str, ...]
) -> Layers:
    for move in moves:
        candidate = moved(layers, move)
        before, after = (score(stage, sources, tried, kinds) for tried in (layers, candidate))
        change = after / before - 1
        print(f"{'+'.join(kinds)}, layer {move[0] + 1} {move[1]}: {change:+.1%}", flush=True)
        if change < -LEAST_GAIN:
            layers = candidate
    return layers


@with_candidate_belief
def run(stage: Stage, sources: dict[str, str], start: Layers) -> Layers:
    """The best settings for diagonal nodes, with the targets that suit shrinkage nodes."""
    layers = descend(stage, sources, start, stage.architecture, KINDS)
    best = {
        kind: descend(stage, sources, layers, stage.tuning + stage.own[kind], (kind,))
        for kind in KINDS
    }
    pairs = zip(best["diagonal"], best["shrinkage"], strict=True)
    best["diagonal"] = tuple(replace(spec, target=own.target) for spec, own in pairs)
    for owner, found in best.items():  # each kind also tries the other's best settings
        scores = {kind: round(score(stage, sources, found, (kind,)), 4) for kind in KINDS}
        print(f"best for {owner}: {name_of(found)}: {scores}")
    return best["diagonal"]


def main() -> None:
    options = data_parser(__doc__).parse_args()
    sources = {name: getattr(options, name) for name in DATA_SETS}
    run(FINE, sources, reduce(moved, FULL_SIZE, run(COARSE, sources, START)))


if __name__ == "__main__":
    main()
