"""Images given in Python: arrays, data frames, lists, PIL images and torch's objects."""

import mmap
import os
import sys
import warnings
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from destin.data.files.entries import file_entry
from destin.data.formats.base import Part, Reading
from destin.data.formats.decoding import decode_all, size_for
from destin.data.image_format import ImageFormat
from destin.data.images import Images, StoredImages, finite_chunks, new_images, resized
from destin.data.mismatch import mismatches
from destin.data.options import Size, check_size
from destin.data.pixels.layout import AxisLayout, expected_shapes, infer_layout, matching_layout
from destin.data.pixels.resizing import can_convert
from destin.data.pixels.scaling import DECODED, PIXELS
from destin.data.pixels.stores import ArrayStore, FileStore, StackStore, Store
from destin.data.python.frames import is_frame, pixel_columns
from destin.data.python.lazy import ImageArray
from destin.data.python.samples import check_same_shape, gather, is_torch, resized_array, unmasked

_NAME = "Input X"
_MOST_CHANNELS = 4
# The place of each axis that goes by a known name. Any other counts the images.
_AXES = {
    **dict.fromkeys(("time", "frame", "frames", "t"), 1),
    **dict.fromkeys(("y", "height", "row", "h"), 2),
    **dict.fromkeys(("x", "width", "col", "column", "w"), 3),
    **dict.fromkeys(("channel", "channels", "band", "rgb", "c"), 4),
}


def as_images(
    X: Any, *, clips: bool = False, like: ImageFormat | None = None, size: Size | None = None
) -> tuple[Images, np.ndarray | None]:
    """Wrap Python input as lazy images, with the labels that a Dataset or DataLoader carries.

    With `like`, the format of a model's training images, values are scaled as those were, and
    pictures are brought to the model's size. Arrays must have that size already, unless there is a
    `size`: a side or (height, width), to which any images are resized when there is no `like`.
    """
    clips, size = len(like.shape) == 4 if like else clips, check_size(size)
    if isinstance(X, Images | ImageArray):
        images, labels = _from_lazy(X, clips, like, size), None
    else:
        images, labels = _wrapped(X, clips, like, size)
    if like and isinstance(images, StoredImages):
        for note in mismatches(images, like):
            warnings.warn(note, stacklevel=2)
    return images, labels


def _wrapped(
    X: Any, clips: bool, like: ImageFormat | None, size: tuple[int, int] | None
) -> tuple[Images, np.ndarray | None]:
    if size and not clips:
        refuse_one_picture(X, like)
    part = _as_part(X, Reading(_NAME, clips, like, size))
    layout = _layout(part, clips, like, size is not None)
    if like is None:
        return resized(new_images(_NAME, part.store, layout), size), part.labels
    if part.store.dtype.kind == "f":
        deque(finite_chunks(_NAME, part.store), maxlen=0)
    scaling = DECODED if part.decoded else like.scaling
    images = StoredImages(_NAME, part.store, layout, like.for_length_of(layout.shape), scaling)
    return images, part.labels


def refuse_one_picture(X: Any, like: ImageFormat | None = None) -> None:
    """Where any size will do, one colour image would pass for a stack of its rows or channels."""
    shape = tuple(getattr(X, "shape", ()))
    if len(shape) != 3 or isinstance(X, Images | ImageArray):
        return
    in_colour = like is not None and like.shape[-1] == shape[0] == 3
    if shape[2] <= _MOST_CHANNELS < min(shape[:2]) or in_colour:
        raise ValueError(
            f"{_NAME}: shape {shape} looks like one image with its channels. Reshape your data "
            "with X[None], or pass list(X) if these are grey images."
        )


def _from_lazy(
    X: Images | ImageArray, clips: bool, like: ImageFormat | None, size: tuple[int, int] | None
) -> Images:
    """What the public reader opened is brought to a model's format, as the command line does."""
    images = X.images if isinstance(X, ImageArray) else X
    if not len(images):
        raise ValueError(f"{_NAME}: found 0 sample(s), while a minimum of 1 is required")
    if isinstance(images, StoredImages) and (len(images.shape) == 4) == clips:
        if like is None:
            return resized(images, size) if size else images
        if (size or images is not X) and can_convert(images.layout.shape[-1], like.shape[-1]):
            # Pixels show their own scale; other values have the one that the model learned.
            is_own = (
                PIXELS in (like.values, images.scaling.values) or images.store.dtype == np.uint8
            )
            scaling = images.scaling if is_own else like.scaling
            return replace(images, format=like.for_length_of(images.shape), scaling=scaling)
    if (len(images.shape) == 4) != clips or (like and images.shape[-3:] != like.shape[-3:]):
        raise _wrong_shape((len(images), *images.shape), clips, like)
    return images


def _as_part(X: Any, reading: Reading) -> Part:
    sparse = sys.modules.get("scipy.sparse")  # slow to load, and loaded if X is of its kind
    if (sparse and sparse.issparse(X)) or (is_torch(X, "Tensor") and X.is_sparse):
        raise TypeError("Sparse data was passed for X, but dense data is required; use X.toarray()")
    if isinstance(X, str | Path | Image.Image):
        hint = "" if isinstance(X, Image.Image) else "; destin.read_dataset opens a folder or file"
        raise TypeError(f"X is one {type(X).__name__}; expected an array or a list of images{hint}")
    if getattr(getattr(X, "dtype", None), "kind", "") in ("O", "U") and X.ndim == 1:
        X = list(X)
    first = X[0] if isinstance(X, list | tuple) and X else None
    is_dataset = any(is_torch(X, "utils", "data", kind) for kind in ("Dataset", "DataLoader"))
    if is_dataset or isinstance(first, Image.Image):
        return gather(X, reading, reading.wanted_size)
    if isinstance(first, os.PathLike) or (isinstance(first, str) and os.path.lexists(first)):
        return _from_files(X, reading)
    if isinstance(first, np.ndarray) or is_torch(first, "Tensor"):
        return Part(_NAME, _list_store(X, reading))
    if is_frame(X) and min(X.shape):
        return Part(_NAME, StackStore([_real(column) for column in pixel_columns(X)], axis=1))
    return Part(_NAME, _mapped_file(X) or ArrayStore(_by_axis_names(X, _real(unmasked(X, _NAME)))))


def _by_axis_names(X: Any, array: np.ndarray) -> np.ndarray:
    """The array with its axes in our order, if xarray names its height and its width."""
    dims = getattr(X, "dims", None)
    ranks = [_AXES.get(str(name).lower(), 0) for name in dims] if isinstance(dims, tuple) else []
    if not {_AXES["y"], _AXES["x"]} <= set(ranks):
        return array
    return array.transpose(np.argsort(ranks, kind="stable"))


def _from_files(paths: list[Any], reading: Reading) -> Part:
    """No file may be skipped, since the results go by position."""
    entries = [file_entry(Path(path)) for path in paths]
    part, _ = decode_all(entries, size_for(entries, reading), reading)
    if reading.skipped:
        raise ValueError("{}: {}".format(*reading.skipped[0]))
    return part


def _list_store(images: list[Any], reading: Reading) -> Store:
    arrays = given = [_real(unmasked(image, _NAME, index)) for index, image in enumerate(images)]
    if reading.size and (size := reading.wanted_size) and len({a.shape for a in arrays}) > 1:
        arrays = [resized_array(array, size, reading) for array in arrays]
        if {array.shape[-1:] for array in arrays} == {(1,), (3,)}:
            arrays = [np.broadcast_to(array, (*array.shape[:-1], 3)) for array in arrays]
    for index, array in enumerate(arrays):
        check_same_shape(_NAME, index, array.shape, arrays[0].shape)
    store = StackStore(arrays)
    store.originals = () if arrays is given else given
    return store


def _real(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported")
    if array.dtype.kind == "O":
        return array.astype(np.float64)
    if array.dtype.kind not in "buif":
        hint = ", which names no file" if array.dtype.kind == "U" and array.ndim == 1 else ""
        raise ValueError(
            f"{_NAME}: expected images of numbers, got values of type {array.dtype}"
            + (f", such as {str(array[0])!r:.60}{hint}" if hint and array.size else "")
        )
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


def _layout(part: Part, clips: bool, like: ImageFormat | None, may_resize: bool) -> AxisLayout:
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
        if layout is None and like and may_resize and (own := infer_layout(part.store, clips)):
            layout = own if can_convert(own.shape[-1], like.shape[-1]) else None
    if layout is None:
        raise _wrong_shape(shape, clips, like)
    return layout


def _wrong_shape(shape: tuple[int, ...], clips: bool, like: ImageFormat | None) -> ValueError:
    is_single = len(shape) < 2 or bool(like and matching_layout(shape, like))
    is_single = is_single or (len(shape) == 2 and shape[0] == shape[1] and not clips)
    hint = ". Reshape your data with X[None] if it is a single one." if is_single else ""
    return ValueError(f"{_NAME}: expected {expected_shapes(clips, like)}, got shape {shape}{hint}")
