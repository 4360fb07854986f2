"""Tiny photographs for the tests: a noisy ring, with or without a dark mark."""

from functools import cache

import numpy as np
from PIL import Image

from destin import DestinDetector

SIDE = 32


def rings(count, seed=0, shape=(SIDE, SIDE)):
    rows, columns = np.indices(shape) / np.reshape(shape, (2, 1, 1)) - 0.5
    ring = 130 + 60 * (abs(np.hypot(rows, columns) - 0.3) < 0.1)
    return (ring + np.random.default_rng(seed).normal(0, 6, (count, *shape))).astype(np.uint8)


def marked(count, seed=1, shape=(SIDE, SIDE)):
    images, masks = rings(count, seed, shape), np.zeros((count, *shape), bool)
    height, width = shape[0] // 5, shape[1] // 5
    for mask, place in zip(masks, np.random.default_rng(seed).random((count, 2)), strict=True):
        top, left = (place * 4 * (height, width)).astype(int)
        mask[top : top + height, left : left + width] = True
    images[masks] //= 3
    return images, masks


def detector(**settings):
    return DestinDetector(**{"size": SIDE, "false_alarm_rate": 0.1} | settings)


@cache
def fitted():
    """Shared between tests: copy it before teaching it."""
    return detector().fit(rings(30))


def write(folder, images, name="{:03}.png"):
    folder.mkdir(parents=True, exist_ok=True)
    for index, image in enumerate(images):
        Image.fromarray(image).save(folder / name.format(index))
    return folder


def write_set(root, shape=(40, 48)):
    """A set in MVTec AD's layout."""
    images, masks = marked(6, shape=shape)
    write(root / "train/good", rings(20, 0, shape))
    write(root / "test/good", rings(6, 2, shape))
    write(root / "test/mark", images)
    write(root / "ground_truth/mark", 255 * masks.astype(np.uint8), "{:03}_mask.png")
    return root
