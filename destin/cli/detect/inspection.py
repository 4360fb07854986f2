"""destin inspect, for a detector"""

from pathlib import Path

from destin.cli.terminal import result
from destin.data.text import counted, describe
from destin.detection import notes
from destin.estimators.detector import DestinDetector


def run(path: Path) -> int:
    """It needs no backbone, so it can say which one to install."""
    estimator = DestinDetector._read(path)
    detector, rate = estimator._model, estimator.false_alarm_rate
    knowledge, backbone = detector.knowledge, detector.knowledge.eye.backbone
    groups = [
        f"{nodes.centres.shape[1]} {owner} features, with {len(nodes.placed)} placed nodes and "
        f"{len(nodes.shared)} shared centroids"
        for owner, nodes in zip(
            ("own", "backbone" if backbone else "fine"), knowledge.nodes, strict=False
        )
    ]
    facts = {
        "kind": "detector",
        "images": describe(knowledge.format.shape),
        "learned from": counted(knowledge.seen, "good image"),
        "covariance": knowledge.eye.recipe.covariance,
        "backbone": backbone.name if backbone else "none",
        "nodes": "; ".join(groups),
        "threshold": f"{detector.threshold(rate):.2f} for {100 * rate:.3g}% false alarms, from "
        + counted(len(detector.fair_scores), "held-out score"),
    }
    for line in [f"{name}: {value}" for name, value in facts.items()] + notes.on_rate(
        detector, rate
    ):
        result(line)
    return 0
