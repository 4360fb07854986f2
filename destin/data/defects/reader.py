"""The public reader of good and defective photographs."""

import os
from typing import NamedTuple

import numpy as np

from destin.checks import require, whole
from destin.data.defects.sets import open_defects
from destin.data.defects.sizes import LARGEST_SIZE, SMALLEST_SIZE
from destin.data.images import without_originals
from destin.data.python.lazy import ImageArray


class Defects(NamedTuple):
    """Lazy arrays of images (n, height, width, channels), and what is known of the test images."""

    good: ImageArray
    test: ImageArray
    defective: np.ndarray  # booleans
    masks: np.ndarray  # booleans (n, height, width); all false where a mask is missing
    names: list[str]


def read_defects(source: str | os.PathLike[str] = "gaskets", size: int = 256) -> Defects:
    """Read good images to train a `DestinDetector` on, and labelled ones to test it on.

    It returns the named tuple (good, test, defective, masks, names), with images of about
    size × size pixels. Give the detector the same `size`.

    Parameters
    ----------
    source : A folder or archive in MVTec AD's layout, or with folders of good and bad images, of
        which a fifth of the good ones is held out. "gaskets" is a generated example.

    Examples
    --------
    >>> parts = read_defects("gaskets", size=64)
    >>> parts.good.shape, int(parts.defective.sum())
    ((120, 64, 64, 3), 40)
    """
    require("size", size, whole(SMALLEST_SIZE, LARGEST_SIZE))
    with open_defects(source) as found:
        found = found.with_good_tests()
        good = without_originals(found.training(size).images)
        shape = good.shape[0], good.shape[1]
        test = found.testing(good.format) if found.found.test else None
        masks = np.zeros((len(test or ()), *shape), bool)
        for index in range(len(masks)):
            if test and (mask := test.mask(index, shape)) is not None:
                masks[index] = mask
    found.tell(good.shape)
    if test is None:
        return Defects(ImageArray(good), ImageArray(good)[:0], np.zeros(0, bool), masks, [])
    images = ImageArray(without_originals(test.images))
    return Defects(ImageArray(good), images, test.defective, masks, test.names)
