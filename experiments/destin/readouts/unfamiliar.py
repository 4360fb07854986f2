"""How well familiarity tells test images from images of another kind, as AUROC."""

from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from destin.readouts.protocol import Encoder
from experiments.destin.readouts.features import Features
from experiments.harness import train_and_test

STRANGERS = 300  # of each kind
FLAGGED = 0.01  # the share of ordinary images that `destin predict` means to flag


def foreign(
    features: Features, encoder: Encoder, predictor: Any, rows: np.ndarray, sources: dict[str, str]
) -> dict[str, Any]:
    shape = (STRANGERS, *features.split("test").images.shape)
    images = {
        name: _shaped_like(train_and_test(source)[1].images.read(np.arange(STRANGERS)), shape)
        for name, source in sources.items()
        if name != features.name
    }
    images["blank"] = np.linspace(0, 1, STRANGERS).reshape(-1, 1, 1, 1) * np.ones(shape)
    images["noise"] = np.random.default_rng(0).random(shape)
    images["faint noise"] = 0.35 + 0.3 * images["noise"]
    hierarchy, known, found = features.hierarchy(), predictor.familiarity(rows), {}
    for name, pixels in images.items():
        odd = encoder.apply(hierarchy.transform(np.rint(255 * pixels).astype(np.uint8)))
        found[name] = _auroc(known, predictor.familiarity(odd))
    limit = predictor.usual[int(FLAGGED * (len(predictor.usual) + 1)) - 1]
    return {"auroc": found, "flagged": float((known < limit).mean())}


def _shaped_like(images: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Cropped or framed in black, and made grey or given equal channels."""
    margin = (shape[1] - images.shape[1]) // 2
    if margin < 0:
        images = images[:, -margin:margin, -margin:margin]
    else:
        images = np.pad(images, ((0, 0), (margin, margin), (margin, margin), (0, 0)))
    return np.broadcast_to(images.mean(axis=3, keepdims=True), shape)


def _auroc(known: np.ndarray, odd: np.ndarray) -> float:
    is_known = np.arange(len(known) + len(odd)) < len(known)
    return round(float(roc_auc_score(is_known, np.concatenate([known, odd]))), 4)
