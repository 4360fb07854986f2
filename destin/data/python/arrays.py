"""Images given in Python: arrays, data frames, lists, PIL images and torch's objects."""

import mmap
import sys
import warnings
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from destin.data.formats.base import Part, Reading
from destin.data.image_format import ImageFormat
from destin.data.images import Images, StoredImages, finite_chunks, new_images
from destin.data.pixels.layout import Layout, expected_shapes, infer_layout, matching_layout
from destin.data.pixels.resizing import can_convert
from destin.data.pixels.scaling import DECODED, PIXELS, looks_standardised
from destin.data.pixels.stores import ArrayStore, FileStore, StackStore, Store
from destin.data.python.samples import check_same_shape, gather, is_torch, to_numpy

_NAME = "Input X"
_CHECKED_IMAGES = 16


def as_images(
    X: Any, *, clips: bool = False, like: ImageFormat | None = None
) -> tuple[Images, np.ndarray | None]:
    """Wrap Python input as lazy images, with the labels that a Dataset or DataLoader carries.

    With `like`, the format of a model's training images, arrays must have the model's size and
    their values are scaled as the training images were; PIL images are resized.
    """
    clips = len(like.shape) == 4 if like else clips
    if isinstance(X, Images):
        if (len(X.shape) == 4) != clips or (like and X.shape[-3:] != like.shape[-3:]):
            raise _wrong_shape((len(X), *X.shape), clips, like)
        return X, None
    part = _as_part(X, Reading(_NAME, clips, like))
    layout = _layout(part, clips, like)
    if like is None:
        return new_images(_NAME, part.store, layout), part.labels
    if part.store.dtype.kind == "f":
        deque(finite_chunks(_NAME, part.store), maxlen=0)
        first = part.store.rows(np.arange(min(len(part.store), _CHECKED_IMAGES)))
        if like.values == PIXELS and looks_standardised(first):
            warnings.warn(
                f"{_NAME} looks standardised, but the model learned from plain pixels; "
                "give it values in 0..1 or 0..255",
                stacklevel=2,
            )
    scaling = DECODED if part.decoded else like.scaling
    images = StoredImages(_NAME, part.store, layout, like.for_length_of(layout.shape), scaling)
    return images, part.labels


def _as_part(X: Any, reading: Reading) -> Part:
    sparse = sys.modules.get("scipy.sparse")  # slow to load, and loaded if X is of its kind
    if (sparse and sparse.issparse(X)) or (is_torch(X, "Tensor") and X.is_sparse):
        raise TypeError("Sparse data was passed for X, but dense data is required; use X.toarray()")
    if isinstance(X, str | Path | Image.Image):
        raise TypeError(f"X is one {type(X).__name__}; expected an array or a list of images")
    if getattr(X, "dtype", None) == np.dtype(object) and X.ndim == 1:
        X = list(X)
    first = X[0] if isinstance(X, list | tuple) and X else None
    is_dataset = any(is_torch(X, "utils", "data", kind) for kind in ("Dataset", "DataLoader"))
    if is_dataset or isinstance(first, Image.Image):
        return gather(X, reading, reading.wanted_size)
    if isinstance(first, np.ndarray) or is_torch(first, "Tensor"):
        return Part(_NAME, _list_store(X))
    if hasattr(X, "iloc") and X.ndim == 2 and X.size:
        columns = [_real(column.to_numpy()) for _, column in X.items()]
        return Part(_NAME, StackStore(columns, axis=1))
    return Part(_NAME, _mapped_file(X) or ArrayStore(_real(to_numpy(X))))


def _list_store(images: list[Any]) -> Store:
    arrays = [_real(to_numpy(image)) for image in images]
    for index, array in enumerate(arrays):
        check_same_shape(_NAME, index, array.shape, arrays[0].shape)
    return StackStore(arrays)


def _real(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported")
    if array.dtype.kind == "O":
        return array.astype(np.float64)
    if array.dtype.kind not in "buif":
        raise ValueError(f"{_NAME}: expected images of numbers, got values of type {array.dtype}")
    return array


def _mapped_file(X: Any) -> Store | None:
    """The file behind a memory map, so that its pages do not pile up in resident memory."""
    if not (isinstance(X, np.memmap) and X.filename and X.mode != "c" and X.size and X.ndim > 1):
        return None
    whole: Any = X
    while isinstance(whole.base, np.ndarray):
        whole = whole.base
    if not (X.flags.c_contiguous and isinstance(whole.base, mmap.mmap)):
        return None
    offset = X.offset + X.ctypes.data - whole.ctypes.data
    store = FileStore(Path(X.filename), offset, X.shape, _real(X).dtype)
    ends = np.array([0, len(X) // 2, len(X) - 1])
    try:  # the file may have been removed or replaced since it was mapped
        return store if store.rows(ends).tobytes() == X[ends].tobytes() else None
    except (OSError, ValueError):
        return None


def _layout(part: Part, clips: bool, like: ImageFormat | None) -> Layout:
    shape = part.store.shape
    if 0 in shape:
        empty = "sample" if shape[0] == 0 else "feature"
        raise ValueError(
            f"Found array with 0 {empty}(s) (shape={shape}) while a minimum of 1 is required."
        )
    if part.layout:
        fits = not clips and (like is None or can_convert(shape[-1], like.shape[-1]))
        layout = part.layout if fits else None
    else:
        layout = matching_layout(shape[1:], like) if like else infer_layout(part.store, clips)
    if layout is None:
        raise _wrong_shape(shape, clips, like)
    return layout


def _wrong_shape(shape: tuple[int, ...], clips: bool, like: ImageFormat | None) -> ValueError:
    is_single = len(shape) < 2 or bool(like and matching_layout(shape, like))
    is_single = is_single or (len(shape) == 2 and shape[0] == shape[1] and not clips)
    hint = ". Reshape your data with X[None] if it is a single one." if is_single else ""
    return ValueError(f"{_NAME}: expected {expected_shapes(clips, like)}, got shape {shape}{hint}")
