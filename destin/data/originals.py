"""The file, PIL image or array from which an image was resized, read again in its full detail."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import IO, Any

import numpy as np
from PIL import Image

from destin.data.files.entries import Entry
from destin.data.pictures import decode, picture_size, pixels_of, upright
from destin.data.pixels.layout import AxisLayout, infer_layout
from destin.data.pixels.stores import ArrayStore

_archive_lock = threading.Lock()  # the members of a tar share one position in its file


def shape_of(source: Any) -> tuple[int, int] | None:
    """The height and width of the upright image, or None for what is no image."""
    if isinstance(source, Entry):
        with opened(source) as stream:
            return picture_size(stream, exact=True)
    if isinstance(source, Image.Image):
        return upright(source).size[::-1]
    layout = _layout(source) if isinstance(source, np.ndarray) else None
    return (layout.shape[0], layout.shape[1]) if layout else None


def pixels(source: Any, shape: tuple[int, int], dtype: np.dtype) -> np.ndarray:
    """(height, width, channels): a picture at `shape`, as floats if `dtype` is; an array whole."""
    if isinstance(source, np.ndarray):
        layout = _layout(source)
        assert layout is not None  # or it could not have been resized
        return layout.arrange(source[None])[0].astype(dtype, copy=False)
    if isinstance(source, Entry):
        with opened(source) as stream:
            values = decode(stream, shape)[0]
    else:
        values = pixels_of(source, shape)
    return values / np.float32(255) if (values.dtype, dtype.kind) == (np.uint8, "f") else values


@contextmanager
def opened(file: Entry) -> Iterator[IO[bytes]]:
    """A picture's bytes, for any thread. An error names the file."""
    try:
        with nullcontext() if file.path else _archive_lock, file.open() as stream:
            yield stream
    except ValueError as error:
        raise ValueError(f"{file.name}: {str(error).removeprefix(f'{file.name}: ')}") from error


def _layout(image: np.ndarray) -> AxisLayout | None:
    is_image = image.ndim > 1 and image.size
    return infer_layout(ArrayStore(image[None]), clips=False) if is_image else None
