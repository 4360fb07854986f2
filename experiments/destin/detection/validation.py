"""The tasks on which the detector's settings are chosen. No test image is read.

A third of each real set's good training images is held out, in runs by the number in their names,
since neighbours show the same part. They serve as they are, and again with a defect from
`blemishes`. Generated `scenes` stand for objects that the sets lack.
"""

import re
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from destin.data.defects.sets import open_defects
from experiments.destin.detection.blemishes import blemished
from experiments.destin.detection.scenes import ASSEMBLIES, SCENES
from experiments.destin.detection.tokens import CACHE

TRAINING, HELD_OUT, DEFECTS, RUN = 64, 36, 48, 18
PLAIN = 0.1  # a ground is plain if the frame's rim varies by less than this share of the image


class Task(NamedTuple):
    """uint8 images at their own sizes. An assembly's faults have no masks."""

    train: list[np.ndarray]
    good: list[np.ndarray]
    defective: list[np.ndarray]
    masks: list[np.ndarray]


@joblib.Memory(CACHE, verbose=0).cache
def task(source: str) -> Task:
    rng = np.random.default_rng(0)
    train, good = _good_images(source, rng)
    if source in ASSEMBLIES:
        return Task(train, good, [ASSEMBLIES[source](rng, True) for _ in range(DEFECTS)], [])
    canvases = [good[index % len(good)] for index in range(DEFECTS)]
    painted = [blemished(one, index, rng, _part(one)) for index, one in enumerate(canvases)]
    return Task(train, good, *map(list, zip(*painted, strict=True)))


def _good_images(source: str, rng: np.random.Generator) -> tuple[list, list]:
    if scene := (SCENES | ASSEMBLIES).get(source):
        images = [scene(rng) for _ in range(TRAINING + HELD_OUT)]
        return images[:TRAINING], images[TRAINING:]
    with open_defects(source) as found:
        good = found.training(32)
        numbers = [max(map(int, re.findall(r"\d\d+", Path(name).stem))) for name in good.names]
        order = np.argsort(numbers, kind="stable")
        held = np.arange(len(order)) // RUN % 3 == 1
        parts = rng.permutation(order[~held])[:TRAINING], rng.permutation(order[held])[:HELD_OUT]
        train, rest = (
            [np.rint(255 * good.original(i, good.shape(i))).astype(np.uint8) for i in part.tolist()]
            for part in parts
        )
    return train, rest


def _part(image: np.ndarray) -> np.ndarray | float:
    """Where the part is: all that differs from a plain ground, or else everywhere."""
    rim = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    contrast = abs(image - np.median(rim, axis=0)).max(axis=2)
    if np.median(abs(rim - np.median(rim, axis=0))) > PLAIN * np.quantile(contrast, 0.95):
        return 1.0
    return ndimage.binary_dilation(contrast > threshold_otsu(contrast) / 1.5, iterations=3)
