"""The published DeSTIN with diagonal nodes, and with shrinkage nodes under each inverse rule.

python -m experiments.destin.hierarchy.classic --data mnist

The search changes one setting of the preset at a time, for both kinds of node, and scores on
held-out training images. The table runs the preset on everything. Times are CPU seconds on one
thread. A result that is on file is not made again.
"""

import argparse
from dataclasses import replace
from time import process_time
from typing import Any

import numpy as np
from scipy.stats import entropy
from threadpoolctl import threadpool_limits

from destin import Destin, DestinClassifier
from destin.data import Split
from experiments.harness import (
    Results,
    preset_layers,
    subset,
    train_and_test,
    train_and_validation,
)

CHANGES: dict[str, dict[str, Any]] = {
    "preset": {},
    "power 1": {"power": 1.0},
    "ridge 0.01": {"ridge": 0.01},
    "gains 0": {"memory": 0.0, "feedback": 0.0},
    "gains 1": {"memory": 1.0, "feedback": 1.0},
    "shared": {"shared": True},
}
NODES = {
    "diagonal": ("diagonal", "exact"),
    "exact": ("shrinkage", "exact"),
    "approx1": ("shrinkage", "approx1"),
    "approx2": ("shrinkage", "approx2"),
}


def trial(kind: str, change: dict[str, Any], train: Split, held_out: Split) -> dict[str, float]:
    """Accuracy, and the top node's centroids in use: the perplexity of its strongest belief."""
    *lower, top = (replace(spec, **change) for spec in preset_layers("classic", kind))
    layers = [*lower, replace(top, feedback=0.0)]
    model = DestinClassifier("classic", kind, layers=layers, max_images=2000, landmarks=1000)
    accuracy = model.fit(train.images, train.labels).score(held_out.images, held_out.labels)
    strongest = model.transform(subset(held_out, 500).images)[:, -top.centroids :].argmax(axis=1)
    return {"accuracy": accuracy, "top_in_use": round(np.exp(entropy(np.bincount(strongest))), 1)}


def hierarchy(kind: str, inverse: str, train: Split) -> dict[str, float]:
    """The cost of learning the hierarchy alone, and how often the guard had to step in."""
    Destin("small", kind, inverse).fit(np.eye(8)[None])  # loads the kernels before the timing
    start = process_time()
    model = Destin("classic", kind, inverse).fit(train.images)
    found = {"cpu_seconds": round(process_time() - start, 1)}
    if inverse != "exact":
        # The estimators do not publish their centroids' updaters, which hold the count.
        nodes = [node for layer in model._model.network.layers for node in layer.nodes]
        members: list[Any] = [member for node in nodes for member in node.gaussians.members]
        found["restarts"] = sum(member.restarts for member in members)
        found["centroids_restarted"] = sum(member.restarts > 0 for member in members)
        found["centroids"] = len(members)
    return found


def whole_job(kind: str, inverse: str, train: Split, test: Split) -> dict[str, float]:
    start = process_time()
    model = DestinClassifier("classic", kind, inverse).fit(train.images, train.labels)
    accuracy = model.score(test.images, test.labels)
    return {"accuracy": accuracy, "cpu_seconds": round(process_time() - start, 1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="mnist", help="as for destin's --data")
    parser.add_argument("--search-only", action="store_true", help="leave the test images alone")
    options, results = parser.parse_args(), Results("classic")
    few, held_out = (subset(split, 4000) for split in train_and_validation(options.data))
    for name, change in CHANGES.items():
        for kind in ("diagonal", "shrinkage"):
            results.get(f"search|{kind}|{name}", trial, kind, change, few, held_out)
    if options.search_only:
        return
    train, test = train_and_test(options.data)
    for name, (kind, inverse) in NODES.items():
        results.get(f"hierarchy|{name}", hierarchy, kind, inverse, train)
        results.get(f"whole job|{name}", whole_job, kind, inverse, train, test)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
