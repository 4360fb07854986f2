"""Choose the layers and the read-out of `large` on training images of the three data sets.

python -m experiments.destin.hierarchy.large --cifar DATA

Layers are scored by exact leave-one-out on a few thousand images. The architecture is searched with
diagonal nodes, and then each kind of node gets the same trials of its own. The read-out's width
only matters with many labels, so it is chosen on Fashion-MNIST, with a sixth held out.
"""

from dataclasses import replace
from functools import partial
from time import process_time
from unittest.mock import patch

import numpy as np
from scipy.special import softmax
from scipy.stats import gmean

from destin import Destin, DestinClassifier, LayerSpec
from destin.hierarchy.presets import PRESETS
from destin.readouts.landmarks import Expansion
from experiments.descent import Setting, descend, name_of
from experiments.destin.hierarchy.photo import FIRST, SECOND, left_out
from experiments.harness import (
    DATA_SETS,
    Results,
    data_parser,
    labels_of,
    peak_megabytes,
    subset,
    train_and_test,
    train_and_validation,
)

IMAGES, LEARNS_FROM, LANDMARKS, PENALTY = 4000, 1000, 2000, 0.1
LEAST_GAIN = 0.005  # of the logarithm of the Brier score
RESULTS = Results("large")

START = (
    replace(FIRST, centroids=64, ridge=0.15, padding=1, grid=6, power=0.35),
    replace(SECOND, centroids=512, power=0.35),
)
# A key is a layer's number and one of its settings.
ARCHITECTURE: list[Setting] = [
    {"1.centroids": 128},
    {"1.contrast": 1.0},
    {"1.floor": 0.3},
    {"2.components": 256},
    {"2.padding": 1},
    {"1.power": 0.25, "2.power": 0.25},
]
TUNING: list[Setting] = [{"1.ridge": 0.5}, {"1.ridge": 0.05}]
READOUTS = ((6000, 10_000), (10_000, 6000))  # components, and landmarks


def layers_of(setting: Setting) -> list[LayerSpec]:
    return [
        replace(spec, **{key[2:]: setting[key] for key in setting if key.startswith(f"{number}.")})
        for number, spec in enumerate(START, 1)
    ]


def figures(probabilities: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    truth = labels[:, None] == np.unique(labels)
    return {
        "brier": round(float(np.square(probabilities - truth).sum(axis=1).mean()), 5),
        "accuracy": round(float((probabilities.argmax(axis=1) == truth.argmax(axis=1)).mean()), 5),
    }


def searched(source: str, kind: str, layers: list[LayerSpec]) -> dict[str, float]:
    split = subset(train_and_test(source)[0], IMAGES)
    model = Destin("large", kind, layers=layers, max_images=LEARNS_FROM).fit(split.images)
    start = process_time()
    features = model.transform(split.images)
    milliseconds = round(1000 * (process_time() - start) / IMAGES, 2)
    blocks = model._model.network.blocks  # the estimators do not publish their layers' widths
    rows = Expansion.fit(features[:LANDMARKS], blocks, LANDMARKS, 0).apply(features)
    scores, labels = left_out(rows @ rows.T, labels_of(split), PENALTY), labels_of(split)
    sharpened = (softmax(factor * scores, axis=1) for factor in np.geomspace(4, 30, 20))
    best = min((figures(chances, labels) for chances in sharpened), key=lambda f: f["brier"])
    return best | {"cpu_milliseconds": milliseconds, "features": features.shape[1]}


def validated(
    source: str, layers: list[LayerSpec], reduced: int, landmarks: int
) -> dict[str, float]:
    start = process_time()
    train, validation = train_and_validation(source)
    # `reduced` is a preset's own, and no setting of the estimators.
    with patch.dict(PRESETS, large=replace(PRESETS["large"], reduced=reduced)):
        model = DestinClassifier("large", "diagonal", layers=layers, landmarks=landmarks)
        model.fit(train.images, train.labels)
    found = figures(model.predict_proba(validation.images), labels_of(validation))
    return found | {"cpu_seconds": round(process_time() - start), "megabytes": peak_megabytes()}


def merit(sources: dict[str, str], kind: str, base: Setting, changes: Setting) -> float:
    name, layers = name_of(base | changes), layers_of(base | changes)
    calls = {f"{kind}|{data}|{name}": (searched, sources[data], kind, layers) for data in sources}
    return -float(np.log(gmean([run["brier"] for run in RESULTS.get_all(calls)])))


def main() -> None:
    options = data_parser(__doc__).parse_args()
    sources = {name: getattr(options, name) for name in DATA_SETS}
    base = descend(ARCHITECTURE, partial(merit, sources, "diagonal", {}), LEAST_GAIN)
    for kind in ("diagonal", "shrinkage"):
        RESULTS.put(
            f"best|{kind}", base | descend(TUNING, partial(merit, sources, kind, base), LEAST_GAIN)
        )
    layers = layers_of(RESULTS.read()["best|diagonal"])
    RESULTS.get_all(
        {f"read-out|{widths}": (validated, options.fashion, layers, *widths) for widths in READOUTS}
    )


if __name__ == "__main__":
    main()
