"""Choose the presets' settings by coordinate search on validation images, alike for both nodes.

A change of architecture is judged on both kinds of node together, so that they go on seeing the
same input. Then each kind tunes its own covariance settings, with the same number of trials.
The measure is the Brier score, which is steadier than the error rate, as a geometric mean over
the three data sets. The network is half the size of `default` and gets 3,000 labels.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from destin import DestinClassifier, LayerSpec
from experiments.harness import (
    DATA_SETS,
    Results,
    data_parser,
    labels_of,
    subset,
    train_and_validation,
)

KINDS = ("shrinkage", "diagonal")
LEAST_GAIN = 0.005  # a change must lower the score by this share to be kept

Move = tuple[int, dict[str, Any]]  # a layer's index, and changes to it
Layers = tuple[LayerSpec, ...]

COMMON: dict[str, Any] = {
    "whitening": 1.0,
    "shrinkage": "unbiased",
    "target": "identity",
    "power": 0.4,
}
START = (
    LayerSpec(
        20,
        4,
        padding=1,
        centre=True,
        contrast=0.1,
        components=24,
        ridge=0.03,
        temperature=0.15,
        grid=5,
        **COMMON,
    ),
    LayerSpec(
        64, 2, spacing=2, contrast=0.3, components=32, ridge=0.1, temperature=0.12, grid=4, **COMMON
    ),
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


def measure(source: str, layers: Layers, covariance: str) -> dict[str, float]:
    train, validation = (subset(split, 3000) for split in train_and_validation(source))
    model = DestinClassifier(covariance=covariance, layers=layers, max_images=1500, landmarks=1000)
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


def score(sources: dict[str, str], layers: Layers, kinds: tuple[str, ...]) -> float:
    results = Results("search")
    runs = [
        results.get(f"{kind}|{name}|{name_of(layers)}", measure, source, layers, kind)
        for kind in kinds
        for name, source in sources.items()
    ]
    return float(np.exp(np.mean([np.log(run["brier"]) for run in runs])))


def descend(
    sources: dict[str, str], layers: Layers, moves: list[Move], kinds: tuple[str, ...]
) -> Layers:
    for move in moves:
        candidate = moved(layers, move)
        ratio = score(sources, candidate, kinds) / score(sources, layers, kinds)
        print(f"{'+'.join(kinds)}, layer {move[0] + 1} {move[1]}: {ratio - 1:+.1%}", flush=True)
        if ratio < 1 - LEAST_GAIN:
            layers = candidate
    return layers


def main() -> None:
    options = data_parser(__doc__).parse_args()
    sources = {name: getattr(options, name) for name in DATA_SETS}
    layers = descend(sources, START, ARCHITECTURE, KINDS)
    best = {kind: descend(sources, layers, TUNING + OWN[kind], (kind,)) for kind in KINDS}
    # Last, each kind tries the other's best settings. Diagonal nodes ignore the target.
    for owner, found in best.items():
        found = tuple(
            replace(spec, target=own.target)
            for spec, own in zip(found, best["shrinkage"], strict=True)
        )
        scores = {kind: round(score(sources, found, (kind,)), 4) for kind in KINDS}
        print(f"best for {owner}: {name_of(found)}: {scores}")


if __name__ == "__main__":
    main()
