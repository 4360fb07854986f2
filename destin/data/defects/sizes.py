"""The size at which a detector sees images, and Python's images brought to it."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from destin.data.files.entries import Entry, file_entry
from destin.data.formats.decoding import shapes_of
from destin.data.image_format import ImageFormat
from destin.data.images import Images
from destin.data.originals import shape_of
from destin.data.python.arrays import as_images, refuse_one_picture
from destin.data.python.samples import is_torch, sample_sizes, to_numpy

Shape = tuple[int, int]

SMALLEST_SIZE, LARGEST_SIZE = 32, 1024
STEP = 16  # sides are multiples of this, which is the coarsest stride of any features
_MOST_STRETCH = 4  # neither side is more than this many times `size`
_SIZES_SAMPLED = 100


def working_shape(shapes: Sequence[Shape], size: int) -> Shape:
    """About size × size pixels, in the median proportions of these heights and widths."""
    ratio = float(np.median([math.log(height / width) for height, width in shapes] or [0]))
    stretch = min(max(math.exp(ratio / 2), 1 / _MOST_STRETCH), _MOST_STRETCH)
    height, width = (STEP * max(round(size * part / STEP), 1) for part in (stretch, 1 / stretch))
    return height, width


def working_shape_of(files: Sequence[Entry], size: int) -> Shape:
    return working_shape(shapes_of(files[:: 1 + len(files) // _SIZES_SAMPLED]), size)


def as_photographs(X: Any, size: int) -> tuple[Images, np.ndarray | None]:
    """Python input at its working shape, with any labels that it carries."""
    if items := _items(X):
        shapes = list(filter(None, map(_shape, items[:: 1 + len(items) // _SIZES_SAMPLED])))
    else:
        is_indexed = is_torch(X, "utils", "data", "Dataset") and hasattr(X, "__len__")
        shapes = sample_sizes(X) if is_indexed else []
    if shapes:
        return as_images(X, size=working_shape(shapes, size))
    refuse_one_picture(X)
    own, labels = as_images(X)
    return as_images(own, size=working_shape([(own.shape[0], own.shape[1])], size))[0], labels


def conformed(X: Any, like: ImageFormat, flat: int = 0) -> tuple[Images, np.ndarray | None]:
    """Python input of any size, in a detector's format. `flat` is the training set's `row_length`.

    Other rows are refused: one grey image of 256×256 would pass for 256 images of 16×16.
    """
    if (length := row_length(X)) not in (0, flat, math.prod(like.shape)):
        rows = f"rows of {flat} features" if flat else "images (n, height, width)"
        raise ValueError(
            f"X is a table of {length} features, but the detector is expecting {rows}. "
            "Reshape your data with X[None] if it is a single image."
        )
    return as_images(X, like=like, size=(like.shape[0], like.shape[1]))


def row_length(X: Any) -> int:
    """The length of the rows of a two-dimensional array, and 0 for any other input."""
    shape: Sequence[int] = getattr(X, "shape", ())
    return shape[1] if len(shape) == 2 else 0


def _items(X: Any) -> list[Any] | None:
    """The members of a list, or of an array of objects or names."""
    is_column = getattr(getattr(X, "dtype", None), "kind", "") in ("O", "U") and X.ndim == 1
    return list(X) if is_column or isinstance(X, list | tuple) else None


def _shape(item: Any) -> Shape | None:
    """None for what is no image, which `as_images` then explains."""
    if isinstance(item, str | os.PathLike):
        return next(iter(shapes_of([file_entry(Path(item))])), None)
    return shape_of(to_numpy(item) if is_torch(item, "Tensor") else item)
