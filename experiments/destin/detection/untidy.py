"""Real sets, made as untidy as a production line's: wrong training images, and parts that move."""

import numpy as np
from scipy import ndimage

from destin.data import Images
from destin.data.defects.sets import Photographs
from destin.detection import folds

HIDDEN, SHIFT = 0.1, 0.08  # shares of the training images, and of the side


def with_hidden_defects(
    good: Photographs, test: Photographs, seed: int
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Training images, which of them are defective, and the test images that remain.

    A hidden defect is never tested, and neither is another photograph of the same part.
    """
    rng, count = np.random.default_rng(seed), round(len(good) * HIDDEN / (1 - HIDDEN))
    chosen = rng.permutation(np.flatnonzero(test.defective))[:count]
    places = np.sort(rng.integers(len(good), size=count))
    images = np.insert(np.asarray(good.images), places, test.images.read(chosen), axis=0)
    own = np.array([folds.sketch(image) for image in np.asarray(test.images)], np.float32)
    own -= own.mean(axis=0)
    own /= np.linalg.norm(own, axis=1, keepdims=True)
    twin = test.defective & ((own @ own[chosen].T).max(axis=1) > folds.TWINS)
    return images, np.insert(np.zeros(len(good), bool), places, True), np.where(~twin)[0].tolist()


def moved(images: Images, how: str, rng: np.random.Generator) -> np.ndarray:
    """Each image "shifted" by up to 8% along each axis, or "turned" by any angle."""

    def move(image: np.ndarray) -> np.ndarray:
        if how == "turned":
            return ndimage.rotate(
                image, rng.uniform(0, 360), reshape=False, order=1, mode="nearest"
            )
        by = rng.uniform(-SHIFT, SHIFT, 2) * image.shape[:2]
        return ndimage.shift(image, (*by, 0), order=1, mode="nearest")

    return np.array([move(image) for image in np.asarray(images)])
