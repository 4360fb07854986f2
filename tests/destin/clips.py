"""A small recurrent network, and generated clips for it."""

import numpy as np

from destin import Destin, LayerSpec

LAYERS = [
    LayerSpec(6, size=4, stride=2, components=6, memory=2.0, feedback=0.5, grid=2),
    LayerSpec(4, size=2, components=5, memory=2.0, grid=2),
]
STEPS = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])


def recurrent(**settings):
    return Destin(**{"preset": "video", "layers": LAYERS} | settings)


def drifting(count, frames=4, seed=0):
    """Clips of random 4×4 blots that cross a 12×12 torus from anywhere, and their directions."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(len(STEPS), size=count)
    blots = np.pad(rng.integers(128, 256, (count, 4, 4), np.uint8), ((0, 0), (0, 8), (0, 8)))
    clips = [
        [np.roll(blot, start + 2 * time * STEPS[label], (0, 1)) for time in range(frames)]
        for blot, start, label in zip(blots, rng.integers(12, size=(count, 2)), labels, strict=True)
    ]
    return np.array(clips), labels
