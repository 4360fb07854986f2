"""Small networks and generated images. Nothing here depends on the numbers of a preset."""

import numpy as np

from destin import Destin, DestinClassifier, LayerSpec

LAYERS = [
    LayerSpec(4, size=3, centre=True, contrast=0.1, components=6, grid=2),
    LayerSpec(3, size=2, components=5, grid=2),
]


def transformer(**settings):
    return Destin(**{"layers": LAYERS, "max_images": 600} | settings)


def classifier(**settings):
    return DestinClassifier(**{"layers": LAYERS, "max_images": 60, "landmarks": 10} | settings)


def stripes(count, shape=(8, 8), seed=0):
    """Noisy byte images of level, upright or slanted stripes of any phase, and which they are."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(count) % 3
    rows, columns = np.indices(shape[:2])
    ramps = np.array([rows, columns, rows + columns])[labels]
    waves = np.sin(1.5 * ramps + rng.uniform(0, 2 * np.pi, (count, 1, 1)))
    waves = waves.reshape(waves.shape + (1,) * (len(shape) - 2))
    return (128 + 90 * waves + rng.uniform(-30, 30, (count, *shape))).astype(np.uint8), labels


def saved_bytes(estimator, folder):
    """All of an estimator's state."""
    estimator.save(folder / "state.destin")
    return (folder / "state.destin").read_bytes()
