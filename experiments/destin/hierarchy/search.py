"""Score changes to `default`'s layers on training images, and log them in results/search.json.

A trial scores a linear read-out by exact leave-one-out, under a hierarchy that learned from 500
images. With --settings, it trains a whole classifier and scores it on held-out images instead.
The log names each trial by the flags that repeat it.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from destin import Destin, DestinClassifier, LayerSpec
from destin.hierarchy.presets import PRESETS
from destin.readouts.landmarks import LEAST_IMAGES, Expansion
from destin.readouts.ridge import _inverse_temperature
from experiments.harness import (
    DATA_SETS,
    Results,
    data_parser,
    labels_of,
    subset,
    train_and_validation,
)


def left_out(source: str, count: int, layers: list[LayerSpec], kind: str) -> dict[str, float]:
    train = subset(train_and_validation(source)[0], count)
    model = Destin(covariance=kind, layers=layers, max_images=500).fit(train.images)
    features = model.transform(train.images)
    expansion = Expansion.fit(features[:LEAST_IMAGES], model._model.network.blocks, 0, 0)
    rows, classes = expansion.apply(features), np.unique(labels_of(train), return_inverse=True)[1]
    truth = np.eye(classes.max() + 1, dtype=np.float32)[classes]
    penalty = 0.05 if count <= 10_000 else 0.1
    solved = np.linalg.inv(rows.T @ rows + penalty * np.eye(rows.shape[1], dtype="f")) @ rows.T
    leverage = np.einsum("ij,ji->i", rows, solved)
    scores = truth - (truth - rows @ (solved @ truth)) / (1 - leverage[:, None])
    return _errors(softmax(_inverse_temperature(scores, classes) * scores, axis=1), truth)


def validated(
    source: str, count: int, layers: list[LayerSpec], kind: str, settings: dict[str, Any]
) -> dict[str, float]:
    train, validation = train_and_validation(source)
    train = subset(train, count)
    model = DestinClassifier(covariance=kind, layers=layers, **settings)
    probabilities = model.fit(train.images, train.labels).predict_proba(validation.images)
    return _errors(probabilities, labels_of(validation)[:, None] == model.classes_)


def _errors(probabilities: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    return {
        "error": round(float((probabilities.argmax(axis=1) != truth.argmax(axis=1)).mean()), 4),
        "brier": round(float(np.square(probabilities - truth).sum(axis=1).mean()), 4),
    }


def key(data: str, count: int, kind: str, changes: Any, settings: Any) -> str:
    flags = f"--on {data} --images {count} --covariance {kind} --changes '{json.dumps(changes)}'"
    return flags if settings is None else f"{flags} --settings '{json.dumps(settings)}'"


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--on", choices=DATA_SETS, required=True)
    parser.add_argument("--images", type=int, default=8000)
    parser.add_argument("--covariance", default="diagonal")
    parser.add_argument("--changes", type=json.loads, default=[{}, {}], help="JSON, by layer")
    parser.add_argument("--settings", type=json.loads, help="of DestinClassifier, as JSON")
    options = parser.parse_args()
    pairs = zip(PRESETS["default"].layers, options.changes, strict=True)
    layers = [replace(spec, **changes) for spec, changes in pairs]
    trial = getattr(options, options.on), options.images, layers, options.covariance
    found = left_out(*trial) if options.settings is None else validated(*trial, options.settings)
    print(found)
    name = key(options.on, options.images, options.covariance, options.changes, options.settings)
    Results("search").put(name, found)


if __name__ == "__main__":
    main()
