"""A nearest neighbour on the detector's own tokens, after AnomalyDINO (Damm and others 2025).

It gets the detector's alignment, and its weights for the border and the background. An image's
score is the mean cosine distance of its worst 1% of tokens.
"""

import numpy as np

from destin.backbones import Backbone
from destin.data import Images
from destin.detection.config import DetectorConfig
from destin.detection.grids import pooled
from destin.detection.learning import Start, fitted_preprocessor
from experiments.destin.detection.peers import PROJECTED, coreset

LARGEST_BANK = 10_000  # tokens; more are reduced to a greedy coreset
WORST = 0.01


def scores(good: Images, test: Images, name: str) -> np.ndarray:
    config, backbone = DetectorConfig(), Backbone.of(name)
    preprocessor = fitted_preprocessor(Start(config), good, True)[0]

    def tokens(images: Images, index: int) -> tuple[np.ndarray, np.ndarray]:
        view = preprocessor.view(images, index)
        (maps,) = backbone.maps(view.image, config.token_scale)
        rows, weights = maps.reshape(len(maps), -1).T, pooled(view.weights, *maps.shape[1:])
        return rows / np.linalg.norm(rows, axis=1, keepdims=True), weights.ravel()

    bank = np.vstack([tokens(good, index)[0] for index in range(len(good))])
    if len(bank) > LARGEST_BANK:
        axes = np.random.default_rng(0).standard_normal((bank.shape[1], PROJECTED), np.float32)
        bank = bank[coreset(bank @ axes, LARGEST_BANK)]
    found = []
    for rows, weights in (tokens(test, index) for index in range(len(test))):
        distances = np.sort(weights * (1 - (rows @ bank.T).max(axis=1)))
        found.append(distances[-round(WORST * len(distances)) :].mean())
    return np.array(found)
